import re

import numpy as np
import pytest

from givd.errors import InputError, LimitError
from givd.formats.rinex.navigation import parse_group_delays, parse_rinex_nav
from givd.formats.rinex.records import MAX_LINES
from givd.gnss.observations import Link
from givd.gnss.orbits import CombinedOrbits
from givd.gnss.published_biases import PublishedBias, chain_biases
from givd.gnss.timescales import calendar_s
from tests.support.navigation import (
    NOON_S,
    as_version_2,
    glonass_record,
    kepler_record,
    navigation_file,
)

CLEAN = navigation_file(kepler_record(), glonass_record(), kepler_record("I02"))


def read(data):
    return parse_rinex_nav(data, "a.rnx").ephemerides


def bias_ns(published, satellite, signals):
    found = chain_biases(published, [Link("X", satellite, signals)], NOON_S).satellites
    return found[0].dcb_ns if found else None


def test_fields_land_under_their_names():
    gps, _, glonass = read(CLEAN)
    assert (gps.sqrt_a, gps.eccentricity, gps.m0_rad, gps.omega_rad) == (5153.6, 0.012, -1.9, -1.7)
    assert (gps.crc_m, gps.crs_m, gps.cic_rad, gps.cis_rad) == (240, 58, 4e-7, 2e-7)
    assert (glonass.position_m, glonass.channel) == ((14e6, -20.5e6, 5.5e6), -4)


@pytest.mark.parametrize(
    "saved",
    [
        CLEAN.replace(b"\n", b"\r\n"),
        CLEAN.replace(b"\n", b"   \n\n"),
        CLEAN.replace(b"E+", b"D+").replace(b"E-", b"d-"),
        CLEAN.replace(b"TYPE\n", b"TYPE\n" + b"Observat\xf3rio".ljust(60) + b"COMMENT\n"),
        CLEAN.replace(b"G07", b"G 7"),
        CLEAN.rstrip(),
        CLEAN.decode().encode("utf-16"),
    ],
    ids=["crlf", "padding", "fortran", "latin-1", "no zero", "no last newline", "utf-16"],
)
def test_a_file_saved_another_way_reads_the_same(saved):
    assert read(saved) == read(CLEAN)


@pytest.mark.parametrize("trim", [str, str.rstrip])
def test_navic_with_blank_spares_and_a_ten_bit_week(trim):
    lines = kepler_record("I02", week=23, spare=None).splitlines()
    record = "".join(trim(line) + "\n" for line in lines)
    assert read(navigation_file(record)) == read(navigation_file(kepler_record("I02")))


@pytest.mark.parametrize(
    ("satellite", "date", "toe_s", "utc_s"),
    [
        ("G07", "2019 09 22 00 00 00", 0, calendar_s(2019, 9, 22) - 18),
        ("G07", "2019 09 21 23 59 44", 0, calendar_s(2019, 9, 22) - 18),
        ("G07", "2019 09 22 00 00 00", 604_784, calendar_s(2019, 9, 22) - 34),
        ("G07", "2015 03 15 00 00 00", 0, calendar_s(2015, 3, 15) - 16),
        ("C11", "2019 09 22 00 00 00", 0, calendar_s(2019, 9, 22) - 4),
    ],
)
def test_the_reference_time_is_utc_in_the_week_of_the_date(satellite, date, toe_s, utc_s):
    assert read(navigation_file(kepler_record(satellite, date, toe_s)))[0].time_s == utc_s


def test_versions_2_and_4_read_as_version_3():
    for record, kind, message in ((kepler_record(), "N", "LNAV"), (glonass_record(), "G", "FDMA")):
        others = "> STO G07 LNAV\n    2019 09 17 00 20 00 GPUT\n> EPH R09 L3OC\nR09 2019\n"
        new = navigation_file(others, f"> EPH {record[:3]} {message}\n", record, version="4.02")
        old = navigation_file(as_version_2(record), version="2.11", kind=kind)
        assert read(old) == read(new) == read(navigation_file(record))


def test_a_modern_message_serves_only_a_satellite_with_no_other():
    records = [
        f"> EPH {satellite} {message}\n{kepler_record(satellite, toe_s=toe_s)}"
        for satellite, message, toe_s in (("G07", "LNAV", 216_000), ("G07", "CNAV", 9))
    ]
    legacy = read(navigation_file(kepler_record()))
    assert read(navigation_file(*records, version="4.00")) == legacy
    assert read(navigation_file(records[1], version="4.00")) == legacy


def test_a_file_cut_anywhere_in_its_last_record_keeps_the_others():
    start = CLEAN.index(b"I02")
    for end in range(start, len(CLEAN), 7):
        assert read(CLEAN[:end]) in (read(CLEAN[:start]), read(CLEAN))


