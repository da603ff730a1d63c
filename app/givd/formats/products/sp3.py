"""SP3 precise orbits, versions a to d."""

from collections import defaultdict

import numpy as np

from givd.errors import InputError
from givd.formats.fixed_width import clock_reading_s, number, reading, readings_to_utc_s, text_lines
from givd.gnss.orbits import SampledOrbits

_POSITION_COLUMNS = (4, 18, 32)
_POSITION_END = 46
_MAX_COORDINATE_KM = 1e6


def parse_sp3(data: bytes, source: str) -> SampledOrbits:
    """Each satellite's positions, timed in UTC. Clocks and velocities are ignored."""
    lines = text_lines(data, source)
    if len(lines[-1]) < _POSITION_END:  # the end marker, or a line cut short
        lines.pop()
    rows = defaultdict(list)
    epochs_s: list[float] = []
    for line_number, line in enumerate(lines, 1):
        with reading("an SP3 record", line, source, line_number):
            if line.startswith("* "):
                epochs_s.append(clock_reading_s(line[1:31]))
            elif line.startswith("P"):
                position_m = [
                    1e3 * number(line[at : at + 14], _MAX_COORDINATE_KM) for at in _POSITION_COLUMNS
                ]
                if any(position_m):  # zeros mark a missing position
                    satellite = f"{line[1].strip() or 'G'}{int(line[2:4]):02d}"
                    rows[satellite].append([epochs_s[-1], *position_m])
    if len(set(epochs_s)) < 2 or not rows:
        raise InputError("the orbit file holds fewer than two epochs of positions.", source)
    time_system = next((line[9:12] for line in lines if line.startswith("%c")), "ccc")
    samples = {satellite: np.array(values) for satellite, values in rows.items()}
    for values in samples.values():
        values[:, 0] = readings_to_utc_s(values[:, 0], time_system.replace("ccc", "GPS"), source)
    return SampledOrbits(samples, float(np.median(np.diff(np.unique(epochs_s)))))
