"""The ephemeris messages of RTCM 10403: 1019, 1020, 1041, 1042, 1044, 1045 and 1046."""

import math
from typing import NamedTuple

from givd.errors import InputError
from givd.formats.rtcm.frames import UNKNOWN_DAY, Fields, glonass_time_s, week_time_s
from givd.gnss.broadcast import Ephemeris, GlonassEphemeris, KeplerEphemeris
from givd.gnss.timescales import DAY_S, GPS_EPOCH_S, HOUR_S, WEEK_S

GLONASS_MESSAGE = 1020
_GLONASS_INTERVAL_S = 900
_MAX_AHEAD_S = 366 * DAY_S  # how far a stream may lie ahead of the time it is said to be near
_SENT_AHEAD_S = 4 * HOUR_S

# The data field of each element of `KeplerEphemeris`, by system.
_ELEMENTS = {
    "toe_s": {"G": "DF093", "I": "DF537", "C": "DF505", "J": "DF442", "E": "DF304"},
    "sqrt_a": {"G": "DF092", "I": "DF539", "C": "DF504", "J": "DF441", "E": "DF303"},
    "eccentricity": {"G": "DF090", "I": "DF538", "C": "DF502", "J": "DF439", "E": "DF301"},
    "m0_rad": {"G": "DF088", "I": "DF536", "C": "DF500", "J": "DF437", "E": "DF299"},
    "delta_n_rad_s": {"G": "DF087", "I": "DF524", "C": "DF499", "J": "DF436", "E": "DF298"},
    "omega0_rad": {"G": "DF095", "I": "DF540", "C": "DF507", "J": "DF444", "E": "DF306"},
    "omega_dot_rad_s": {"G": "DF100", "I": "DF542", "C": "DF512", "J": "DF449", "E": "DF311"},
    "i0_rad": {"G": "DF097", "I": "DF543", "C": "DF509", "J": "DF446", "E": "DF308"},
    "i_dot_rad_s": {"G": "DF079", "I": "DF535", "C": "DF491", "J": "DF450", "E": "DF292"},
    "omega_rad": {"G": "DF099", "I": "DF541", "C": "DF511", "J": "DF448", "E": "DF310"},
    "cuc_rad": {"G": "DF089", "I": "DF529", "C": "DF501", "J": "DF438", "E": "DF300"},
    "cus_rad": {"G": "DF091", "I": "DF530", "C": "DF503", "J": "DF440", "E": "DF302"},
    "crc_m": {"G": "DF098", "I": "DF533", "C": "DF510", "J": "DF447", "E": "DF309"},
    "crs_m": {"G": "DF086", "I": "DF534", "C": "DF498", "J": "DF435", "E": "DF297"},
    "cic_rad": {"G": "DF094", "I": "DF531", "C": "DF506", "J": "DF443", "E": "DF305"},
    "cis_rad": {"G": "DF096", "I": "DF532", "C": "DF508", "J": "DF445", "E": "DF307"},
}
_IN_SEMICIRCLES = {
    "m0_rad",
    "delta_n_rad_s",
    "omega0_rad",
    "omega_dot_rad_s",
    "i0_rad",
    "i_dot_rad_s",
    "omega_rad",
}


class _Layout(NamedTuple):
    """A message's other data fields."""

    system: str
    prn: str
    health: str
    week: str
    week_bits: int
    first_week: int = 0  # the GPS week of the system's week 0


_LAYOUTS = {
    1019: _Layout("G", prn="DF009", health="DF102", week="DF076", week_bits=10),
    1041: _Layout("I", prn="DF516", health="DF527", week="DF517", week_bits=10),
    1042: _Layout("C", prn="DF488", health="DF515", week="DF489", week_bits=13, first_week=1356),
    1044: _Layout("J", prn="DF429", health="DF454", week="DF452", week_bits=10),
    1045: _Layout("E", prn="DF252", health="DF314", week="DF289", week_bits=12, first_week=1024),
    1046: _Layout("E", prn="DF252", health="DF287", week="DF289", week_bits=12, first_week=1024),
}
EPHEMERIS_MESSAGES = frozenset({GLONASS_MESSAGE, *_LAYOUTS})


def ephemeris_of(fields: Fields, near_s: float) -> Ephemeris:
    """The ephemeris in a message.

    It is dated by its own week number (GLONASS has none), so that a stale one stays stale.
    """
    decode = _glonass if fields["DF002"] == GLONASS_MESSAGE else _kepler
    ephemeris = decode(fields, near_s)
    if not ephemeris.is_plausible or ephemeris.satellite.endswith("00"):
        raise InputError("ephemerides that describe no orbit")
    return ephemeris


def _kepler(fields: Fields, near_s: float) -> KeplerEphemeris:
    layout = _LAYOUTS[int(fields["DF002"])]
    elements = {name: fields[field[layout.system]] for name, field in _ELEMENTS.items()}
    elements |= {name: math.pi * elements[name] for name in _IN_SEMICIRCLES}
    toe_s = elements["toe_s"]
    stated_s = GPS_EPOCH_S + (layout.first_week + fields[layout.week]) * WEEK_S + toe_s
    rollover_s = 2**layout.week_bits * WEEK_S
    stated_s += rollover_s * max(0, (near_s + _MAX_AHEAD_S - stated_s) // rollover_s)
    # The week is that of transmission, and Saturday's last ephemeris is for Sunday.
    if toe_s <= _SENT_AHEAD_S and abs(stated_s + WEEK_S - near_s) < DAY_S:
        stated_s += WEEK_S
    return KeplerEphemeris(
        satellite=f"{layout.system}{fields[layout.prn]:02d}",
        time_s=week_time_s(layout.system, toe_s, stated_s),
        is_healthy=not fields[layout.health],
        **elements,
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
