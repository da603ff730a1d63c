"""Biases through `givd replay` and HTTP, against CODE's and against the simulation's truth."""

import re

import numpy as np
import polars as pl
import pytest

from givd.formats.files import read_bytes
from givd.gnss.arrays import rms
from tests.support.acceptance import figure, replayed
from tests.support.datasets import EUROPE, QUIET, SOUTH_AMERICA

pytestmark = pytest.mark.usefixtures("data")


def last_biases(database_url, *arguments, **options):
    with replayed(database_url, *arguments, "--models", "shf", **options) as server:
        newest = server.client.get("/v1/fits", params={"model": "shf"}).json()["fits"][0]
        return server.client.get("/v1/biases", params={"at": newest["issued_at"]}).json()


def code_biases_ns(day):
    """CODE's GPS biases of the day, by owner and code pair, read here without givd's reader."""
    text = read_bytes(day.final_map).decode("latin-1")
    pairs = dict(re.findall(r"Reference observables for (\w{4}) .*\(G\): (\S+)", text))
    satellites = re.findall(r"(G\d\d) +(\S+) +\S+ +PRN / BIAS", text)
    stations = re.findall(r"   G  (\w{4}) .{9} +(\S+) +\S+ +STATION / BIAS", text)
    return {(name, pairs.get(name, "C1W-C2W")): float(ns) for name, ns in satellites + stations}


def errors_ns(entries, owner, reference_ns):
    keys = {(entry[owner], entry["signals"]): entry["dcb_ns"] for entry in entries}
    return np.array([keys[key] - reference_ns[key] for key in keys.keys() & reference_ns.keys()])


@pytest.mark.parametrize(("day", "target_ns"), [(EUROPE, 0.35), (SOUTH_AMERICA, 0.45)])
def test_real_biases_agree_with_codes(database_url, day, target_ns):
    served = last_biases(
        database_url, *day.receiver_files, "--orbits", day.orbits, region=day.region
    )
    assert {entry["system"] for entry in served["datum"]} == {"G", "R"}
    reference_ns = code_biases_ns(day)
    satellites = errors_ns(served["satellites"], "satellite", reference_ns)
    receivers = errors_ns(
        [r for r in served["receivers"] if r["system"] == "G"], "station", reference_ns
    )
    assert len(satellites) >= 30
    assert len(receivers) >= 3
    assert figure(f"{day.name}, satellite scatter, ns", np.std(satellites)) <= target_ns
    receiver_rms_ns = figure(f"{day.name}, {len(receivers)} receivers' RMS, ns", rms(receivers))
    if day is EUROPE:
        assert receiver_rms_ns <= 1.0


def test_simulated_navic_biases_are_recovered_and_sum_to_zero(database_url):
    served = last_biases(
        database_url, QUIET / "observations-raw.csv.gz", "--stations", QUIET / "stations.csv"
    )
    truth = pl.read_csv(QUIET / "truth-dcb.csv").filter(system="I")
    truth_ns = {(owner, "C9A-C5A"): dcb_ns for owner, _, dcb_ns in truth.rows()}
    satellites = errors_ns(served["satellites"], "satellite", truth_ns)
    assert len(satellites) == 7
    assert figure("simulated NavIC satellites' RMS, ns", rms(satellites)) <= 0.35
    for system in "GI":
        own = [entry["dcb_ns"] for entry in served["satellites"] if entry["satellite"][0] == system]
        assert abs(figure(f"sum over {system}, ns", sum(own))) < 1e-6
