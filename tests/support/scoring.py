"""The nowcast's acceptance cases, run through `givd evaluate`."""

import json

import numpy as np
import polars as pl

from tests.support.acceptance import givd
from tests.support.datasets import QUIET


def evaluate_simulated(folder, *options, observations=None):
    files = observations or folder / "observations.csv.gz", "--stations", folder / "stations.csv"
    truth = "--truth", folder / "truth-users.csv.gz"
    return json.loads(givd("evaluate", *files, *truth, "--json", *options))["models"]


def evaluate_real(day, *options, orbits=None):
    files = *day.receiver_files, "--orbits", orbits or day.orbits, "--compare", day.final_map
    held_out = "--hold-out", ",".join(day.held_out)
    answer = givd(
        "evaluate", *files, *held_out, "--json", *options, env={"GIVD_REGION": day.region}
    )
    return json.loads(answer)["models"]


def write_faulty_quiet_day(path):
    """BHOP, amid the network, sits 30 TECU high; HYDR sends random values of up to 900 TECU."""
    table = pl.read_csv(QUIET / "observations.csv.gz")
    absurd = pl.Series(np.random.default_rng(0).uniform(-100, 900, len(table)))
    stec_tecu = pl.col("stec_tecu") + 30 * (pl.col("station") == "BHOP")
    faulty = pl.when(pl.col("station") == "HYDR").then(absurd).otherwise(stec_tecu)
    table.with_columns(stec_tecu=faulty).write_csv(path)
    return path
