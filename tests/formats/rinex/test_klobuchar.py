from collections import Counter
from dataclasses import replace

import numpy as np
import pyrtklib
import pyrtklib as rtk
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.client.outside import BroadcastModel
from givd.errors import InputError
from givd.formats.files import read_bytes
from givd.formats.rinex.klobuchar import format_rinex_nav, parse_klobuchar_sets
from givd.gnss.geometry import Rays
from givd.gnss.klobuchar import COEFFICIENT_STEPS, Area, KlobucharSet
from givd.gnss.timescales import calendar_s
from givd.models.klobuchar.broadcast import klobuchar_stec_tecu

END = f"{'':60}END OF HEADER\n"
RECORD = (
    "> ION I02 LNAV\n"
    "    2023 03 12 01 00 18 1.000000000000D-08 2.000000000000D-08-3.000000000000D-08\n"
    "     4.000000000000D-08 5.000000000000D+04-6.000000000000D+04 7.000000000000D+04\n"
    "     8.000000000000D+04\n"
)


def parse(text):
    return parse_klobuchar_sets(text.encode(), "nav")


def half(name, value, mark=""):
    return f"{name} {f'{value:12.4E}' * 4} {mark:6}IONOSPHERIC CORR\n"


@pytest.mark.parametrize(
    ("name", "system", "field"),
    [
        ("solar-maximum-2024-01-10/brdc0100.24n.gz", "G", "ion_gps"),
        ("storm-2015-03-17/brdm0760.15p.gz", "C", "ion_cmp"),
        ("navic/ACRD00IND_R_20192600425_02H_IN.rnx.gz", "I", "ion_irn"),
    ],
)
def test_header_coefficients_are_rtklibs(data, tmp_path, name, system, field):
    (path := tmp_path / "nav").write_bytes(content := read_bytes(data / name))
    navigation = pyrtklib.nav_t()
    pyrtklib.readrnx(str(path), 1, "", pyrtklib.obs_t(), navigation, pyrtklib.sta_t())
    (found,) = (own for own in parse_klobuchar_sets(content, name) if own.system == system)
    assert [*found.alpha, *found.beta] == [getattr(navigation, field)[i] for i in range(8)]


def test_version_4_gives_only_the_klobuchar_records(data):
    content = read_bytes(data / "navic/BRD400DLR_S_20230710000_01D_MN.rnx.gz")
    sets = parse_klobuchar_sets(content, "nav")
    assert Counter(own.system for own in sets) == {"G": 5, "C": 15, "I": 2}


def test_a_record_is_read_by_column_and_timed_in_utc():
    values = (1e-8, 2e-8, -3e-8, 4e-8), (5e4, -6e4, 7e4, 8e4)
    expected = [KlobucharSet("I", calendar_s(2023, 3, 12, 1), *values)]
    assert parse(END + RECORD) == expected
    assert parse((END + RECORD).replace("\n", "\r\n").rstrip()) == expected
    assert parse(END + RECORD + RECORD[:-8]) == expected


def test_halves_pair_by_hour_letter_and_satellite():
    header = half("BDSA", 1, "C 01") + half("BDSA", 2, "B 02") + half("BDSB", 4, "B 02")
    header += half("BDSB", 3, "C 01") + half("GPSA", 0) + half("GPSB", 0)
    body = "C01 2024 01 09 23 00 00 0\n" + "C01 2024 01 10 05 00 00 0\n" * 2
    assert [(own.time_s, own.alpha[0], own.beta[0]) for own in parse(header + END + body)] == [
        (calendar_s(2024, 1, 10, 1) - 4, 2, 4),
        (calendar_s(2024, 1, 10, 2) - 4, 1, 3),
    ]


def test_a_bad_number_is_refused_with_its_line():
    with pytest.raises(InputError, match="nav, line 4"):
        parse(END + RECORD.replace("5.0000", "5.0x00"))


TIME_S = calendar_s(2022, 10, 5, 6)


def set_of(counts):
    values = tuple(np.multiply(counts, COEFFICIENT_STEPS).tolist())
    return KlobucharSet("I", TIME_S, values[:4], values[4:])


REAL = set_of([66, 69, -35, -126, 108, -76, -43, 127])


@given(st.tuples(*[st.integers(-128, 127)] * 8).filter(any), st.sampled_from([3, 4]))
def test_our_reader_gets_the_broadcast_counts_back(counts, version):
    (read,) = parse_klobuchar_sets(format_rinex_nav([set_of(counts)], version, 2, TIME_S), "nav")
    assert np.divide(read.alpha + read.beta, COEFFICIENT_STEPS) == pytest.approx(counts, rel=1e-4)
    assert (read.system, read.time_s) == ("I", TIME_S if version == 4 else None)


