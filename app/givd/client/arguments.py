"""Times, frequencies and rays as people give them, checked once for every way of asking."""

import time
from datetime import datetime
from typing import TypeAlias

import numpy as np

from givd.errors import InputError
from givd.gnss.geometry import Rays
from givd.gnss.signals import parse_frequency_hz
from givd.gnss.timescales import calendar_s, means_now, parse_time_s, seconds_of, to_seconds

Frequency: TypeAlias = str | float  # a band such as L5 or E5a, MHz or hertz
# UTC if it has no zone; a number is POSIX seconds.
Instant: TypeAlias = datetime | np.datetime64 | str | float

_RANGES = {
    "time_s": (0, calendar_s(9999, 1, 1)),
    "latitude_deg": (-90, 90),
    "longitude_deg": (-180, 360),
    "azimuth_deg": (-180, 360),
    "elevation_deg": (0, 90),
}


def frequency_hz(frequency: Frequency) -> float:
    return parse_frequency_hz(str(frequency))


def instant_s(instant: Instant | None) -> float:
    """Now, if None."""
    if instant is None or means_now(instant):
        return time.time()
    if isinstance(instant, datetime):
        return to_seconds(instant)
    if isinstance(instant, np.datetime64):
        instant = float(seconds_of(instant))
    if isinstance(instant, str):
        return parse_time_s(instant)
    first_s, last_s = _RANGES["time_s"]
    if not first_s <= instant <= last_s:
        raise InputError(f"{instant:g} is not a time in POSIX seconds.")
    return float(instant)


def check_rays(rays: Rays) -> None:
    for name, (low, high) in _RANGES.items():
        column = getattr(rays, name)
        if len(bad := np.flatnonzero(~((column >= low) & (column <= high)))):
            raise InputError(
                f"{name} of ray {bad[0]} is {column[bad[0]]:g}; it runs from {low:g} to {high:g}."
            )
