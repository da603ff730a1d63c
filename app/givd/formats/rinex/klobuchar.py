"""Klobuchar sets in RINEX navigation files (RINEX 3.04, 4.00 and 4.02).

Reads version 2 and 3 headers and version 4 ION records, those of NavIC's L1 signal among them.
Writes NavIC's L5 sets, with no ephemerides.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Sequence
from contextlib import suppress
from datetime import datetime
from statistics import median_low

import numpy as np

from givd.errors import InputError
from givd.formats.fixed_width import (
    Skipped,
    clock_reading_s,
    label_of,
    number,
    reading,
    readings_to_utc_s,
    text_lines,
)
from givd.formats.rinex.records import version_2_system
from givd.gnss.klobuchar import Area, KlobucharSet
from givd.gnss.timescales import HOUR_S, calendar_s, to_datetime, utc_to_gps_s

_VERSIONS = {3: "3.04", 4: "4.00"}  # those that are written
_TIME_SYSTEMS = {"G": "GPS", "C": "BDT", "I": "IRN"}
_SYSTEM_OF_LABEL = {"GPS": "G", "BDS": "C", "IRN": "I"}
_VERSION_2_LABELS = {"ION ALPHA": "A", "ION BETA": "B"}
_TOUCHING = re.compile(r"(?<=[DE][-+]\d\d)(?=[-+.A-X]|\d\.)")
# The other ION records hold NeQuick, BDGIM, or the models of QZSS and GLONASS.
_KLOBUCHAR_RECORD = re.compile(r"> ION (G.. (LNAV|CNVX)|C.. D1D2|I.. (LNAV|(?P<l1>L1NV KLOB)))")
# How many numbers each line of a record has. NavIC L1's are IODK; α; β; and the area's limits.
_NUMBERS_BY_LINE, _L1_NUMBERS_BY_LINE = (3, 4, 1), (1, 4, 4, 4)
_INDENT, _DATE_WIDTH, _NUMBER_WIDTH = 4, 23, 19
_RECORD_DATE = re.compile(r"(?:[A-Z][ \d]\d (\d{4})|[ \d]\d ([ \d]\d)) ([ \d]\d) ([ \d]\d) ")


def parse_klobuchar_sets(
    data: bytes, source: str, notes: list[str] | None = None
) -> list[KlobucharSet]:
    """Every set in the file, oldest first. All zeros stands for no set.

    Given `notes`, a bad set is skipped and counted there. Otherwise it is an error.
    """
    lines = text_lines(data)
    end = next((i for i, line in enumerate(lines) if label_of(line) == "END OF HEADER"), None)
    if end is None:
        raise InputError("the header has no END OF HEADER line.", source)
    skipped = Skipped(source)
    found = [*_header_sets(lines[:end], _day_s(lines[end:]), skipped)]
    found += _record_sets(lines, skipped)
    if notes is not None:
        notes += skipped.notes
    elif skipped.causes:
        raise skipped.refusal("the coefficients are not used.")
    return sorted((s for s in found if any(s.alpha + s.beta)), key=lambda s: s.time_s or 0)


def _header_sets(lines: list[str], day_s: float | None, skipped: Skipped) -> Iterator[KlobucharSet]:
    # The halves of a set share a system, an hour letter and a satellite, but need not be adjacent.
    halves = defaultdict[tuple[str, str], dict[str, list[tuple[float, ...]]]](
        lambda: {"A": [], "B": []}
    )
    for line_number, line in enumerate(lines, 1):
        if label_of(line) in _VERSION_2_LABELS:
            system = version_2_system(lines[0])
            which, text = _VERSION_2_LABELS[label_of(line)], line[:60]
        elif label_of(line) == "IONOSPHERIC CORR":
            system, which, text = _SYSTEM_OF_LABEL.get(line[:3], ""), line[3], line[4:60]
        else:
            continue
        if system in _TIME_SYSTEMS and which in "AB":
            # Read as words: some receivers write wider columns than the standard's.
            words, values = _TOUCHING.sub(" ", text.upper()).split(), tuple[float, ...]()
            with skipped.reading("four Klobuchar coefficients", line, line_number):
                values = tuple(number(words[i]) for i in range(4))
            mark = " ".join(words[4:]) if "".join(words[4:5]).isalpha() else ""
            halves[system, mark][which].append(values)
    for (system, mark), half in halves.items():
        hour = ord(mark[0]) - ord("A") if "A" <= mark[:1] <= "X" else 0
        time_s = None if day_s is None else _utc_s(day_s + hour * HOUR_S, system, skipped.source)
        for alpha, beta in zip(half["A"], half["B"]):
            if alpha and beta:
                yield KlobucharSet(system, time_s, alpha, beta)


def _record_sets(lines: list[str], skipped: Skipped) -> Iterator[KlobucharSet]:
    for index, line in enumerate(lines):
        if not (match := _KLOBUCHAR_RECORD.match(line)):
            continue
        first_count, *counts = _L1_NUMBERS_BY_LINE if match["l1"] else _NUMBERS_BY_LINE
        # A record that the end of the file cuts short has no line feed after its last line.
        end = index + 2 + len(counts)
        is_last_cut = len(lines[-1]) < _INDENT + counts[-1] * _NUMBER_WIDTH
        if end > len(lines) or (end == len(lines) and is_last_cut):
            return
        first, *rest = lines[index + 1 : end]
        with skipped.reading("the start of a whole Klobuchar set", first, index + 2):
            time_s = _utc_s(clock_reading_s(first[:_DATE_WIDTH]), line[6], skipped.source)
            values = _numbers(first[_DATE_WIDTH:], _NUMBER_WIDTH, first_count)
            for line_number, (text, count) in enumerate(zip(rest, counts), index + 3):
                with reading("a line of Klobuchar coefficients", text, skipped.source, line_number):
                    values += _numbers(text[_INDENT:], _NUMBER_WIDTH, count)
            if not match["l1"]:
                yield KlobucharSet(line[6], time_s, values[:4], values[4:])
            elif any(values[1:9]):
                area = _area(values[9:], skipped.source, end)
                yield KlobucharSet("I", time_s, values[1:5], values[5:9], area)


def _area(limits_deg: tuple[float, ...], source: str, line_number: int) -> Area:
    west_deg, east_deg, south_deg, north_deg = limits_deg
    has_longitudes = west_deg != east_deg and all(-180 <= x <= 360 for x in (west_deg, east_deg))
    if not (has_longitudes and -90 <= south_deg < north_deg <= 90):
        raise InputError(
            f"longitudes {west_deg:g} to {east_deg:g} and latitudes {south_deg:g} to {north_deg:g} "
            "are no area for a Klobuchar set.",
            source,
            line_number,
        )
    return Area(*limits_deg)


def _day_s(lines: list[str]) -> float | None:
    """The start of the middle record's day: a daily file has some records of the days beside it."""
    days_s = []
    for match in filter(None, map(_RECORD_DATE.match, lines)):
        year = int(match[1]) if match[1] else 1980 + (int(match[2]) - 80) % 100
        with suppress(ValueError):
            days_s.append(calendar_s(year, int(match[3]), int(match[4])))
    return median_low(days_s) if days_s else None


