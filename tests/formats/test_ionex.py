import numpy as np
import pytest

from givd.errors import InputError
from givd.formats.products.ionex import parse_ionex, read_ionex
from givd.gnss.timescales import calendar_s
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


def test_a_short_row_is_named_by_line():
    with pytest.raises(InputError, match="line 12"):
        parse_ionex(REGIONAL.replace("  400  500", "  400").encode(), "f")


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
