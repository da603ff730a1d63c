"""What is typed on the command line, as the values that an evaluation takes."""

import re
import time
from pathlib import Path

from givd.errors import InputError
from givd.formats.files import read_bytes
from givd.formats.tables.text import read_time_s
from givd.gnss.observations import Observations
from givd.gnss.timescales import DAY_S, HOUR_S, means_now
from givd.study.evaluation.ray_tables import parse_truth
from givd.study.evaluation.targets import Targets


def listed(text: str | None) -> tuple[str, ...]:
    return tuple((text or "").replace(",", " ").split())


def instant_s(text: str | None, rows: Observations, default_s: float) -> float:
    """A date and time, `now`, or HH:MM UTC on the first day of the rows."""
    if text is None:
        return default_s
    if means_now(text):
        return time.time()
    clock = re.fullmatch(r"(\d{1,2}):([0-5]\d)", text.strip())
    if clock is None:
        return read_time_s(text)
    # A day of GPS time starts some seconds before UTC midnight.
    day_s = (float(rows.time_s.min()) + 60) // DAY_S * DAY_S
    return day_s + int(clock[1]) * HOUR_S + int(clock[2]) * 60


def read_truth(path: Path | None, hold_out: str | None) -> Targets | None:
    """Checked before the observations are read, which can take minutes."""
    if bool(listed(hold_out)) == bool(path):
        raise InputError("give either --hold-out STATION,… or --truth CSV.")
    return parse_truth(read_bytes(path), str(path)) if path else None
