from dataclasses import replace

import numpy as np
import pytest
from gnssanalysis.gn_io.ionex import read_ionex as second_reader
from hypothesis import given
from hypothesis import strategies as st

from givd.formats.products.ionex import (
    IonexMaps,
    IonexProvenance,
    parse_ionex,
    read_ionex,
    write_ionex,
)
from givd.gnss.geometry import Rays, wrap_longitude_deg
from givd.gnss.published_biases import PublishedBias
from givd.gnss.timescales import calendar_s
from tests.support.fits import MORNING_S
from tests.support.positioning import ionex_delays_m, rtklib_ionex_delays_m
from tests.support.receivers import record

DAY_S = calendar_s(2024, 3, 21)


def tec_map(hour, rows, *records, minute=0):
    lines = [
        record(f"  2024     3    21{hour:6d}{minute:6d}     0", "EPOCH OF CURRENT MAP"),
        *records,
    ]
    for row in rows:
        lines += [record("", "LAT/LON1/LON2/DLON/H"), "".join(f"{v:5d}" for v in row) + "\n"]
    return "".join(lines) + record("", "END OF TEC MAP")


REGIONAL = (
    record("  2024     3    21    23     0     0", "EPOCH OF FIRST MAP")
    + record("  2024     3    21    24     0     0", "EPOCH OF LAST MAP")
    + record("  6371.0", "BASE RADIUS")
    + record("   350.0 350.0   0.0", "HGT1 / HGT2 / DHGT")
    + record("    20.0  10.0 -10.0", "LAT1 / LAT2 / DLAT")
    + record("    60.0  90.0  15.0", "LON1 / LON2 / DLON")
    + record("", "END OF HEADER")
    + tec_map(23, [[100, 200, 9999], [300, 400, 500]])
    + tec_map(24, [[10000, 20000, 30000], [11000, 12000, 13000]], record("    -2", "EXPONENT"))
)


def test_missing_values_touching_values_hour_24_and_a_changed_exponent():
    maps = parse_ionex(REGIONAL.encode(), "f")
    assert (maps.time_s - DAY_S).tolist() == [82_800, 86_400]
    expected = [[[30, 40, 50], [10, 20, np.nan]], [[110, 120, 130], [100, 200, 300]]]
    np.testing.assert_allclose(maps.tec_tecu, expected)


def test_maps_turn_with_the_sun_and_end_at_their_edges():
    maps = parse_ionex(REGIONAL.encode(), "f")
    # Half an hour on, 70°E lies under what was over 77.5°E and will be over 62.5°E.
    assert maps.vtec_tecu(DAY_S + 84_600, 10, 70) == pytest.approx((40 + 110) / 2 + 10 / 6)
    assert maps.vtec_tecu(DAY_S + 86_400, 15, 60) == pytest.approx(105)
    assert np.isnan(maps.vtec_tecu(DAY_S + np.array([86_401, 86_400]), [15, 25], 60)).all()


@pytest.mark.parametrize("count", [13, 25, 97])
def test_a_day_may_have_any_number_of_maps(count):
    hours, minutes = np.divmod(np.linspace(0, 1440, count).astype(int), 60)
    maps = [tec_map(hour, [[1, 2, 3]] * 2, minute=minute) for hour, minute in zip(hours, minutes)]
    text = REGIONAL[: REGIONAL.index("END OF HEADER")] + "END OF HEADER\n" + "".join(maps)
    assert np.array_equal(
        parse_ionex(text.encode(), "f").time_s, DAY_S + np.linspace(0, 86_400, count)
    )


def test_a_short_row_is_skipped_and_named_by_line():
    clean = parse_ionex(REGIONAL.encode(), "f")
    maps = parse_ionex(REGIONAL.replace("  400  500", "  400").encode(), "f")
    lost = np.isnan(maps.tec_tecu) & ~np.isnan(clean.tec_tecu)
    assert lost.any(axis=2).sum() == 1
    assert np.array_equal(maps.tec_tecu[~lost], clean.tec_tecu[~lost], equal_nan=True)
    assert "skipped 1 bad record, at line 12" in maps.notes[0]


@pytest.mark.parametrize(
    ("name", "count"),
    [
        ("maps/jplg0010.17i.gz", 13),
        ("maps/esag0080.20i.Z", 13),
        ("maps/IGS0OPSFIN_20243490000_01D_02H_GIM.INX.gz", 13),
        ("europe-2020-10-29/codg3030.20i.Z", 25),
    ],
)
def test_each_centre_is_read(data, name, count):
    maps = read_ionex(data / name)
    assert maps.tec_tecu.shape == maps.rms_tecu.shape == (count, 71, 73)
    vtec = maps.vtec_tecu(maps.time_s[3] + 600, [90, 0, 0, -90], [0, 179.999, -180, 720])
    assert ((vtec >= 0) & (vtec < 150)).all()
    assert vtec[1] == pytest.approx(vtec[2], abs=0.01)