@pytest.mark.parametrize("written", [-4, 252])
def test_the_glonass_channel_comes_from_the_navigation_file(written):
    orbits = parse_rinex_nav(navigation_file(glonass_record(written)), "a")
    assert orbits.glonass_channel("R02", NOON_S) == -4
    assert orbits.glonass_channel("R03", NOON_S) is None


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [
        (b"5.1536", b"5.15x6", "line 3: .*not a number"),
        (b"G07 2019 09", b"G07 2019 19", "line 3: .*not a satellite and a date"),
        (b"G07", b"Gx7", "line 3: .*does not start with a satellite"),
        (b"\n     9.6", b"     9.6", "line 3: .*lacks some of its lines"),
    ],
)
def test_a_bad_record_is_skipped_and_named_with_its_line(old, new, complaint):
    orbits = parse_rinex_nav(CLEAN.replace(old, new, 1), "a.rnx")
    assert orbits.ephemerides == read(CLEAN)[1:]
    assert re.search(f"skipped 1 bad record, at {complaint}", orbits.notes[0])


@pytest.mark.parametrize(
    ("old", "new", "complaint"),
    [(b"END OF HEADER", b"", "no END OF HEADER"), (b"3.04", b"7.00", "no RINEX version")],
)
def test_a_damaged_header_is_refused(old, new, complaint):
    with pytest.raises(InputError, match=complaint):
        read(CLEAN.replace(old, new))


def test_a_file_with_nothing_to_use_says_so():
    with pytest.raises(InputError, match="no whole ephemeris"):
        CombinedOrbits.of(
            [parse_rinex_nav(navigation_file(glonass_record().replace("R02", "S28")), "a")]
        )
    with pytest.raises(InputError, match="no group delays"):
        parse_group_delays(navigation_file(glonass_record(extra=[[0, 0.999999999e9]])), "a")
    with pytest.raises(LimitError):
        read(CLEAN + b"\n" * MAX_LINES)


def test_group_delays_scale_as_the_interface_documents_say():
    delays = parse_group_delays(CLEAN, "a")
    assert bias_ns(delays, "G07", "C1C-C2W") == pytest.approx(-2 * (1 - (77 / 60) ** 2))
    assert bias_ns(delays, "I02", "C9A-C5A") == pytest.approx(-2 * -3.487029)


def test_galileo_fnav_gives_no_e5b_delay():
    inav, fnav = (navigation_file(kepler_record("E01", spare=s)) for s in (516, 258))
    inav, fnav = (data.replace(b"E+02\n     1.0", b"E-09\n     1.0") for data in (inav, fnav))
    assert np.isfinite(bias_ns(parse_group_delays(inav, "a"), "E01", "C1C-C7Q"))
    assert bias_ns(parse_group_delays(fnav, "a"), "E01", "C1C-C7Q") is None


def test_an_analysis_centre_overrules_the_broadcast_delay():
    published = [*parse_group_delays(CLEAN, "a"), PublishedBias("", "G07", "C1W", "C2W", 3, 0.1)]
    assert bias_ns(published, "G07", "C1W-C2W") == 3


def test_a_file_with_only_a_header_is_noted_beside_a_good_one():
    files = [parse_rinex_nav(navigation_file(), "empty"), parse_rinex_nav(CLEAN, "good")]
    orbits = CombinedOrbits.of(files)
    assert np.isfinite(orbits.position_ecef_m("G07", np.array([NOON_S]))).all()
    assert [note[:40] for note in orbits.notes] == ["empty: the file holds no whole ephemeris"]


def test_joined_files_read_as_one():
    orbits = parse_rinex_nav(CLEAN + navigation_file(kepler_record("E11")), "a")
    assert (orbits.satellites, orbits.notes) == (["E11", "G07", "I02", "R02"], [])


@pytest.mark.parametrize("kind", ["E", f"{'N: GNSS NAV DATA':20}E: Galileo", "N: GALILEO NAV DATA"])
def test_galileo_in_version_2_is_never_gps(kind):
    record = kepler_record("E01")
    first, rest = as_version_2(record).split("\n", 1)[0], record.split("\n", 1)[1]
    for body in (record, as_version_2(record), f"E{first}\n{rest}"):
        assert read(navigation_file(body, version="2.12", kind=kind)) == read(
            navigation_file(record)
        )


def test_mixed_version_2_records_without_letters_are_refused():
    data = navigation_file(as_version_2(kepler_record()), version="2.12", kind=f"{'N':20}M: MIXED")
    with pytest.raises(InputError, match="mixed systems"):
        read(data)


@pytest.mark.parametrize("order", [1, -1])
def test_of_two_orbits_with_one_toe_the_neighbour_chooses(order):
    right = kepler_record()
    wrong = right.replace("-1.900000000000E+00", "-1.000000000000E+00")
    neighbour = kepler_record(date="2019 09 17 12 00 16", toe_s=2.5 * 86_400 + 16)
    orbits = parse_rinex_nav(navigation_file(*[right, wrong][::order], neighbour), "a")
    time_s = np.array([NOON_S - 600])
    expected_m = parse_rinex_nav(CLEAN, "a").position_ecef_m("G07", time_s)
    assert np.array_equal(orbits.position_ecef_m("G07", time_s), expected_m)
    assert "different orbits share a reference time for G07" in orbits.notes[0]
