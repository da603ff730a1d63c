import re
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.errors import InputError, Routine
from givd.formats.files import read_bytes
from givd.formats.rinex.observations import parse_rinex_obs
from givd.gnss.timescales import calendar_s
from givd.gnss.tracks import join_tracks
from tests.support.receivers import START_S, record, rinex_epoch, rinex_header, types_record

TYPES = ["C1C", "L1C", "C2W", "L2W", "S2W"]
HEADER = rinex_header(types_record("G", TYPES))
FIELDS = [21e6 + 0.125, -110e6 - 0.5, 21e6 + 4, 86e6, None]
EPOCHS = [rinex_epoch(START_S + 30 * i, {"G01": FIELDS, "G02": FIELDS}) for i in range(3)]
CLEAN = HEADER + "".join(EPOCHS)


def parse(text, systems="GI"):
    return parse_rinex_obs(
        text if isinstance(text, bytes) else text.encode("latin-1"), "f", systems
    )


def one_epoch(system, types, fields, *records, **options):
    header = rinex_header(types_record(system, types), *records, **options)
    return parse(header + rinex_epoch(START_S, {f"{system}01": fields}), system)


def event(flag, *records):
    return f">{'':30}{flag}{len(records):3d}\n" + "".join(records)


SAME_AS_CLEAN = {
    "clean": CLEAN,
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "trimmed": "\n".join(line.rstrip() for line in CLEAN.splitlines()),
    "Latin-1": rinex_header(record("Liège", "COMMENT"), types_record("G", TYPES)) + "".join(EPOCHS),
    "byte-order mark": CLEAN.encode("utf-8-sig"),
    "UTF-16": CLEAN.encode("utf-16"),
    "no-break spaces": CLEAN.replace(" ", "\xa0").encode(),
    "empty lines": HEADER + "\n".join(EPOCHS) + "\n \n",
    "unpadded satellite": CLEAN.replace("G01", "G 1"),
    "repeated and shuffled": HEADER + "".join([EPOCHS[2], *EPOCHS]),
    "events": HEADER + event(5).join(EPOCHS) + event(4, record("> moved", "COMMENT")),
    "slip records": HEADER + rinex_epoch(START_S + 1, {"G01": FIELDS}, flag=6).join(EPOCHS),
    "joined files": HEADER + EPOCHS[0] + HEADER + "".join(EPOCHS[1:]),
    "RINEX 4": CLEAN.replace("3.04", "4.02"),
    "changed types": HEADER
    + "".join(EPOCHS[:2])
    + event(4, types_record("G", TYPES[::-1]))
    + rinex_epoch(START_S + 60, {"G01": FIELDS[::-1], "G02": FIELDS[::-1]}),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_files_as_they_come_read_as_the_clean_one(name):
    recording = parse(SAME_AS_CLEAN[name])
    assert (recording.station, recording.notes) == ("BANG", ())
    assert [track.satellite for track in recording.tracks] == ["G01", "G02"]
    for track in recording.tracks:
        assert (track.time_s - START_S).tolist() == [0, 30, 60]
        assert track.code_high_m.tolist() == [FIELDS[0]] * 3
        assert track.phase_high_cycles.tolist() == [FIELDS[1]] * 3
        assert not track.lost_lock.any()


@pytest.mark.parametrize("missing", [25, 84, 100, 180])
def test_a_cut_file_keeps_its_whole_epochs(missing):
    recording = parse(CLEAN[:-missing])
    assert [len(track) for track in recording.tracks] == [2, 2]
    assert "cut short in the epoch at line 12" in recording.notes[0]


@pytest.mark.parametrize(("c1w", "signals"), [(2e7, "C1W-C2W"), (None, "C1C-C2W"), (0, "C1C-C2W")])
def test_the_p_code_is_preferred_where_it_is_tracked(c1w, signals):
    assert one_epoch("G", [*TYPES, "C1W"], [*FIELDS, c1w]).tracks[0].signals == signals


@pytest.mark.parametrize(("version", "band"), [(3.02, 1), (3.04, 2)])
def test_beidou_b1_has_one_name_in_every_version(version, band):
    types = [f"C{band}I", f"L{band}I", "C6I", "L6I"]
    (track,) = one_epoch("C", types, FIELDS[:4], version=version).tracks
    assert (track.signals, track.high_hz) == ("C2I-C6I", 1561.098e6)


def test_glonass_takes_its_channel_from_the_header():
    types, slots = ["C1C", "L1C", "C2C", "L2C"], record("  1 R01 -4", "GLONASS SLOT / FRQ #")
    assert one_epoch("R", types, FIELDS[:4], slots).tracks[0].high_hz == 1599.75e6
    assert one_epoch("R", types, FIELDS[:4]).tracks[0].lacks_channel


@pytest.mark.parametrize("signals", ["C9A-C5A", "C1P-C5A", "C9A-C1P"])
def test_navic_pairs_take_any_two_of_its_bands(signals):
    high, low = (code[1:] for code in signals.split("-"))
    types = [f"C{low}", f"L{low}", f"C{high}", f"L{high}"]
    (track,) = one_epoch("I", types, FIELDS[:4], version=4.01).tracks
    assert (track.signals, track.code_high_m[0]) == (signals, FIELDS[2])


def test_rows_that_lack_a_measurement_are_counted():
    recording = parse(HEADER + EPOCHS[0] + EPOCHS[1].replace("86000000.000", " " * 12))
    assert recording.notes == ("2 rows skipped: a code or a phase of the pair is missing.",)


def test_another_stations_appended_file_is_kept_apart():
    recording = parse(HEADER + EPOCHS[0] + CLEAN.replace("bang", "hyde"))
    assert [(r.marker, len(r.tracks[0])) for r in (recording, *recording.later)] == [
        ("bang00IND", 1),
        ("hyde00IND", 3),
    ]


def test_a_single_frequency_system_is_reported():
    recording = one_epoch("I", ["C5A", "L5A"], FIELDS[:2])
    assert recording.notes == ("NavIC skipped: no dual-frequency pair in C5A.",)


def test_scale_factors_are_divided_out():
    scale = record("G   10   1 L2W", "SYS / SCALE FACTOR")
    (track,) = one_epoch("G", TYPES, FIELDS, scale).tracks
    assert (track.code_low_m[0], track.phase_low_cycles[0]) == (21e6 + 4, 8.6e6)


@pytest.mark.parametrize(("digit", "lost"), [("1", True), ("5", True), ("4", False)])
def test_only_bit_zero_is_a_loss_of_lock(digit, lost):
    text = HEADER + EPOCHS[0] + EPOCHS[1].replace("86000000.000 ", f"86000000.000{digit}")
    assert parse(text).tracks[0].lost_lock.tolist() == [False, lost]


def test_gps_time_takes_the_leap_count_of_its_date():
    track = parse(CLEAN.replace("2024 03 21", "2015 03 17")).tracks[0]
    assert track.time_s[0] == calendar_s(2015, 3, 17, 22, 59, 44)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("21000004.000", "2100OOO4.000", "line 7: .* not a number"),
        ("21000004.000", "2100 004.000", "line 7: .* not a number"),
        ("  21000004.000", "*" * 14, "line 7: .* not a number"),
        ("  21000004.000", "9999999999.999", "line 7: .* not a number"),
        ("2024 03 21", "2024 13 21", "line 6: an epoch's first line"),
        ("0  2\n", "0  5\n", "line 6: the epoch has 2 of its 5 records"),
        ("0  2\n", "2  2\n", "line 6: the event has 0 of its 2 records"),
        ("G01", "G?1", "line 7: a satellite's name"),
    ],
)
def test_damage_is_skipped_and_named_by_line(old, new, message):
    recording = parse(CLEAN.replace(old, new, 1))
    assert re.match(rf"1 damaged record skipped \({message}", recording.notes[-1])
    assert [(t.time_s[-2:] - START_S).tolist() for t in recording.tracks] == [[30, 60]] * 2