def test_rtklib_takes_the_newest_set_of_a_version_3_header(tmp_path):
    older = replace(set_of([1] * 8), time_s=TIME_S - 3600)
    (path := tmp_path / "nav.rnx").write_bytes(format_rinex_nav([older, REAL], 3, 2, TIME_S))
    navigation = rtk.nav_t()
    rtk.readrnx(str(path), 1, "", rtk.obs_t(), navigation, rtk.sta_t())
    read = [navigation.ion_irn[i] for i in range(8)]
    assert read == pytest.approx(REAL.alpha + REAL.beta, rel=1e-4)
    assert "E+06 G 02  IONOSPHERIC CORR" in path.read_text()


def test_version_3_holds_one_day_and_version_2_is_not_written():
    with pytest.raises(InputError, match="version 4"):
        format_rinex_nav([REAL, replace(REAL, time_s=TIME_S + 86400)], 3, 2, TIME_S)
    with pytest.raises(InputError, match="3 or 4"):
        format_rinex_nav([REAL], 2, 2, TIME_S)


def test_a_bad_set_is_counted_when_there_are_notes():
    notes, data = [], (END + RECORD.replace("5.0000", "5.0x00") + RECORD).encode()
    assert parse_klobuchar_sets(data, "nav", notes) == parse(END + RECORD)
    assert "skipped 1 bad record, at line 4" in notes[0]


@pytest.mark.parametrize("width", [11, 12, 13])
def test_header_coefficients_may_be_off_their_columns(width):
    values = (1.25e-8, -2.5e-7, -3.75e-6, 5e-6)
    text = "".join(f"{value:{width}.4E}" for value in values)
    (found,) = parse("".join(f"IRN{half} {text:55}IONOSPHERIC CORR\n" for half in "AB") + END)
    assert found.alpha == found.beta == values


def l1_record(counts=(60, 30, -300, -1500, 70, -30, 600, 5000), limits_deg=(50, 110, 0, 50)):
    """As in RINEX 4.02: IODK; α; β; least and greatest longitude, then latitude."""
    values = np.multiply(counts, COEFFICIENT_STEPS)
    rows = [2], values[:4], values[4:], limits_deg
    first, *rest = ("".join(f"{value:19.12e}" for value in row) + "\n" for row in rows)
    return "    ".join(["> ION I10 L1NV KLOB\n", f"2023 03 12 02 00 18{first}", *rest])


@given(st.tuples(*[st.integers(-8192, 8191)] * 8).filter(any))
def test_a_navic_l1_record_gives_its_wider_coefficients_and_its_area(counts):
    (read,) = parse(END + l1_record(counts))
    assert np.divide(read.alpha + read.beta, COEFFICIENT_STEPS) == pytest.approx(counts)
    assert (read.system, read.time_s) == ("I", calendar_s(2023, 3, 12, 2))
    assert read.area == Area(west_deg=50, east_deg=110, south_deg=0, north_deg=50)


def test_navic_l1_records_are_read_among_others_and_a_cut_or_empty_one_is_left():
    nequick, empty = l1_record().replace("KLOB", "NEQN"), l1_record([0] * 8, [0] * 4)
    whole = END + nequick + empty + RECORD + l1_record()
    assert [own.area is None for own in parse(whole)] == [True, False]
    assert parse(whole.replace("\n", "\r\n").rstrip()) == parse(whole)
    for cut in range(2, 81):
        assert parse(whole[:-cut]) == parse(END + RECORD)


@pytest.mark.parametrize("limits_deg", [(50, 110, 50, 0), (50, 50, 0, 50), (50, 630, 0, 50)])
def test_an_impossible_area_is_refused_or_counted(limits_deg):
    text, notes = END + l1_record(limits_deg=limits_deg) + RECORD, []
    with pytest.raises(InputError, match=r"nav, line 6.*no area"):
        parse(text)
    assert parse_klobuchar_sets(text.encode(), "nav", notes) == parse(END + RECORD)
    assert "skipped 1 bad record" in notes[0]


def test_a_navic_l1_set_serves_only_its_area_and_an_older_l5_set_the_rest():
    l5, l1 = parse(END + RECORD + l1_record(limits_deg=(340, 110, 0, 50)))
    times_s = l1.time_s + np.array([60, 60, 60, 60, 60, -60])
    # The fourth ray starts inside the area, and pierces the ionosphere south of it.
    rays = Rays.of(times_s, [20, 20, 20, 2, 55, 20], [78, -10, 120, 78, 78, 78], 180, 30)
    rays = replace(rays, azimuth_deg=np.array([180, 180, 180, 180, 0, 180.0]))
    from_l5, from_l1 = (klobuchar_stec_tecu("I", own.alpha, own.beta, rays) for own in (l5, l1))
    inside = np.array([True, True, False, False, False, True])
    np.testing.assert_allclose(
        BroadcastModel([l1]).predict(rays).stec_tecu, np.where(inside, from_l1, np.nan)
    )
    np.testing.assert_allclose(
        BroadcastModel([l1, l5]).predict(rays).stec_tecu,
        np.where(inside & (times_s > l1.time_s), from_l1, from_l5),
    )


def test_a_set_for_one_area_is_not_written_as_if_it_had_none():
    with pytest.raises(InputError, match="does not write"):
        format_rinex_nav(parse(END + l1_record()), 4, 2, TIME_S)
