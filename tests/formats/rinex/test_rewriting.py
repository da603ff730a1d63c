"""Observation files written again: only code and carrier change, by 40.3 TEC / f²."""

import gzip

import hatanaka
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from givd.errors import InputError
from givd.formats.files import read_bytes
from givd.formats.rinex.observations import parse_rinex_obs
from givd.formats.rinex.rewriting import ObservationFile, write_rinex
from tests.support.receivers import START_S, record, rinex_epoch, rinex_header, types_record

TECU, C = 50.0, 299_792_458.0
TYPES = types_record("G", ["C1C", "L1C", "D1C", "S1C", "C2W", "L2W"])
FIELDS = [21e6, 110e6, -1234.5, 45.0, 21e6 + 8, -86e6]


def delay_m(mhz):
    return 40.3e16 * TECU / (mhz * 1e6) ** 2


def advance_cycles(mhz):
    return delay_m(mhz) * mhz * 1e6 / C


def epochs(count=3, satellites=("G01", "G02")):
    values = dict.fromkeys(satellites, FIELDS)
    return [rinex_epoch(START_S + 30 * at, values) for at in range(count)]


def rewritten(text, tecu=TECU, without=(), drop=True):
    file = ObservationFile(text if isinstance(text, bytes) else text.encode("latin-1"), "x.rnx")
    stec_tecu = np.where(np.isin(file.satellite, without), np.nan, tecu)
    data, notes = file.without_ionosphere(stec_tecu, file.glonass_channel, ["From a test."], drop)
    return data.decode("latin-1"), " ".join(notes)


def without_our_comments(text):
    start = text.index("IONOSPHERE REMOVED")
    return text[:start] + text[text.index("END OF HEADER") - 60 :]


def fields(text, satellite):
    line = next(line for line in text.splitlines() if line.startswith(satellite))
    return [float(line[at : at + 14]) for at in range(3, len(line), 16)]


@pytest.mark.parametrize("version", [3.04, 4.01])
def test_codes_fall_and_carriers_rise_on_every_frequency(version):
    text, notes = rewritten(rinex_header(TYPES, version=version) + "".join(epochs()))
    l1, l2 = 1575.42, 1227.6
    change = [-delay_m(l1), advance_cycles(l1), 0, 0, -delay_m(l2), advance_cycles(l2)]
    assert np.subtract(fields(text, "G02"), FIELDS) == pytest.approx(change, abs=6e-4)
    assert notes == "6 rays corrected."
    assert record("From a test.", "COMMENT") + record(notes, "COMMENT") in text


def test_scale_factors_glonass_channels_and_beidous_old_band_are_honoured():
    header = rinex_header(
        *(types_record(system, [f"C1{code}", f"L1{code}"]) for system, code in ("GC", "RC", "CI")),
        record("G   10   1 L1C", "SYS / SCALE FACTOR"),
        record("  1 R05 -7", "GLONASS SLOT / FRQ #"),
        version=3.02,
    )
    body = rinex_epoch(START_S, dict.fromkeys(["G01", "R05", "C06"], FIELDS[:2]))
    text, _ = rewritten(header + body)
    for satellite, mhz, scale in (
        ("G01", 1575.42, 10),
        ("R05 ", 1598.0625, 1),
        ("C06", 1561.098, 1),
    ):
        change = np.subtract(fields(text, satellite), FIELDS[:2])
        assert change == pytest.approx([-delay_m(mhz), scale * advance_cycles(mhz)], abs=6e-4)


def eventful():
    first, second, third = epochs()
    event = f">{'':30}4  2\n" + record("caf\xe9 21000000.000", "COMMENT") + TYPES
    slips = rinex_epoch(START_S + 30, {"G02": [None, 2.0]}, flag=6)
    flagged = first.replace("110000000.000  ", "110000000.00017").replace(
        "  2\n", "  2      -0.123456789012\n"
    )
    sparse = third.replace("  21000008.000", " " * 14).replace("-86000000.000  ", "        0.000")
    return rinex_header(TYPES) + flagged + event + second + slips + sparse


@pytest.mark.parametrize("ending", ["\n", "\r\n"])
@pytest.mark.parametrize("drop", [True, False])
def test_with_no_delay_the_file_is_the_same_but_for_the_comments(ending, drop):
    original = eventful().replace("\n", ending)
    assert without_our_comments(rewritten(original, 0.0, drop=drop)[0]) == original


def test_flags_events_and_missing_values_survive_a_correction():
    before, after = eventful(), without_our_comments(rewritten(eventful())[0])
    changed = [(a, b) for a, b in zip(before.split("\n"), after.split("\n"), strict=True) if a != b]
    assert len(changed) == 6
    assert all(a[17:19] + a[33:67] == b[17:19] + b[33:67] for a, b in changed)
    assert changed[-1][0][67:] == changed[-1][1][67:]


