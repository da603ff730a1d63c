from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.errors import InputError
from givd.formats.rinex.observations import parse_rinex_obs
from givd.gnss.timescales import calendar_s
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
    "events": HEADER + event(2).join(EPOCHS) + event(4, record("> moved", "COMMENT")),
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


def test_another_stations_file_may_not_be_appended():
    with pytest.raises(InputError, match="line 15: a file of another station"):
        parse(CLEAN + CLEAN.replace("bang", "hyde"))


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
        ("2024 03 21", "2024 13 21", "line 6: .* not an epoch record"),
        ("0  2\n", "0  5\n", "line 9: expected a satellite"),
        ("OBSERVATION DATA", "OBSERVATIONS", "line 1: expected RINEX VERSION / TYPE in columns"),
        ("END OF HEADER", "", "no END OF HEADER"),
    ],
)
def test_damage_is_named_by_line(old, new, message):
    with pytest.raises(InputError, match=message):
        parse(CLEAN.replace(old, new, 1))


@given(st.integers(0, len(CLEAN)), st.integers(0, 40), st.binary(max_size=4))
def test_any_damage_gives_tracks_or_a_clear_error(at, removed, inserted):
    with suppress(InputError):
        recording = parse(CLEAN[:at].encode() + inserted + CLEAN[at + removed :].encode())
        assert all(len(track) <= 3 for track in recording.tracks)
