"""CODE's monthly DCB files (Bernese format), which name their signals as RINEX 2 does."""

import math
import re
from dataclasses import replace

from givd.errors import InputError
from givd.formats.fixed_width import bias_ns, reading, text_lines
from givd.gnss.published_biases import PublishedBias
from givd.gnss.timescales import calendar_s

_CODES = {
    "G": {"P1": "C1W", "P2": "C2W", "C1": "C1C", "C2": "C2X"},
    "R": {"P1": "C1P", "P2": "C2P", "C1": "C1C", "C2": "C2C"},
}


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
    """The GPS and GLONASS code biases, valid for the month in the title."""
    lines = text_lines(data, source)
    span_s, pair, biases = _month_s(lines[0]), "", []
    for line_number, line in enumerate(lines, 1):
        if title := re.match(r"DIFFERENTIAL \((\w\w-\w\w)\)", line):
            pair = title[1]
        elif pair and re.match(r"[A-Z](\d\d|  ) ", line):
            with reading("a bias and its RMS", line, source, line_number):
                value_ns, sigma_ns = map(bias_ns, line[26:47].split())
            station, satellite = line[6:10].strip().upper(), line[:3].strip()
            biases += legacy_biases(station, satellite, pair, (value_ns, sigma_ns), span_s)
    if not biases:
        raise InputError("the file holds no GPS or GLONASS code biases.", source)
    return biases


def _month_s(title: str) -> tuple[float, float]:
    if not (found := re.search(r"YEAR ([12]\d{3}), MONTH (0[1-9]|1[0-2])", title)):
        return -math.inf, math.inf
    year, month = int(found[1]), int(found[2])
    return calendar_s(year, month, 1), calendar_s(year + month // 12, month % 12 + 1, 1)
