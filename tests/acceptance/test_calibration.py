"""Receiver biases from one station, against CODE's, CAS's and the simulator's."""

import csv
import json
from functools import partial

import numpy as np
import pytest

from givd.convert.calibration import calibrate_stations
from givd.convert.files import convert_files
from givd.convert.inputs import read_biases, read_sites
from givd.formats.files import read_bytes
from givd.formats.tables.observations import parse_table
from givd.gnss.biases import Biases, SatelliteBias
from givd.gnss.observations import Link
from givd.gnss.published_biases import chain_biases
from givd.models.layered.calibration import calibrate_layered
from givd.tec.calibration import METHODS, calibrate
from tests.support.acceptance import figure, givd
from tests.support.datasets import EUROPE, QUIET
from tests.support.peers import BELE, CAS_BIASES, DAY


def test_brux_is_within_1_ns_of_code_by_each_method(data, tmp_path):
    """The command drops the receivers' values from the bias files it is given."""
    brux, written = next((EUROPE.folder / "obs").glob("BRUX*")), tmp_path / "brux.bia"
    inputs = ["--orbits", EUROPE.orbits, "--biases", EUROPE.final_map, "--map", EUROPE.final_map]
    printed = givd("calibrate", brux, *inputs, "--systems", "G", "--json", "-o", written)
    link = Link("BRUX", "G05", "C1W-C2W")
    code, ours = (chain_biases(read_biases([p]), [link], 0) for p in (EUROPE.final_map, written))
    found = json.loads(printed)["receivers"]
    assert [bias["method"] for bias in found] == [*METHODS, "layered"]
    for bias in found:
        error_ns = bias["dcb_ns"] - code.of_receiver(link).dcb_ns
        assert abs(figure(f"BRUX {bias['method']} less CODE, ns", error_ns)) < 1
        assert abs(error_ns) < 2 * figure("sigma", bias["sigma_ns"])
    best = min(found, key=lambda bias: bias["sigma_ns"])
    assert ours.of_receiver(link).dcb_ns == pytest.approx(best["dcb_ns"], abs=1e-4)
    assert ours.satellites == code.satellites


@pytest.mark.parametrize("name", [BELE, f"{DAY}/dgar0100.24o.gz"])
def test_equatorial_errors_at_solar_maximum_are_within_their_sigmas(data, name):
    converted = convert_files([data / name], orbits=[data / DAY / "brdc0100.24n.gz"], systems="G")
    rows, cas = converted.observations, read_biases([data / CAS_BIASES])
    found = calibrate_stations(rows, converted.sites, cas)
    (theirs,) = chain_biases(cas, rows.links, rows.time_s[0]).receivers
    assert len(found.estimates) == 3
    assert all(f"{bias.dcb_ns:.2f} ±" in found.as_table() for _, bias in found.estimates)
    for method, bias in found.estimates:
        error_ns = figure(f"{bias.station} {method} less CAS, ns", bias.dcb_ns - theirs.dcb_ns)
        assert abs(error_ns) < 2 * figure("sigma", bias.sigma_ns) < 8


@pytest.fixture(scope="module")
def india(data):
    return parse_table(read_bytes(QUIET / "observations-raw.csv.gz"), "raw").observations


@pytest.mark.parametrize("method", ["fitted", "kalman", "layered"])
def test_sigmas_cover_the_errors_in_simulated_india(india, method):
    with (QUIET / "truth-dcb.csv").open() as file:
        truth = {(r["owner"], r["system"]): float(r["dcb_ns"]) for r in csv.DictReader(file)}
    pairs = {(link.satellite, link.signals) for link in india.links}
    satellites = Biases(tuple(SatelliteBias(s, pair, truth[s, s[0]], 0.1) for s, pair in pairs))
    station = india.station
    solve = calibrate_layered if method == "layered" else partial(calibrate, method=method)
    found = [
        bias
        for name, site in list(read_sites(QUIET / "stations.csv").items())[::3]
        for bias in solve(india[station == name], site, satellites).receivers
    ]
    assert len(found) == 18
    for system in "GI":
        error_ns, sigma_ns = np.array(
            [(b.dcb_ns - truth[b.station, system], b.sigma_ns) for b in found if b.system == system]
        ).T
        figure(f"simulated India, {system}, {method}, RMS error, ns", np.sqrt(np.mean(error_ns**2)))
        assert 0.3 < figure("in sigmas", np.sqrt(np.mean((error_ns / sigma_ns) ** 2))) < 1.5