def test_a_changed_list_of_types_takes_effect():
    event = f">{'':30}4  1\n" + types_record("G", ["L5Q", "C5Q"])
    later = rinex_epoch(START_S + 90, {"G09": [9e7, 2e7]})
    text, _ = rewritten(rinex_header(TYPES) + epochs()[0] + event + later)
    expected = [9e7 + advance_cycles(1176.45), 2e7 - delay_m(1176.45)]
    assert fields(text, "G09") == pytest.approx(expected, abs=6e-4)


def test_a_ray_with_no_correction_is_dropped_or_left():
    original = rinex_header(TYPES) + "".join(epochs())
    dropped, notes = rewritten(original, 0.0, ["G01"])
    assert without_our_comments(dropped) == rinex_header(TYPES) + "".join(epochs(3, ["G02"]))
    assert notes == "3 rays corrected; 3 rays with no correction dropped."
    left, notes = rewritten(original, TECU, ["G01"], drop=False)
    assert fields(left, "G01") == FIELDS != fields(left, "G02")
    assert notes.endswith("3 rays with no correction left as they were.")


def legacy(prns):
    types = record(
        f"{6:6}" + "".join(f"{k:>6}" for k in ["C1", "L1", "S1", "D1", "L2", "P2"]),
        "# / TYPES OF OBSERV",
    )
    names = "".join(f"G{prn:02}" for prn in prns)
    lines = [f" 24  3 21 23  0  0.0000000  0{len(prns):3}{names[:36]:36}-0.123456789"]
    lines += [" " * 32 + names[at : at + 36] for at in range(36, len(names), 36)]
    for prn in prns:
        lines += [f"{2e7 + prn:14.3f}  " * 5, f"{2e7 + prn:14.3f}"]
    return rinex_header(types, version=2.11) + "\n".join(lines) + "\n"


@settings(max_examples=30)
@given(st.sets(st.integers(1, 27)))
def test_rinex_2_lists_its_remaining_satellites_and_keeps_the_clock_offset(gone):
    text, _ = rewritten(legacy(range(1, 28)), 0.0, [f"G{prn:02}" for prn in gone])
    assert without_our_comments(text) == legacy([n for n in range(1, 28) if n not in gone])


def test_rinex_2s_precise_code_on_a_second_line_is_corrected():
    last = rewritten(legacy([1]))[0].splitlines()[-1]
    assert float(last) == pytest.approx(2e7 + 1 - delay_m(1227.6), abs=6e-4)


def test_dropping_leaves_nothing_uncorrected_in_a_damaged_file():
    first, second, third, fourth = epochs(4)
    bad_value = first.replace("  21000000.000", "21000000.0    ", 1)
    bad_epoch = second.replace("> 2024", "> 2?24")
    short = "".join(third.splitlines(keepends=True)[:2])
    original = rinex_header(TYPES) + bad_value + bad_epoch + short + fourth + fourth[:60]
    text, notes = rewritten(original)
    assert "21000000.0" not in text
    assert notes == "5 rays corrected; 1 damaged or unknown values, 5 damaged lines dropped."
    assert not [note for note in parse_rinex_obs(text.encode(), "x").notes if "damaged" in note]
    assert without_our_comments(rewritten(original, 0.0, drop=False)[0]) == original


def test_a_value_that_would_overflow_is_not_written():
    body = rinex_epoch(START_S, {"G01": [21e6, 9_999_999_990.0, *FIELDS[2:]]})
    text, notes = rewritten(rinex_header(TYPES) + body)
    assert text.splitlines()[-1][19:49].split() == ["-1234.500"]
    assert "1 damaged or unknown values" in notes


def test_a_corrected_file_is_refused_and_its_tec_is_disowned():
    whole = rinex_header(TYPES) + "".join(epochs())
    text, _ = rewritten(whole + whole)
    assert text.count("IONOSPHERE REMOVED") == 2
    with pytest.raises(InputError, match="already removed"):
        rewritten(text)
    assert "its TEC is not real" in " ".join(parse_rinex_obs(text.encode(), "x").notes)


def test_the_name_chooses_the_packing_and_a_failure_keeps_the_earlier_file(tmp_path):
    data = rewritten(rinex_header(TYPES) + "".join(epochs()))[0].encode()
    write_rinex(path := tmp_path / "out.crx.gz", data)
    assert hatanaka.crx2rnx(gzip.decompress(path.read_bytes())).split() == data.split()
    with pytest.raises(InputError, match="cannot be Hatanaka-packed"):
        write_rinex(path, b"not RINEX\n")
    assert read_bytes(path).split() == data.split()
    assert list(tmp_path.iterdir()) == [path]
