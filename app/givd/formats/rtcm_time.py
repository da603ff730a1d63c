"""RTCM gives the time within a week or a day. A time nearby settles which."""

from givd.errors import InputError
from givd.gnss.timescales import (
    BEIDOU_BEHIND_GPS_S,
    DAY_S,
    GPS_EPOCH_S,
    HOUR_S,
    WEEK_S,
    gps_to_utc_s,
    utc_to_gps_s,
)

MOSCOW_AHEAD_S = 3 * HOUR_S
UNKNOWN_DAY = 7


def nearest_s(one_s: float, period_s: float, near_s: float) -> float:
    """Of the times a whole number of periods from `one_s`, the nearest to `near_s`."""
    return one_s + period_s * round((near_s - one_s) / period_s)


def behind_gps_s(system: str) -> int:
    return BEIDOU_BEHIND_GPS_S if system == "C" else 0


def week_time_s(system: str, second_of_week: float, near_s: float) -> float:
    if second_of_week >= WEEK_S:
        raise InputError("messages with an impossible time")
    gps_s = GPS_EPOCH_S + second_of_week + behind_gps_s(system)
    return float(gps_to_utc_s(nearest_s(gps_s, WEEK_S, float(utc_to_gps_s(near_s)))))


def glonass_time_s(day_of_week: int, second_of_day: float, near_s: float) -> float:
    """GLONASS keeps Moscow time, leap seconds included. Day 0 is Sunday, as was the GPS epoch."""
    if second_of_day >= DAY_S + 1:
        raise InputError("messages with an impossible time")
    time_s = GPS_EPOCH_S + day_of_week * DAY_S + second_of_day - MOSCOW_AHEAD_S
    return nearest_s(time_s, DAY_S if day_of_week == UNKNOWN_DAY else WEEK_S, near_s)