@pytest.mark.parametrize(
    ("new", "message"),
    [
        ("", "no END OF HEADER"),
        ("COMMENT\n" * 10_000 + record("", "END OF HEADER"), "longer than the limit of 10,000"),
    ],
    ids=["missing", "far"],
)
def test_a_header_without_an_end_in_reach_is_refused(new, message):
    with pytest.raises(InputError, match=message):
        parse(CLEAN.replace("END OF HEADER", new))


@given(st.integers(0, len(CLEAN)), st.integers(0, 40), st.binary(max_size=4))
def test_any_damage_gives_tracks_or_a_clear_error(at, removed, inserted):
    with suppress(InputError):
        recording = parse(CLEAN[:at].encode() + inserted + CLEAN[at + removed :].encode())
        assert all(len(track) <= 3 for track in recording.tracks)


POSITION = HEADER.splitlines(keepends=True)[2]
BENT_HEADERS = {
    "position by spaces": (POSITION[:60], " ".join(POSITION[:60].split()).ljust(60)),
    "position by commas": (POSITION[:60], ", ".join(POSITION[:60].split()).ljust(60)),
    "early label": ("OBSERVATION DATA", "OBSERVATIONS"),
    "late label": ("APPROX", "      APPROX"),
    "small letters": ("SYS / # / OBS TYPES", "Sys/#/Obs Types"),
    "bare end": (record("", "END OF HEADER"), "END OF HEADER\n"),
    "types off column": (types_record("G", TYPES), f" G 5 {' '.join(TYPES)} SYS / # / OBS TYPES\n"),
}