MADE = IonexProvenance(MORNING_S)
# South-west corners of maps 40° high and 60° wide, with each edge on each side of zero.
CORNERS = [(5, 55), (0, 0), (-40, -60), (-50, -90), (-20, -30), (-45, 150), (30, -180)]


def random_maps(south_deg, west_deg, step_deg=2.5):
    latitude_deg = south_deg + np.arange(0, 40.01, step_deg)
    longitude_deg = west_deg + np.arange(0, 60.01, step_deg)
    shape = 2, 3, len(latitude_deg), len(longitude_deg)
    values = np.random.default_rng(1).uniform(1, 150, shape)
    times_s = MORNING_S + 900.0 * np.arange(3)
    return IonexMaps(times_s, latitude_deg, longitude_deg, *values, 450.0, 6371.0, ())


def reread(maps, provenance=MADE):
    return parse_ionex(write_ionex(maps, provenance), "a")


@given(st.integers(-90, 50), st.integers(-180, 179), st.sampled_from([1.3, 2.5, 5, 10]))
def test_maps_read_back(south_deg, west_deg, step_deg):
    maps = random_maps(south_deg, west_deg, step_deg)
    read = reread(maps)
    np.testing.assert_array_equal(read.time_s, maps.time_s)
    np.testing.assert_allclose(read.latitude_deg, maps.latitude_deg, atol=1e-9)
    assert np.abs(wrap_longitude_deg(read.longitude_deg - maps.longitude_deg)).max() < 1e-9
    np.testing.assert_allclose(read.tec_tecu, maps.tec_tecu, atol=0.0501)
    np.testing.assert_allclose(read.rms_tecu, maps.rms_tecu, atol=0.0501)


@pytest.mark.parametrize(("south_deg", "west_deg"), CORNERS)
def test_rtklib_gives_our_delay_in_any_part_of_the_world(tmp_path, south_deg, west_deg):
    path = tmp_path / "test0810.24i"
    path.write_bytes(write_ionex(random_maps(south_deg, west_deg), MADE))
    limits = (0, 1799), (12, 28), (22, 38), (0, 360), (15, 90)
    uniform = np.random.default_rng(2).uniform
    second, north, east, *sight = (uniform(*ends, 200) for ends in limits)
    longitude_deg = wrap_longitude_deg(west_deg + east)
    rays = Rays.of(MORNING_S + second.round(), south_deg + north, longitude_deg, *sight)
    assert np.abs(rtklib_ionex_delays_m(path, rays) - ionex_delays_m(path, rays)).max() < 0.001


def test_gnssanalysis_reads_the_maps():
    maps = random_maps(-40, -60)
    table = second_reader(write_ionex(maps, MADE))
    for kind, stack_tecu in (("TEC", maps.tec_tecu), ("RMS", maps.rms_tecu)):
        row = table.xs((kind, -35.0), level=("Type", "Lat"))
        np.testing.assert_allclose(row.columns, maps.longitude_deg)
        np.testing.assert_allclose(row, stack_tecu[:, 2], atol=0.0501)


def test_values_are_floored_and_never_wrapped():
    maps = random_maps(0, 60)
    maps.tec_tecu[0, 0, :6] = 0, np.nan, 999.8, 999.9, 1e7, np.inf
    wanted_tecu = [0.1, np.nan, 999.8, np.nan, np.nan, np.nan]
    np.testing.assert_allclose(reread(maps).tec_tecu[0, 0, :6], wanted_tecu)


def test_the_bias_block_holds_only_what_it_can_name():
    def bias(station, owner, signals):
        return PublishedBias(station, owner, *signals.split(), -1.25, 0.5, MORNING_S, MORNING_S)

    named = [("", "G02", "C1W C2W"), ("", "R03", "C1P C2P"), ("BANG", "G", "C1W C2W")]
    others = [("", "G04", "C1C C5Q"), ("", "I02", "C9A C5A"), ("BANG", "R03", "C1P C2P")]
    given = [bias(*each) for each in (*others, ("BANG2", "G", "C1W C2W"), *named)]
    read = [b for b in reread(replace(random_maps(0, 60), biases=given)).biases if not b.is_assumed]
    assert [(b.station, b.satellite, f"{b.first} {b.second}") for b in read] == named
    assert {(b.value_ns, b.sigma_ns) for b in read} == {(-1.25, 0.5)}


def test_no_line_is_over_80_columns():
    text = write_ionex(random_maps(-50, -180), replace(MADE, comments=("é\n" + "x" * 200,)))
    assert max(map(len, text.splitlines())) == 80
