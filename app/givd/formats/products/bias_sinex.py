"""Bias-SINEX 1.00 code biases: reads relative (DSB) and absolute (OSB) ones, and writes DSB."""

import math
import re
import textwrap
from collections.abc import Iterable, Sequence
from functools import lru_cache
from typing import NamedTuple

from givd.errors import InputError
from givd.formats.fixed_width import Skipped, bias_ns, text_lines
from givd.gnss.biases import Biases, ReceiverBias, SatelliteBias
from givd.gnss.published_biases import BiasList, PublishedBias
from givd.gnss.timescales import DAY_S, calendar_s, to_datetime, utc_to_gps_s

AGENCY = "GVD"
MAX_STATION_NAME_LENGTH = 9
_VALUE_END = 91  # a line that ends before this column was cut within its value
_DESCRIPTION = {
    "DETERMINATION_METHOD": "INTER-FREQUENCY_BIAS_ESTIMATION",
    "BIAS_MODE": "RELATIVE",
    "TIME_SYSTEM": "G",
}
_COLUMN_TITLES = (
    "*BIAS SVN_ PRN STATION__ OBS1 OBS2 BIAS_START____ BIAS_END______ UNIT "
    "__ESTIMATED_VALUE____ _STD_DEV___"
)


def parse_bias_sinex(data: bytes, source: str) -> list[PublishedBias]:
    """The code biases of satellites and receivers. Phase biases are ignored."""
    biases, skipped = [], Skipped(source)
    for line_number, line in enumerate(text_lines(data, source), 1):
        if line[:5] in (" DSB ", " OSB ") and line[25:26] == "C":
            try:
                biases.append(_read_bias(line))
            except (ValueError, IndexError, OverflowError):
                # Only now, since entering the context costs as much as reading a line.
                with skipped.reading("a code bias in ns", line, line_number):
                    raise
    if not biases:
        raise skipped.refusal("the file holds no code biases.")
    return BiasList(biases, skipped.notes)


def _read_bias(line: str) -> PublishedBias:
    unit, value, *sigma = line[65:].split()
    if unit != "ns" or (not sigma and len(line.rstrip()) < _VALUE_END):
        raise ValueError(unit)
    return PublishedBias(
        station=_station(line[15:24]),
        satellite=line[11:14].strip() or line[6],
        first=line[25:29].strip(),
        second=line[30:34].strip(),
        value_ns=bias_ns(value),
        sigma_ns=bias_ns(sigma[0]) if sigma else 0.0,
        start_s=_time_s(line[35:49], -math.inf),
        end_s=_time_s(line[50:64], math.inf),
    )


@lru_cache(maxsize=1024)
def _station(text: str) -> str:
    """The name, without the monument and country of a nine-character one."""
    return re.sub(r"(?<=^\w{4})\d\d[A-Z]{3}$", "", text.upper().strip().partition(" ")[0])


@lru_cache(maxsize=256)  # a file repeats a few times on thousands of lines
def _time_s(text: str, unbounded_s: float) -> float:
    year, day, second = map(int, text.split(":"))
    if day == 0:
        return unbounded_s
    if year < 100:
        year += 2000 if year <= 50 else 1900
    return calendar_s(year, 1, 1) + (day - 1) * DAY_S + second


class Solution(NamedTuple):
    biases: Biases
    start_s: float
    end_s: float


def write_bias_sinex(
    biases: Biases, start_s: float, end_s: float, created_s: float, comments: Iterable[str] = ()
) -> bytes:
    """A file of one set of biases, valid from `start_s` to `end_s`."""
    return write_bias_solutions([Solution(biases, start_s, end_s)], created_s, comments)


def write_bias_solutions(
    solutions: Sequence[Solution], created_s: float, comments: Iterable[str] = ()
) -> bytes:
    """A file of several sets of biases, each with its own span.

    Residual biases are left out: the format has no way to tell them from total ones.
    """
    estimates, texts = list[str](), list(comments)
    for biases, start_s, end_s in solutions:
        valid = _span(start_s, end_s)
        both: list[SatelliteBias | ReceiverBias] = [*biases.satellites, *biases.receivers]
        estimates += [_estimate(bias, valid) for bias in both if bias.kind == "total"]
        texts += [
            f"Datum {valid}: zero mean of {datum.signals} over {' '.join(datum.satellites)}"
            for datum in biases.datum
            if datum.kind == "total"
        ]
    span = _span(solutions[0].start_s, solutions[-1].end_s)
    remarks = [f" {line}" for text in texts for line in textwrap.wrap(text, 79)]
    spacing_s = max(round(each.end_s - each.start_s) for each in solutions)
    description = {"PARAMETER_SPACING": f"{spacing_s:12d}", **_DESCRIPTION}
    lines = [
        f"%=BIA 1.00 {AGENCY} {_time(created_s)} {AGENCY} {span} R {len(estimates):08d}",
        *_block("FILE/REFERENCE", [" OUTPUT             Code biases", " SOFTWARE           givd"]),
        *(_block("FILE/COMMENT", remarks) if remarks else []),
        *_block("BIAS/DESCRIPTION", [f" {key:39} {value}" for key, value in description.items()]),
        *_block("BIAS/SOLUTION", [_COLUMN_TITLES, *estimates]),
        "%=ENDBIA\n",
    ]
    return "\n".join(lines).encode("ascii", "replace")


def _block(name: str, lines: list[str]) -> list[str]:
    return [f"+{name}", *lines, f"-{name}"]


def _estimate(bias: SatelliteBias | ReceiverBias, span: str) -> str:
    if isinstance(bias, SatelliteBias):
        owner, station = bias.satellite, ""
    else:
        owner, station = bias.satellite or bias.system, bias.station
    if len(station) > MAX_STATION_NAME_LENGTH:
        raise InputError(
            f"station {station} has a longer name than the {MAX_STATION_NAME_LENGTH} characters "
            "that Bias-SINEX holds."
        )
    first, second = bias.signals.split("-")
    return (
        f" DSB  {owner[0]:4} {owner:3} {station:9} {first:4} {second:4} {span} ns   "
        f"{bias.dcb_ns:21.4f} {bias.sigma_ns:11.4f}"
    )


def _span(start_s: float, end_s: float) -> str:
    return " ".join(_time(float(utc_to_gps_s(time_s))) for time_s in (start_s, end_s))


def _time(reading_s: float) -> str:
    whole_s = round(reading_s)
    return f"{to_datetime(whole_s):%Y:%j}:{whole_s % DAY_S:05d}"