@pytest.mark.parametrize("name", BENT_HEADERS)
def test_a_bent_header_with_one_meaning_is_read(name):
    clean, bent = parse(CLEAN), parse(CLEAN.replace(*BENT_HEADERS[name]))
    assert bent.site == clean.site
    assert bent.tracks[1].code_low_m.tolist() == [FIELDS[2]] * 3
    assert all(isinstance(note, Routine) for note in bent.notes)
    assert bent.notes or name == "bare end"


@pytest.mark.parametrize("marker", ["", "Unknown", "-UNKNOWN-", "0000", "N/A"])
def test_without_a_marker_the_file_names_the_station(marker):
    recording = parse_rinex_obs(CLEAN.replace("bang00IND", marker.ljust(9)).encode(), "a/pune1.24o")
    assert (recording.station, recording.marker) == ("PUNE", "")


def test_a_moving_antenna_is_skipped_until_its_new_site():
    arrival = event(3, record("HYDE", "MARKER NAME"))
    recording = parse(HEADER + EPOCHS[0] + event(2) + EPOCHS[1] + arrival + EPOCHS[2])
    (later,) = recording.later
    assert [(r.tracks[0].time_s - START_S).tolist() for r in (recording, later)] == [[0], [60]]
    assert (later.station, later.site) == ("HYDE", None)
    assert "1 epochs skipped" in recording.notes[0]


@pytest.mark.parametrize("joint", ["", "\n"])
@pytest.mark.parametrize("resumed", ["", HEADER], ids=["epoch", "header"])
def test_logging_may_resume_after_a_cut(joint, resumed):
    recording = parse(HEADER + EPOCHS[0] + EPOCHS[1][:-20] + joint + resumed + EPOCHS[2])
    assert [(t.time_s - START_S).tolist() for t in recording.tracks] == [[0, 30, 60], [0, 60]]


