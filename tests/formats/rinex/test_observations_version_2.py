"""RINEX 2, whose epochs list their satellites and whose records wrap."""

import hatanaka
import pyrtklib
import pytest

from givd.formats.files import read_bytes, unpack
from givd.formats.rinex.observations import parse_rinex_obs
from givd.gnss.timescales import calendar_s
from tests.support.receivers import START_S, record
from tests.support.rinex_2 import FIELDS, SATELLITES, TYPES, epoch, event, header, types_records

EPOCHS = [epoch(second) for second in (0, 15, 30)]
CLEAN = header() + "".join(EPOCHS)


def parse(text):
    return parse_rinex_obs(unpack(text.encode("latin-1"), "f"), "f")


SAME_AS_CLEAN = {
    "clean": CLEAN,
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "trimmed": "".join(line.rstrip() + "\n" for line in CLEAN.splitlines()),
    "no last line feed": CLEAN.rstrip(),
    "Latin-1": header(record("Liège", "COMMENT")) + "".join(EPOCHS),
    "no system letters": header() + "".join(EPOCHS).replace("G0", "  ").replace("G1", " 1"),
    "clock offset": CLEAN.replace("G12\n", "G12 0.000123456\n"),
    "empty lines between epochs": header() + "\n".join(EPOCHS) + "\n\n",
    "events": header() + event(5).join(EPOCHS) + event(4, record("moved", "COMMENT")),
    "slip records": header() + epoch(1, flag=6).join(EPOCHS),
    "changed types": header()
    + "".join(EPOCHS[:2])
    + event(4, *types_records([*TYPES[::-3], "C1", "L1"]))
    + epoch(30, FIELDS[::-3] + FIELDS[:2]),
    "joined files": header() + EPOCHS[0] + header() + "".join(EPOCHS[1:]),
    "Hatanaka": hatanaka.rnx2crx(CLEAN),
}


@pytest.mark.parametrize("name", SAME_AS_CLEAN)
def test_files_as_they_come_read_as_the_clean_one(name):
    recording = parse(SAME_AS_CLEAN[name])
    assert (recording.station, recording.notes) == ("BANG", ())
    assert [track.satellite for track in recording.tracks] == SATELLITES
    for track in recording.tracks:
        assert (track.signals, (track.time_s - START_S).tolist()) == ("C1C-C2W", [0, 15, 30])
        assert track.phase_high_cycles.tolist() == [FIELDS[1]] * 3
        assert track.code_low_m.tolist() == [FIELDS[-1]] * 3


@pytest.mark.parametrize("missing", [4, 15, 20, 200, len(EPOCHS[2]) - 30, len(EPOCHS[2]) - 46])
def test_a_cut_file_keeps_its_whole_epochs(missing):
    recording = parse(CLEAN[:-missing])
    assert {len(track) for track in recording.tracks} == {2}
    assert "cut short" in recording.notes[0]


def test_two_digit_years_reach_back_to_1980():
    track = parse(CLEAN.replace(" 24  3 21", " 99  3 21")).tracks[0]
    assert track.time_s[0] == calendar_s(1999, 3, 21, 23) - 13


@pytest.mark.parametrize(("receiver", "signals"), [("SEPT POLARX5", "C1C-C5Q"), ("", "C1X-C5X")])
def test_galileo_signals_are_named_by_the_receivers_maker(receiver, signals):
    head = header(
        record(f"{'':20}{receiver}", "REC # / TYPE / VERS"), types=["C1", "L1", "C5", "L5"]
    )
    (track,) = parse(head + epoch(0, [2e7, 1e8, 2e7, 9e7], ["E11"])).tracks
    assert track.signals == signals


def test_a_lost_line_costs_its_epoch_and_is_not_a_shift():
    lines = CLEAN.splitlines(keepends=True)
    recording = parse("".join(lines[:20] + lines[21:]))
    assert recording.notes == ("1 damaged record skipped (line 7: the epoch is short of lines).",)
    assert {tuple(track.time_s - START_S) for track in recording.tracks} == {(15, 30)}


@pytest.mark.parametrize(
    ("satellite", "types", "signals"),
    [
        ("G01", "CA LA P2 L2", "C1C-C2W"),
        ("G01", "CA LA CC LC", "C1C-C2X"),
        ("R01", "CA LA CD LD", "C1C-C2C"),
    ],
)
def test_the_letter_bands_of_version_2_12(satellite, types, signals):
    head = header(types=types.split()).replace("2.11", "2.12")
    (track,) = parse(head + epoch(0, [2e7, 1e8, 3e7, 9e7], [satellite])).tracks
    assert (track.signals, track.code_low_m[0], track.phase_high_cycles[0]) == (signals, 3e7, 1e8)


def test_real_phases_equal_rtklibs(data, tmp_path):
    content = read_bytes(data / "solar-maximum-2024-01-10/dgar0100.24o.gz")
    (path := tmp_path / "dgar.24o").write_bytes(content[: content.index(b" 24  1 10  3  0  0.0")])
    rtklib = pyrtklib.obs_t()
    pyrtklib.readrnx(str(path), 1, "", rtklib, pyrtklib.nav_t(), pyrtklib.sta_t())
    rows = (rtklib.data[i] for i in range(rtklib.n))
    theirs = {(r.sat, r.time.time - 18): r.L[0] for r in rows if r.sat <= 32 and r.P[1] and r.L[1]}
    ours = {
        (int(track.satellite[1:]), time_s): cycles
        for track in parse_rinex_obs(read_bytes(path), "DGAR", "G").tracks
        for time_s, cycles in zip(track.time_s, track.phase_high_cycles)
    }
    assert len(ours) > max(3000, 0.99 * len(theirs))
    assert ours == pytest.approx({key: theirs[key] for key in ours}, abs=1e-4)
