"""The nowcast's acceptance cases, run through `givd evaluate`."""

import json

import numpy as np
import polars as pl

from givd.convert.files import convert_files
from tests.support.acceptance import givd
from tests.support.datasets import INDIA, INDIA_CAS_BIASES, QUIET


def evaluate_simulated(folder, *options, observations=None):
    files = (
        observations or folder / "observations-raw.csv.gz",
        "--stations",
        folder / "stations.csv",
    )
    truth = "--truth", folder / "truth-users.csv.gz"
    return json.loads(givd("evaluate", *files, *truth, "--json", *options))["models"]


def evaluate_real(day, *options, orbits=None):
    files = *day.receiver_files, "--orbits", orbits or day.orbits, "--compare", day.final_map
    held_out = "--hold-out", ",".join(day.held_out)
    answer = givd(
        "evaluate", *files, *held_out, "--json", *options, env={"GIVD_REGION": day.region}
    )
    return json.loads(answer)["models"]


def evaluate_against_cas(folder, *options):
    """DRDN's GPS rows, debiased by CAS, as the truth for the other two Indian stations."""
    own = [path for path in INDIA.receiver_files if path.name.startswith("DRDN")]
    others = [path for path in INDIA.receiver_files if path not in own]
    table, orbits = folder / "drdn.csv", ("--orbits", INDIA.orbits)
    givd("stec", *own, *orbits, "--biases", INDIA_CAS_BIASES, "--systems", "G", "-o", table)
    sites = convert_files(own, orbits=[INDIA.orbits], systems="J").sites
    held_out = "--stations", write_stations(folder / "stations.csv", sites), "--hold-out", "DRDN"
    answer = givd("evaluate", *others, table, *orbits, *held_out, "--json", *options)
    return json.loads(answer)["models"]


def write_stations(path, sites):
    lines = [",".join(map(str, [name, *vars(site).values()])) for name, site in sites.items()]
    path.write_text("\n".join(["station,latitude_deg,longitude_deg,height_m", *lines]))
    return path


def write_faulty_quiet_day(path):
    """BHOP, amid the network, sits 30 TECU high; HYDR sends random values of up to 900 TECU."""
    table = pl.read_csv(QUIET / "observations.csv.gz")
    absurd = pl.Series(np.random.default_rng(0).uniform(-100, 900, len(table)))
    stec_tecu = pl.col("stec_tecu") + 30 * (pl.col("station") == "BHOP")
    faulty = pl.when(pl.col("station") == "HYDR").then(absurd).otherwise(stec_tecu)
    table.with_columns(stec_tecu=faulty).write_csv(path)
    return path
