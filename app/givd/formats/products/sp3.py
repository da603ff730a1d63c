"""SP3 precise orbits, versions a to d."""

import math
import re
from collections import defaultdict

import numpy as np

from givd.formats.fixed_width import Skipped, clock_reading_s, number, readings_to_utc_s, text_lines
from givd.gnss.orbits import SampledOrbits

_POSITION_COLUMNS = (4, 18, 32)
_POSITION_END = 46
_MAX_COORDINATE_KM = 1e6
_STARRED_RECORD = re.compile(r"\*.{17}(.{7}\.\d{6}){2}")  # a position whose start is damaged
_OTHER_RECORD = re.compile(r"V|E[PV]|EOF|[#+%/]")  # with the header of a file that was joined on


def parse_sp3(data: bytes, source: str) -> SampledOrbits:
    """Each satellite's positions, timed in UTC. Clocks and velocities are ignored."""
    lines = text_lines(data, source)
    if len(lines[-1]) < _POSITION_END:  # the end marker, or a line cut short
        lines.pop()
    rows, skipped = defaultdict(list), Skipped(source)
    epochs_s: list[float] = []
    epoch_s, seen, first = math.nan, set[str](), ""
    for line_number, line in enumerate(lines, 1):
        if line.startswith("*") and not _STARRED_RECORD.match(line):
            epoch_s, seen = math.nan, set()
            with skipped.reading("an SP3 epoch", line, line_number):
                epochs_s.append(epoch_s := clock_reading_s(line[1:31]))
        elif line.startswith("P"):
            with skipped.reading("an SP3 record", line, line_number):
                satellite, position_m = _read_position(line)
                if satellite in seen and math.isfinite(epoch_s):
                    skipped.causes[line_number] = f"{satellite} comes twice in one epoch."
                    if satellite == first:  # the next epoch has lost its own line
                        epoch_s = math.nan
                    continue
                first = first if seen else satellite
                seen.add(satellite)
                if any(position_m) and math.isfinite(epoch_s):  # zeros mark a missing position
                    rows[satellite].append([epoch_s, *position_m])
        elif epochs_s and line.strip() and not _OTHER_RECORD.match(line):
            skipped.causes[line_number] = f"{line.strip()[:60]!r} is not an SP3 record."
    if len(set(epochs_s)) < 2 or not rows:
        raise skipped.refusal("the orbit file holds fewer than two epochs of positions.")
    time_system = next((line[9:12] for line in lines if line.startswith("%c")), "ccc")
    samples = {satellite: np.array(values) for satellite, values in rows.items()}
    for values in samples.values():
        values[:, 0] = readings_to_utc_s(values[:, 0], time_system.replace("ccc", "GPS"), source)
    return SampledOrbits(samples, float(np.median(np.diff(np.unique(epochs_s)))), skipped.notes)


def _read_position(line: str) -> tuple[str, list[float]]:
    if len(line.rstrip()) < _POSITION_END:
        raise ValueError(line)
    position_m = [1e3 * number(line[at : at + 14], _MAX_COORDINATE_KM) for at in _POSITION_COLUMNS]
    return f"{line[1].strip() or 'G'}{int(line[2:4]):02d}", position_m
