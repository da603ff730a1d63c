"""RTCM's ephemeris messages: 1019, 1020, 1041, 1042, 1044, 1045 and 1046."""

import math
from collections.abc import Mapping
from typing import NamedTuple

from givd.errors import InputError
from givd.formats.rtcm.frames import UNKNOWN_DAY, glonass_time_s, week_time_s
from givd.gnss.broadcast import Ephemeris, GlonassEphemeris, KeplerEphemeris
from givd.gnss.timescales import DAY_S, GPS_EPOCH_S, HOUR_S, WEEK_S

GLONASS_MESSAGE = 1020
_GLONASS_INTERVAL_S = 900
_FUTURE_S = 366 * DAY_S  # how far a stream may lie ahead of the time it is said to be near
_SENT_AHEAD_S = 4 * HOUR_S


class _Layout(NamedTuple):
    """The numbers of a message's data fields."""

    system: str
    satellite: int
    health: int
    week: int
    week_bits: int
    first_week: int  # the GPS week of the system's week 0
    # toe, √A, e; in semicircles M0, Δn, Ω0, Ω̇, i0, i̇, ω; then Cuc, Cus, Crc, Crs, Cic, Cis
    elements: str


_GALILEO = "304 303 301 299 298 306 311 308 292 310 300 302 309 297 305 307"
_LAYOUTS = {
    1019: _Layout("G", 9, 102, 76, 10, 0, "93 92 90 88 87 95 100 97 79 99 89 91 98 86 94 96"),
    1041: _Layout(
        "I", 516, 527, 517, 10, 0, "537 539 538 536 524 540 542 543 535 541 529 530 533 534 531 532"
    ),
    1042: _Layout(
        "C",
        488,
        515,
        489,
        13,
        1356,
        "505 504 502 500 499 507 512 509 491 511 501 503 510 498 506 508",
    ),
    1044: _Layout(
        "J", 429, 454, 452, 10, 0, "442 441 439 437 436 444 449 446 450 448 438 440 447 435 443 445"
    ),
    1045: _Layout("E", 252, 314, 289, 12, 1024, _GALILEO),
    1046: _Layout("E", 252, 287, 289, 12, 1024, _GALILEO),
}
EPHEMERIS_MESSAGES = frozenset({GLONASS_MESSAGE, *_LAYOUTS})

Fields = Mapping[str, float]


def ephemeris_of(fields: Fields, near_s: float) -> Ephemeris:
    """Dated by its own week number (GLONASS has none), so that a stale one stays stale."""
    decode = _glonass if fields["DF002"] == GLONASS_MESSAGE else _kepler
    ephemeris = decode(fields, near_s)
    if not ephemeris.is_plausible or ephemeris.satellite.endswith("00"):
        raise InputError("ephemerides that describe no orbit")
    return ephemeris


def _kepler(fields: Fields, near_s: float) -> KeplerEphemeris:
    def value(number: int) -> float:
        return fields[f"DF{number:03d}"]

    layout = _LAYOUTS[int(fields["DF002"])]
    toe_s, sqrt_a, eccentricity, *rest = (value(int(n)) for n in layout.elements.split())
    stated_s = GPS_EPOCH_S + (layout.first_week + value(layout.week)) * WEEK_S + toe_s
    era_s = 2**layout.week_bits * WEEK_S
    stated_s += era_s * max(0, (near_s + _FUTURE_S - stated_s) // era_s)
    # The week is that of transmission, and Saturday's last ephemeris is for Sunday.
    if toe_s <= _SENT_AHEAD_S and abs(stated_s + WEEK_S - near_s) < DAY_S:
        stated_s += WEEK_S
    m0, delta_n, omega0, omega_dot, i0, i_dot, omega = (math.pi * angle for angle in rest[:7])
    cuc, cus, crc, crs, cic, cis = rest[7:]
    return KeplerEphemeris(
        f"{layout.system}{value(layout.satellite):02d}",
        week_time_s(layout.system, toe_s, stated_s),
        *(toe_s, sqrt_a, eccentricity, m0, delta_n, omega0, omega_dot, i0, i_dot, omega),
        *(cuc, cus, crc, crs, cic, cis),
        is_healthy=not value(layout.health),
    )


def _glonass(fields: Fields, near_s: float) -> GlonassEphemeris:
    def vector_m(first: int) -> tuple[float, float, float]:
        x_km, y_km, z_km = (fields[f"DF{first + 3 * axis}"] for axis in range(3))
        return 1000 * x_km, 1000 * y_km, 1000 * z_km

    second_of_day = fields["DF110"] * _GLONASS_INTERVAL_S
    return GlonassEphemeris(
        f"R{fields['DF038']:02d}",
        glonass_time_s(UNKNOWN_DAY, second_of_day, near_s),
        position_m=vector_m(112),
        velocity_m_s=vector_m(111),
        acceleration_m_s2=vector_m(113),
        channel=int(fields["DF040"]) - 7,
        is_healthy=not fields["DF108"],
    )
