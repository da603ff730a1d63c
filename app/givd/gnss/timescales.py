"""Time inside givd is `time_s`: POSIX seconds, UTC. This module converts at the edges.

`gps_s` is a GPS clock reading counted the same way, as if its calendar date were UTC.
"""

from contextlib import suppress
from datetime import UTC, datetime
from typing import Any

import numpy as np

from givd.errors import InputError
from givd.gnss.arrays import Floats, Numbers

HOUR_S = 3600
DAY_S = 86_400
WEEK_S = 7 * DAY_S


def calendar_s(
    year: int, month: int, day: int, hour: int = 0, minute: int = 0, second: float = 0.0
) -> float:
    """A calendar reading in seconds. Hour 24 and second 60 carry over, as GNSS files expect."""
    return datetime(year, month, day, tzinfo=UTC).timestamp() + hour * HOUR_S + minute * 60 + second


GPS_EPOCH_S = calendar_s(1980, 1, 6)
BEIDOU_BEHIND_GPS_S = 14

# The months whose first instant followed a leap second (IERS Bulletin C).
_LEAP_MONTHS = (
    "1981-07 1982-07 1983-07 1985-07 1988-01 1990-01 1991-01 1992-07 1993-07 "
    "1994-07 1996-01 1997-07 1999-01 2006-01 2009-01 2012-07 2015-07 2017-01"
)
_LEAPS_S = np.array(_LEAP_MONTHS.split(), dtype="datetime64[s]").astype(float)


def utc_to_gps_s(time_s: Numbers) -> Floats:
    """The GPS clock reading at a UTC time: ahead by the leap seconds since 1980."""
    return np.add(time_s, np.searchsorted(_LEAPS_S, time_s, side="right"), dtype=float)


def gps_to_utc_s(gps_s: Numbers) -> Floats:
    """The UTC time of a GPS clock reading."""
    leaps = np.searchsorted(utc_to_gps_s(_LEAPS_S), gps_s, side="right")
    return np.subtract(gps_s, leaps, dtype=float)


def gps_week_and_second(time_s: float) -> tuple[int, float]:
    """The GPS week, without rollover, and the second of week of a UTC time."""
    week, second = divmod(float(utc_to_gps_s(time_s)) - GPS_EPOCH_S, WEEK_S)
    return int(week), second


def to_datetime(time_s: float) -> datetime:
    """A time as a datetime in UTC."""
    return datetime.fromtimestamp(time_s, UTC)


def to_seconds(moment: datetime) -> float:
    """The POSIX seconds of a datetime. One with no zone is UTC."""
    return (moment if moment.tzinfo else moment.replace(tzinfo=UTC)).timestamp()


def seconds_of(times: Any) -> Any:
    """POSIX seconds of datetimes, `datetime64`s or ISO 8601 texts. Numbers pass as they are."""
    array = np.asarray(times)
    if array.dtype.kind == "M":
        return (array - np.datetime64(0, "s")) / np.timedelta64(1, "s")
    if array.dtype.kind in "OU":
        return np.array([_one_s(time) for time in array.flat], float).reshape(array.shape)
    return array


def _one_s(time: Any) -> float:
    if isinstance(time, datetime):
        return to_seconds(time)
    if isinstance(time, str):
        with suppress(ValueError):
            return float(time)
        return parse_time_s(time)
    return seconds_of(time) if isinstance(time, np.datetime64) else time


def format_time(time_s: float) -> str:
    """A time in ISO 8601, ending in Z."""
    return to_datetime(time_s).isoformat().replace("+00:00", "Z")


def means_now(text: object) -> bool:
    """Whether a time was given as the word `now`. The caller knows which clock that is."""
    return isinstance(text, str) and text.strip().lower() == "now"


def parse_time_s(text: str) -> float:
    """The POSIX seconds of an ISO 8601 time. One with no zone is UTC."""
    try:
        return to_seconds(datetime.fromisoformat(text.upper().strip().removesuffix(" UTC")))
    except ValueError:
        raise InputError(f"{text[:40]!r} is not a time such as 2024-03-21T06:00:00Z.") from None