@pytest.mark.parametrize(
    ("system", "codes", "version", "signals"),
    [
        ("C", "2I 5P", 3.04, "C2I-C5P"),
        ("E", "1B 7I 5Q", 3.04, "C1B-C5Q"),
        ("G", "1C 2C", 3.04, "C1C-C2C"),
        ("G", "1W 5Q 1C 2L", 3.04, "C1C-C2L"),
        ("G", "2L 5Q", 3.04, None),
        ("C", "1P 2I", 3.04, None),
        ("C", "1P 5P", 3.02, "C1P-C5P"),
        ("C", "1X 5X", 3.03, "C1X-C5X"),
        ("C", "1X 7X", 3.02, "C2X-C7X"),
        ("C", "1I 7I", 3.04, "C2I-C7I"),
        ("C", "1X 1I 5X", 3.02, "C1X-C5X"),
    ],
)
def test_any_two_bands_far_enough_apart_make_a_pair(system, codes, version, signals):
    types = [kind + code for code in codes.split() for kind in "CL"]
    recording = one_epoch(system, types, [2e7] * len(types), version=version)
    assert [track.signals for track in recording.tracks] == [signals] * bool(signals)
    assert signals or "too close together" in recording.notes[0]


def test_biases_already_applied_are_noted():
    applied = record("G CC2NONCC          p1c1bias.hist", "SYS / DCBS APPLIED")
    assert "already removed from GPS" in one_epoch("G", TYPES, FIELDS, applied).notes[0]
    assert not one_epoch("G", TYPES, FIELDS, record("G", "SYS / DCBS APPLIED")).notes


def two_phases(open_cycles):
    """L1W, flagged at every epoch, beside an L1C."""
    text = rinex_header(types_record("G", ["C1W", "L1W", "L1C", "C2W", "L2W"]))
    for at, cycles in enumerate(open_cycles):
        text += rinex_epoch(START_S + 30 * at, {"G01": [2e7, 5e7, cycles, 2e7, 8e7]})
    return text.replace("50000000.000 ", "50000000.0001")


@pytest.mark.parametrize("is_live", [False, True])
def test_the_open_phase_serves_until_it_has_been_absent_two_minutes(is_live):
    text = two_phases([1e8, None, 1e8, *[None] * 6])
    (track,) = parse_rinex_obs(text.encode(), "f", "G", is_live).tracks
    assert (track.signals, track.phases) == ("C1W-C2W", "L1C-L2W")
    assert track.phase_high_cycles.tolist() == [1e8, 1e8, 5e7, 5e7]
    assert track.lost_lock.tolist() == [False, False, True, True]
    assert track.is_broken.tolist() == [False, False, True, False]


def test_hindsight_passes_over_a_phase_that_is_often_flagged():
    text = two_phases([1e8] * 3).replace("L1W L1C", "L1C L1W")
    assert parse(text).tracks[0].phases == "L1W-L2W"


@given(st.lists(st.sampled_from([1e8, None, None]), min_size=2, max_size=20), st.data())
def test_a_live_reading_of_a_cut_file_leads_the_whole(open_cycles, data):
    cut = data.draw(st.integers(1, len(open_cycles)))
    part, whole = (
        parse_rinex_obs(two_phases(cycles).encode(), "f", "G", True).tracks[0]
        for cycles in (open_cycles[:cut], open_cycles)
    )
    whole = whole[whole.time_s < START_S + 30 * cut]
    for name in ("time_s", "phase_high_cycles", "lost_lock", "is_broken"):
        assert getattr(part, name).tolist() == getattr(whole, name).tolist()


def test_a_change_of_the_half_cycle_flag_is_a_break_even_between_files():
    flagged = [epoch.replace("86000000.000 ", "86000000.0002") for epoch in EPOCHS]
    first = parse(HEADER + EPOCHS[0] + flagged[1]).tracks[0]
    for last, is_broken in ((flagged[2], False), (EPOCHS[2], True)):
        (track,) = join_tracks([first, parse(HEADER + last).tracks[0]])
        assert track.is_broken.tolist() == track.lost_lock.tolist() == [False, True, is_broken]


def test_delhi_is_read_as_written(data):
    recording = parse(read_bytes(data / "navic-delhi-2024-01-01/ACCO0010.24O.gz"))
    assert recording.site.latitude_deg == pytest.approx(28.637, abs=1e-3)
    assert sum(map(len, recording.tracks)) == 14_392
