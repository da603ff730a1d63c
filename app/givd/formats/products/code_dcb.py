"""CODE's DCB files (Bernese format), which name their signals as RINEX 2 does."""

import math
import re
from contextlib import suppress
from dataclasses import replace

from givd.formats.fixed_width import Skipped, bias_ns, text_lines
from givd.gnss.published_biases import BiasList, PublishedBias
from givd.gnss.timescales import DAY_S, calendar_s

_CODES = {
    "G": {"P1": "C1W", "P2": "C2W", "C1": "C1C", "C2": "C2X"},
    "R": {"P1": "C1P", "P2": "C2P", "C1": "C1C", "C2": "C2C"},
}
_UNDATED = -math.inf, math.inf
_YEAR = r"(?P<year>\d{4}|\d\d)"
_MONTH_TITLES = (
    rf"YEAR {_YEAR},? MONTH (?P<month>\d\d?)\b",
    rf"YEAR[-/]MONTH:? {_YEAR}[-/ ]?(?P<month>\d\d)\b",
    rf"MONTH (?P<month>\d\d?),? (YEAR )?{_YEAR}\b(?!-)",
)
_DAY_TITLES = (
    rf"YEAR {_YEAR},? (DAY|DOY) (?P<day>\d{{1,3}})\b",
    rf"YEAR[-/](DAY|DOY):? {_YEAR}[-/ ]?(?P<day>\d{{3}})\b",
    rf"\b(DAY|DOY|D) ?(?P<day>\d{{1,3}})(, ?|[ /])(YEAR )?{_YEAR}\b(?!-)",
    rf"\b(DAY|DOY|ENDING) {_YEAR}[-/:](?P<day>\d{{3}})\b",
)


def legacy_biases(
    station: str,
    satellite: str,
    pair: str,
    values_ns: tuple[float, float],
    span_s: tuple[float, float],
) -> list[PublishedBias]:
    """A bias and its sigma for a pair such as P1-P2, under RINEX 3 names.

    For a receiver that does not track P1, the value published as P1-P2 is that of C1-P2.
    """
    codes = _CODES.get(satellite[0], {})
    first, second = (codes.get(name) for name in pair.split("-"))
    if not first or not second:
        return []
    bias = PublishedBias(station, satellite, first, second, *values_ns, *span_s)
    if station and pair == "P1-P2":
        return [bias, replace(bias, first=codes["C1"], is_assumed=True)]
    return [bias]


def parse_code_dcb(data: bytes, source: str) -> list[PublishedBias]:
    """The GPS and GLONASS code biases, valid for the month or the days in the title."""
    lines = text_lines(data, source)
    heading = next((line for line in lines if line.strip()), "")
    span_s, pair, biases, skipped = _validity_s(heading), "", [], Skipped(source)
    for line_number, line in enumerate(lines, 1):
        if title := re.match(r"DIFFERENTIAL \((\w\w-\w\w)\)", line):
            pair = title[1]
        elif pair and re.match(r"[A-Z](\d\d|  ) ", line):
            with skipped.reading("a bias and its RMS", line, line_number):
                value_ns, sigma_ns = map(bias_ns, line[26:47].split())
                station, satellite = line[6:10].strip().upper(), line[:3].strip()
                biases += legacy_biases(station, satellite, pair, (value_ns, sigma_ns), span_s)
    if not biases:
        raise skipped.refusal("the file holds no GPS or GLONASS code biases.")
    undated = f"{source}: the title gives no date, so its biases serve only where no dated ones do."
    return BiasList(biases, skipped.notes + [undated] * (span_s == _UNDATED))


def _validity_s(title: str) -> tuple[float, float]:
    """A month, a day, or some days that end with a given one."""
    title = " ".join(title.upper().split())
    for pattern in _MONTH_TITLES + _DAY_TITLES:
        if not (found := re.search(pattern, title)):
            continue
        year = int(found["year"])
        year = year if year > 99 else 1980 + (year - 80) % 100
        with suppress(ValueError):
            if pattern in _MONTH_TITLES:
                month = int(found["month"])
                return calendar_s(year, month, 1), calendar_s(year + month // 12, month % 12 + 1, 1)
            if 1 <= int(found["day"]) <= 366:
                length = re.search(r"\b(\d{1,3})-DAY", title)
                end_s = calendar_s(year, 1, 1) + int(found["day"]) * DAY_S
                return end_s - (int(length[1]) if length else 1) * DAY_S, end_s
    return _UNDATED
