import numpy as np
import pytest

from givd.formats.files import read_bytes
from givd.formats.products.sp3 import parse_sp3
from givd.gnss.orbits import CombinedOrbits
from givd.gnss.timescales import calendar_s

DAY = "south-america-2020-01-03"
MIDNIGHT_S = calendar_s(2020, 1, 3) - 18


@pytest.fixture(scope="module")
def code(data):
    return read_bytes(data / DAY / "COD20865.EPH.Z")


def test_code_orbits_interpolate_to_wuhans_one_minute_samples(data, code):
    wuhan = parse_sp3(read_bytes(data / DAY / "WUM0MGXRAP_20200030000_01D_01M_ORB.SP3.gz"), "w")
    samples = wuhan.samples["G05"]
    error_m = np.abs(parse_sp3(code, "c").position_ecef_m("G05", samples[:, 0]) - samples[:, 1:])
    assert samples[0, 0] == MIDNIGHT_S
    assert error_m[60:-60].max() < 0.2
    assert error_m.max() < 200  # in the last interval, which is extrapolated


def test_orbits_reach_one_interval_past_their_samples_and_no_further(code):
    lines = code.split(b"\n")
    for row in [i for i, line in enumerate(lines) if line.startswith(b"PG05")][40:50]:
        lines[row] = b"PG05" + b"      0.000000" * 4
    orbits = parse_sp3(b"\n".join(lines), "c")
    time_s = MIDNIGHT_S + 900 * np.array([39.9, 40.1, 48.9, 49.1, 95.9, 96.1])
    known = np.isfinite(orbits.position_ecef_m("G05", time_s)[:, 0])
    assert known.tolist() == [True, False, False, True, True, False]
    assert np.isnan(orbits.position_ecef_m("I02", time_s)).all()


def test_files_join_in_any_order(code):
    header, *epochs = code.split(b"\n*")
    halves = [parse_sp3(b"\n*".join([header, *part]), "c") for part in (epochs[48:], epochs[:48])]
    time_s = MIDNIGHT_S + np.arange(40_000.0, 46_000, 100)
    whole_m = parse_sp3(code, "c").position_ecef_m("G05", time_s)
    assert np.array_equal(CombinedOrbits.of(halves).position_ecef_m("G05", time_s), whole_m)
