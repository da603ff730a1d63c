"""Biases through `givd replay` and HTTP, against CODE's and against the simulation's truth."""

import re

import numpy as np
import polars as pl
import pytest

from givd.formats.files import read_bytes
from givd.gnss.arrays import rms
from tests.support.acceptance import figure, replayed
from tests.support.datasets import EUROPE, INDIA, QUIET, SOUTH_AMERICA

pytestmark = pytest.mark.usefixtures("data")


def last_biases(database_url, *arguments, **options):
    """By model. The layered one is fitted every two hours here, which gives the same last fit."""
    arguments = *arguments, "--models", "layered", "--levelling", "live"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GIVD_LAYERED__INTERVAL_S", "7200")
        with replayed(database_url, *arguments, **options) as server:
            newest = server.client.get("/v1/fits", params={"model": "shf"}).json()["fits"][0]
            asked = [{"model": model, "at": newest["issued_at"]} for model in ("shf", "layered")]
            return {
                own["model"]: server.client.get("/v1/biases", params=own).json() for own in asked
            }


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


def gps(served):
    return [entry for entry in served["receivers"] if entry["system"] == "G"]


@pytest.mark.parametrize(("day", "target_ns"), [(EUROPE, 0.35), (SOUTH_AMERICA, 0.45)])
def test_real_biases_agree_with_codes(database_url, day, target_ns):
    files = *day.receiver_files, "--orbits", day.orbits
    reference_ns = code_biases_ns(day)
    for model, served in last_biases(database_url, *files, region=day.region).items():
        assert {entry["system"] for entry in served["datum"]} == {"G", "R"}
        satellites = errors_ns(served["satellites"], "satellite", reference_ns)
        receivers = errors_ns(gps(served), "station", reference_ns)
        assert len(satellites) >= 30
        assert len(receivers) >= 3
        label = f"{day.name}, {model}"
        assert figure(f"{label}, satellite scatter, ns", np.std(satellites)) <= target_ns
        assert figure(f"{label}, {len(receivers)} receivers' RMS, ns", rms(receivers)) <= 1.0


def test_real_indian_receivers_agree_with_cas(database_url):
    served = last_biases(database_url, *INDIA.receiver_files, "--orbits", INDIA.orbits)
    cas_ns = {("IISC", "C1W-C2W"): 3.91, ("DRDN", "C1C-C2W"): -16.74}
    errors = {model: errors_ns(gps(own), "station", cas_ns) for model, own in served.items()}
    figure("India, SHF's receivers from CAS, ns", rms(errors["shf"]))
    assert len(errors["layered"]) == 2
    assert figure("India, layered receivers from CAS, ns", rms(errors["layered"])) <= 0.7


def test_simulated_biases_are_recovered_and_sum_to_zero(database_url):
    files = QUIET / "observations-raw.csv.gz", "--stations", QUIET / "stations.csv"
    signals = {"G": "C1W-C2W", "I": "C9A-C5A"}
    truth = pl.read_csv(QUIET / "truth-dcb.csv").rows()
    truth_ns = {(owner, signals[system]): dcb_ns for owner, system, dcb_ns in truth}
    for model, served in last_biases(database_url, *files).items():
        navic = [entry for entry in served["satellites"] if entry["satellite"][0] == "I"]
        satellites = errors_ns(navic, "satellite", truth_ns)
        receivers = errors_ns(gps(served), "station", truth_ns)
        assert (len(satellites), len(receivers)) == (7, 26)
        satellite_ns, receiver_ns = {"shf": (0.35, 2.3), "layered": (0.15, 0.6)}[model]
        assert figure(f"{model}, NavIC satellites' RMS, ns", rms(satellites)) <= satellite_ns
        assert figure(f"{model}, GPS receivers' RMS, ns", rms(receivers)) <= receiver_ns
        for system in "GI":
            own = [b["dcb_ns"] for b in served["satellites"] if b["satellite"][0] == system]
            assert abs(sum(own)) < 1e-6
