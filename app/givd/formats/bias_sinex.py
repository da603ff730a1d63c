"""Bias-SINEX 1.00: the code biases, whether relative (DSB) or absolute (OSB)."""

import math
import re
from functools import lru_cache

from givd.errors import InputError
from givd.formats.fixed_width import bias_ns, reading, text_lines
from givd.gnss.published_biases import PublishedBias
from givd.gnss.timescales import DAY_S, calendar_s


def parse_bias_sinex(data: bytes, source: str) -> list[PublishedBias]:
    biases = []
    for line_number, line in enumerate(text_lines(data, source), 1):
        if line[:5] in (" DSB ", " OSB ") and line[25:26] == "C":
            with reading("a code bias in ns", line, source, line_number):
                biases.append(_read_bias(line))
    if not biases:
        raise InputError("the file holds no code biases.", source)
    return biases


def _read_bias(line: str) -> PublishedBias:
    unit, value, *sigma = line[65:].split()
    if unit != "ns":
        raise ValueError(unit)
    return PublishedBias(
        station=re.sub(
            r"(?<=^\w{4})\d\d[A-Z]{3}$", "", line[15:24].upper().strip().partition(" ")[0]
        ),
        satellite=line[11:14].strip() or line[6],
        first=line[25:29].strip(),
        second=line[30:34].strip(),
        value_ns=bias_ns(value),
        sigma_ns=bias_ns(sigma[0]) if sigma else 0.0,
        start_s=_time_s(line[35:49], -math.inf),
        end_s=_time_s(line[50:64], math.inf),
    )


@lru_cache(maxsize=256)  # a file repeats a few times on thousands of lines
def _time_s(text: str, unbounded_s: float) -> float:
    year, day, second = map(int, text.split(":"))
    if day == 0:
        return unbounded_s
    if year < 100:
        year += 2000 if year <= 50 else 1900
    return calendar_s(year, 1, 1) + (day - 1) * DAY_S + second
