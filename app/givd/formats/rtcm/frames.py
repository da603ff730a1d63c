"""RTCM 3 frames (RTCM 10403) and the time tags of their messages.

A frame is 0xD3, a 10-bit length, the payload and its CRC-24Q. A time tag counts within a week or a
day, so an approximate time is needed to resolve it.
"""

import re
from collections import Counter
from collections.abc import Iterator, Mapping
from functools import lru_cache

from givd.errors import InputError
from givd.formats.bits import crc24q
from givd.gnss.timescales import (
    BEIDOU_BEHIND_GPS_S,
    DAY_S,
    GPS_EPOCH_S,
    HOUR_S,
    WEEK_S,
    utc_to_gps_s,
)

_START = re.compile(rb"\xd3(?:[\x00-\x03]|\Z)")
_HEADER_BYTES = _CRC_BYTES = 3

Fields = Mapping[str, float]

MOSCOW_AHEAD_S = 3 * HOUR_S
UNKNOWN_DAY = 7


class Framer:
    """Finds the frames in bytes that arrive in pieces, and counts what lies between them."""

    def __init__(self, skipped: Counter[str]) -> None:
        self._skipped = skipped
        self._rest = b""

    def payloads(self, piece: bytes, *, is_last: bool = False) -> Iterator[bytes]:
        """The whole frames so far. After the last piece, nothing waits for more bytes."""
        data, used, at = self._rest + piece, 0, 0
        waiting = len(data)
        while match := _START.search(data, at):
            start = match.start()
            length = int.from_bytes(data[start + 1 : start + _HEADER_BYTES])
            end = start + _HEADER_BYTES + length + _CRC_BYTES
            if end > len(data) and not is_last:
                waiting = start
                break
            if end > len(data) or crc24q(data[start:end]):
                at = start + 1  # a real frame may begin inside the false one
                continue
            self._skip(start - used)
            used = at = end
            if length >= 2:  # casters send empty frames to keep a connection open
                yield data[start + _HEADER_BYTES : end - _CRC_BYTES]
        self._skip(waiting - used)
        self._rest = data[waiting:]

    def _skip(self, count: int) -> None:
        if count:
            self._skipped["bytes outside any valid frame"] += count


def message_number(payload: bytes) -> int:
    """DF002, the first 12 bits of a payload."""
    return int.from_bytes(payload[:2]) >> 4


def nearest_s(one_s: float, period_s: float, near_s: float) -> float:
    """Of the times a whole number of periods from `one_s`, the nearest to `near_s`."""
    return one_s + period_s * round((near_s - one_s) / period_s)


def behind_gps_s(system: str) -> int:
    """How far a system's time is behind GPS time. Not for GLONASS."""
    return BEIDOU_BEHIND_GPS_S if system == "C" else 0


def week_time_s(system: str, second_of_week: float, near_s: float) -> float:
    """The UTC of a system's second of week, in the week that puts it nearest to `near_s`."""
    if second_of_week >= WEEK_S:
        raise InputError("messages with an impossible time")
    gps_s = GPS_EPOCH_S + second_of_week + behind_gps_s(system)
    gps_s = nearest_s(gps_s, WEEK_S, near_s + _leap_s(near_s // DAY_S))
    return gps_s - _leap_s((gps_s - _leap_s(gps_s // DAY_S)) // DAY_S)


@lru_cache(maxsize=64)
def _leap_s(day: float) -> float:
    """GPS time minus UTC on a day. Asking NumPy for each message would cost more than its cells."""
    return float(utc_to_gps_s(day * DAY_S)) - day * DAY_S


def glonass_time_s(day_of_week: int, second_of_day: float, near_s: float) -> float:
    """The UTC of a GLONASS time tag, nearest to `near_s`.

    GLONASS keeps Moscow time, leap seconds included. Day 0 is Sunday, as was the GPS epoch.
    """
    if second_of_day >= DAY_S + 1:
        raise InputError("messages with an impossible time")
    time_s = GPS_EPOCH_S + day_of_week * DAY_S + second_of_day - MOSCOW_AHEAD_S
    return nearest_s(time_s, DAY_S if day_of_week == UNKNOWN_DAY else WEEK_S, near_s)