def _numbers(text: str, width: int, count: int) -> tuple[float, ...]:
    return tuple(number(text[i * width : (i + 1) * width]) for i in range(count))


def _utc_s(reading_s: float, system: str, source: str) -> float:
    return float(readings_to_utc_s(np.array(reading_s), _TIME_SYSTEMS[system], source))


def format_rinex_nav(
    sets: Sequence[KlobucharSet], version: int, prn: int, created_s: float, comment: str = ""
) -> bytes:
    """Sets of one day in a version 3 header, or any number as version 4 records; oldest first."""
    if version not in _VERSIONS:
        raise InputError(f"the RINEX version is 3 or 4, not {version}.")
    if any(each.area for each in sets):
        raise InputError("a set for one area needs a NavIC L1 record, which givd does not write.")
    header = [
        (f"{_VERSIONS[version]:>9}{'':11}{'N: GNSS NAV DATA':20}I: IRNSS", "RINEX VERSION / TYPE"),
        (f"{'givd':40}{to_datetime(created_s):%Y%m%d %H%M%S} UTC", "PGM / RUN BY / DATE"),
        ("Klobuchar coefficients for the delay at L5", "COMMENT"),
        *([(comment[:60], "COMMENT")] if comment else []),
        *(_header_records(sets, prn) if version == 3 else []),
        (f"{round(float(utc_to_gps_s(_time_s(sets[0]))) - _time_s(sets[0])):6d}", "LEAP SECONDS"),
        ("", "END OF HEADER"),
    ]
    lines = [f"{content:60}{label}" for content, label in header]
    if version == 4:
        lines += [line for each in sets for line in _body_record(each, prn)]
    return "".join(f"{line}\n" for line in lines).encode("ascii", "replace")


def _header_records(sets: Sequence[KlobucharSet], prn: int) -> Iterator[tuple[str, str]]:
    # A header dates a set by its hour of the day alone.
    if len({_transmission_time(each).date() for each in sets}) > 1:
        raise InputError("RINEX 3 holds the coefficients of one day. Ask for version 4.")
    for each in sets:
        mark = f"{chr(ord('A') + _transmission_time(each).hour)} {prn:02d}"
        for name, values in (("IRNA", each.alpha), ("IRNB", each.beta)):
            yield f"{name} {''.join(f'{v:12.4E}' for v in values)} {mark}", "IONOSPHERIC CORR"


def _body_record(each: KlobucharSet, prn: int) -> list[str]:
    numbers = [f"{value:19.12E}" for value in (*each.alpha, *each.beta)]
    rows = (
        [f"{_transmission_time(each):%Y %m %d %H %M %S}", *numbers[:3]],
        numbers[3:7],
        numbers[7:],
    )
    return [f"> ION I{prn:02d} LNAV", *("    " + "".join(row) for row in rows)]


def _time_s(each: KlobucharSet) -> float:
    if each.time_s is None:
        raise InputError("a Klobuchar set needs a time to be written.")
    return each.time_s


def _transmission_time(each: KlobucharSet) -> datetime:
    """In NavIC's system time, which reads as GPS time does."""
    return to_datetime(float(utc_to_gps_s(_time_s(each))))
