"""Satellite positions from broadcast ephemerides: Keplerian elements and GLONASS state vectors."""

import math
from collections import Counter
from collections.abc import Iterable
from dataclasses import dataclass, fields
from functools import cached_property, partial
from itertools import groupby
from operator import attrgetter
from typing import Self, TypeAlias

import numpy as np

from givd.errors import InputError
from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.propagation import Propagator
from givd.gnss.timescales import (
    BEIDOU_BEHIND_GPS_S,
    GPS_EPOCH_S,
    HOUR_S,
    WEEK_S,
    format_time,
    gps_to_utc_s,
    utc_to_gps_s,
)

# Gravitational parameter (m³/s²) and Earth rotation (rad/s), as each system defines them.
_CONSTANTS = {
    "G": (3.986005e14, 7.2921151467e-5),
    "I": (3.986005e14, 7.2921151467e-5),
    "J": (3.986005e14, 7.2921151467e-5),
    "E": (3.986004418e14, 7.2921151467e-5),
    "C": (3.986004418e14, 7.292115e-5),
    "R": (3.986004418e14, 7.292115e-5),
}
_GLONASS_J2_M2 = 1.08262575e-3 * 6_378_136.0**2
_GEOSTATIONARY_TILT_RAD = np.radians(5.0)
_NEWTON_STEPS = 3  # under a millimetre up to an eccentricity of 0.3
_MAX_STEP_S = 900.0

# How far from its reference time an ephemeris serves. Directions stay within 0.01° that long.
KEPLER_REACH_S = 4 * HOUR_S
GLONASS_REACH_S = HOUR_S
GLONASS_CHANNELS = range(-7, 14)
_ORBIT_RADII_M = (2.0e7, 4.5e7)
_MAX_ECCENTRICITY = 0.3
_MAX_SPEED_M_S = 5000.0
_MAX_RATE_RAD_S = 1e-3
_MAX_DISAGREEMENT_M = 200e3
_SAME_ORBIT_M = 10e3
_MAX_MISLABELLED_S = 8 * HOUR_S  # a longer run may be a satellite that took over the name
_MAX_RUNS = 50  # the shortest runs beyond these are dropped untested


def is_beidou_geostationary(satellite: str) -> bool:
    """Whether the PRN is one of BeiDou's geostationary ones: 1 to 5, and from 59."""
    return satellite[0] == "C" and not 5 < int(satellite[1:]) < 59


def kepler_position_m(satellite: str, elements: Floats, age_s: Floats) -> Floats:
    """Earth-fixed positions `age_s` after toe (IS-GPS-200, table 20-IV).

    `elements` has a row for each orbital field of the ephemeris.
    """
    toe_s, sqrt_a, e, m0, delta_n, omega0, omega_dot, i0, i_dot, omega = elements[:10]
    cuc, cus, crc, crs, cic, cis = elements[10:]
    gm, earth_rate = _CONSTANTS[satellite[0]]
    a = sqrt_a * sqrt_a
    anomaly = _eccentric_anomaly(m0 + (np.sqrt(gm) / (a * sqrt_a) + delta_n) * age_s, e)
    cos_anomaly = np.cos(anomaly)
    latitude = omega + np.arctan2(np.sqrt(1 - e * e) * np.sin(anomaly), cos_anomaly - e)
    sin2, cos2 = np.sin(2 * latitude), np.cos(2 * latitude)
    latitude += cus * sin2 + cuc * cos2
    radius = a * (1 - e * cos_anomaly) + crs * sin2 + crc * cos2
    inclination = i0 + i_dot * age_s + cis * sin2 + cic * cos2
    node = omega0 + omega_dot * age_s - earth_rate * toe_s

    x, y_plane = radius * np.cos(latitude), radius * np.sin(latitude)
    y, z = y_plane * np.cos(inclination), y_plane * np.sin(inclination)
    if is_beidou_geostationary(satellite):  # its elements refer to a tilted plane
        x, y = _rotate(x, y, node)
        y, z = _rotate(y, z, _GEOSTATIONARY_TILT_RAD)
        node = 0.0
    return np.stack([*_rotate(x, y, node - earth_rate * age_s), z], axis=-1)


def _eccentric_anomaly(mean_anomaly: Floats, eccentricity: Floats) -> Floats:
    anomaly = mean_anomaly
    for _ in range(_NEWTON_STEPS):
        residual = anomaly - eccentricity * np.sin(anomaly) - mean_anomaly
        anomaly = anomaly - residual / (1 - eccentricity * np.cos(anomaly))
    return anomaly


def _rotate(u: Floats, v: Floats, angle_rad: Floats) -> tuple[Floats, Floats]:
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return u * cos - v * sin, u * sin + v * cos


def glonass_position_m(elements: Floats, age_s: Floats, reach_s: float) -> Floats:
    """PZ-90 positions `age_s` after tb, by fourth-order Runge-Kutta integration (GLONASS ICD).

    `elements` has nine rows: position, velocity and lunisolar acceleration.
    """
    steps = round(reach_s / _MAX_STEP_S)  # so that one time does not depend on the others
    state, lunisolar, step_s = elements[:6], elements[6:], age_s / steps
    for _ in range(steps):
        k1 = _state_derivative(state, lunisolar)
        k2 = _state_derivative(state + k1 * (step_s / 2), lunisolar)
        k3 = _state_derivative(state + k2 * (step_s / 2), lunisolar)
        k4 = _state_derivative(state + k3 * step_s, lunisolar)
        state = state + (k1 + 2 * (k2 + k3) + k4) * (step_s / 6)
    return state[:3].T


def _state_derivative(state: Floats, lunisolar: Floats) -> Floats:
    """Motion about an oblate Earth, in the Earth-fixed frame."""
    gm, earth_rate = _CONSTANTS["R"]
    x, y, z, vx, vy, vz = state
    r2 = x * x + y * y + z * z
    central = gm / (r2 * np.sqrt(r2))
    oblate = 1.5 * _GLONASS_J2_M2 * central / r2
    inward = central + oblate * (1 - 5 * z * z / r2)
    ax = (earth_rate**2 - inward) * x + 2 * earth_rate * vy + lunisolar[0]
    ay = (earth_rate**2 - inward) * y - 2 * earth_rate * vx + lunisolar[1]
    az = -(inward + 2 * oblate) * z + lunisolar[2]
    return np.array([vx, vy, vz, ax, ay, az])


@dataclass(frozen=True, slots=True)
class KeplerEphemeris:
    """GPS, NavIC, Galileo, BeiDou or QZSS. Angles are in radians, not semicircles."""

    satellite: str
    time_s: float  # the reference time, toe, in UTC: see `reference_time_s`
    toe_s: float  # as broadcast: seconds into the week of the system's own time
    sqrt_a: float  # in √m
    eccentricity: float
    m0_rad: float
    delta_n_rad_s: float
    omega0_rad: float
    omega_dot_rad_s: float
    i0_rad: float
    i_dot_rad_s: float
    omega_rad: float
    cuc_rad: float
    cus_rad: float
    crc_m: float
    crs_m: float
    cic_rad: float
    cis_rad: float
    is_healthy: bool = True

    @property
    def elements(self) -> tuple[float, ...]:
        """The orbital fields, from `toe_s` to `cis_rad`."""
        return _kepler_elements(self)

    @property
    def is_plausible(self) -> bool:
        """Whether the elements are finite and could be a navigation satellite's."""
        return (
            _ORBIT_RADII_M[0] < self.sqrt_a * abs(self.sqrt_a) < _ORBIT_RADII_M[1]
            and 0 <= self.eccentricity < _MAX_ECCENTRICITY
            and 0 <= self.toe_s <= WEEK_S
            and abs(self.i0_rad) <= 2 * math.pi
            and math.hypot(self.delta_n_rad_s, self.omega_dot_rad_s, self.i_dot_rad_s)
            < _MAX_RATE_RAD_S
            and math.hypot(*self.elements) < 2 * WEEK_S
            and math.isfinite(self.time_s)
        )


_kepler_elements = attrgetter(*(field.name for field in fields(KeplerEphemeris)[2:-1]))


@dataclass(frozen=True, slots=True)
class GlonassEphemeris:
    """A state in PZ-90, in metres, not kilometres."""

    satellite: str
    time_s: float  # the reference time, tb, in UTC
    position_m: tuple[float, float, float]
    velocity_m_s: tuple[float, float, float]
    acceleration_m_s2: tuple[float, float, float]  # from the Sun and the Moon
    channel: int
    is_healthy: bool = True

    @property
    def elements(self) -> tuple[float, ...]:
        """Position, velocity and lunisolar acceleration, as nine numbers."""
        return (*self.position_m, *self.velocity_m_s, *self.acceleration_m_s2)

    @property
    def is_plausible(self) -> bool:
        """Whether the state and the channel could be a GLONASS satellite's."""
        return (
            _ORBIT_RADII_M[0] < math.hypot(*self.position_m) < _ORBIT_RADII_M[1]
            and math.hypot(*self.velocity_m_s) < _MAX_SPEED_M_S
            and math.hypot(*self.acceleration_m_s2) < 1e-3
            and self.channel in GLONASS_CHANNELS
            and math.isfinite(self.time_s)
        )


Ephemeris: TypeAlias = KeplerEphemeris | GlonassEphemeris


def reference_time_s(system: str, toe_s: float, near_s: float) -> float:
    """The UTC of a second of week, in the week that puts it nearest to `near_s`.

    Broadcast week numbers roll over, and files get them wrong, so none is used.
    """
    first_s = GPS_EPOCH_S + toe_s + (BEIDOU_BEHIND_GPS_S if system == "C" else 0)
    return float(gps_to_utc_s(first_s + WEEK_S * round((near_s - first_s) / WEEK_S)))


@dataclass(frozen=True)
class _Series:
    """One satellite's ephemerides in time order, one for each reference time."""

    satellite: str
    ephemerides: list[Ephemeris]
    gps_s: Floats
    elements: Floats  # a column for each ephemeris

    @classmethod
    def of(cls, satellite: str, ephemerides: Iterable[Ephemeris]) -> Self:
        versions = _versions(ephemerides)
        undisputed = [own[-1] for own in versions if not _is_disputed(own)]
        series = cls.of_all(satellite, [_choose(own, undisputed) for own in versions])
        return series._without_mislabelled() if len(versions) > 2 else series

    @classmethod
    def of_all(cls, satellite: str, kept: list[Ephemeris]) -> Self:
        gps_s = utc_to_gps_s(np.array([e.time_s for e in kept], dtype=float))
        return cls(satellite, kept, gps_s, np.array([e.elements for e in kept]).T)

    def nearest(self, gps_s: Floats) -> Ints:
        return np.searchsorted((self.gps_s[:-1] + self.gps_s[1:]) / 2, gps_s)

    def position_m(self, index: Ints, gps_s: Floats, reach_s: float | None = None) -> Floats:
        """From the ephemeris at each index; NaN beyond its reach."""
        is_glonass = self.satellite[0] == "R"
        reach_s = reach_s or (GLONASS_REACH_S if is_glonass else KEPLER_REACH_S)
        position_m, age_s = np.full((len(gps_s), 3), np.nan), gps_s - self.gps_s[index]
        near = np.abs(age_s) <= reach_s
        elements = self.elements.take(index[near], axis=1)
        if is_glonass:
            position_m[near] = glonass_position_m(elements, age_s[near], reach_s)
        else:
            position_m[near] = kepler_position_m(self.satellite, elements, age_s[near])
        return position_m

    def _differ(self, one: Ints, other: Ints, reach_s: float | None = None) -> Bools:
        """Whether pairs of ephemerides are of different orbits, judged halfway between them."""
        middle_s = np.tile((self.gps_s[one] + self.gps_s[other]) / 2, 2)
        one_m, other_m = np.split(self.position_m(np.r_[one, other], middle_s, reach_s), 2)
        return np.linalg.norm(one_m - other_m, axis=1) > _MAX_DISAGREEMENT_M

    def _without_mislabelled(self) -> Self:
        """Drop each short run of ephemerides that the nearest of a longer run contradicts.

        Merged files hold hours of one GLONASS satellite under the name of another on its channel.
        """
        index = np.arange(len(self.gps_s))
        runs = np.split(index, np.flatnonzero(self._differ(index[:-1], index[1:])) + 1)
        kept, *shorter = sorted(runs, key=len, reverse=True)
        for run in shorter[:_MAX_RUNS]:
            nearest = kept[[np.argmin(np.abs(self.gps_s[kept] - self.gps_s[run[0]]))]]
            is_short = len(run) < len(kept) and np.ptp(self.gps_s[run]) < _MAX_MISLABELLED_S
            if not (is_short and self._differ(nearest, run[:1], _MAX_MISLABELLED_S)[0]):
                kept = np.union1d(kept, run)
        ephemerides = [self.ephemerides[i] for i in kept]
        return type(self)(self.satellite, ephemerides, self.gps_s[kept], self.elements[:, kept])


def _versions(ephemerides: Iterable[Ephemeris]) -> list[list[Ephemeris]]:
    """A satellite's plausible ephemerides for each reference time, with the preferred one last."""
    usable = (ephemeris for ephemeris in ephemerides if ephemeris.is_plausible)
    ordered = sorted(usable, key=attrgetter("time_s", "is_healthy"))
    return [list(own) for _, own in groupby(ordered, attrgetter("time_s"))]


def _sharing_a_time(ephemerides: list[Ephemeris]) -> list[Ephemeris]:
    count = Counter(ephemeris.time_s for ephemeris in ephemerides)
    return [ephemeris for ephemeris in ephemerides if count[ephemeris.time_s] > 1]


def _distances_m(versions: list[Ephemeris], other: Ephemeris) -> Floats:
    """How far each version puts the satellite from where another ephemeris does."""
    series = _Series.of_all(other.satellite, [*versions, other])
    middle_s = np.full(len(series.gps_s), series.gps_s[[0, -1]].mean())
    position_m = series.position_m(np.arange(len(middle_s)), middle_s, _MAX_MISLABELLED_S)
    return np.linalg.norm(position_m[:-1] - position_m[-1], axis=1)


_is_close = partial(math.isclose, rel_tol=1e-8)


def _is_disputed(versions: list[Ephemeris]) -> bool:
    # Merged files repeat an ephemeris with other rounding, and one part in 10⁸ is under a metre.
    last = versions[-1].elements
    if all(all(map(_is_close, e.elements, last)) for e in versions[:-1]):
        return False
    return bool(_distances_m(versions, versions[-1]).max() > _SAME_ORBIT_M)


def _choose(versions: list[Ephemeris], undisputed: list[Ephemeris]) -> Ephemeris:
    """Of different orbits with one reference time, the one that its neighbour bears out."""
    if not undisputed or not _is_disputed(versions):
        return versions[-1]
    neighbour = min(undisputed, key=lambda e: abs(e.time_s - versions[0].time_s))
    distance_m = _distances_m(versions, neighbour)
    agreeing = np.flatnonzero(distance_m <= distance_m.min() + _SAME_ORBIT_M / 2)
    return versions[agreeing[-1] if len(agreeing) else -1]


class BroadcastOrbits:
    """Each position from the ephemeris nearest in time.

    Of two with one reference time, the one that agrees with its neighbour wins, then a healthy
    one, then the later in the list. An unhealthy satellite still has a direction. Work is put off
    until a satellite is asked for, so a stream can build this anew with each message.
    """

    def __init__(
        self,
        ephemerides: Iterable[Ephemeris],
        reader_notes: Iterable[str] = (),
        refusal: InputError | None = None,
    ) -> None:
        self.ephemerides = tuple(ephemerides)
        self.reader_notes = list(reader_notes)
        self.refusal = refusal  # why a file gave no ephemeris
        self._by_satellite: dict[str, list[Ephemeris]] = {}
        self._series: dict[str, _Series] = {}
        for ephemeris in self.ephemerides:
            self._by_satellite.setdefault(ephemeris.satellite, []).append(ephemeris)

    @cached_property
    def notes(self) -> list[str]:
        """What the readers skipped, and where the ephemerides contradict each other."""
        disputed = [
            versions[0]
            for satellite in self.satellites
            for versions in _versions(_sharing_a_time(self._by_satellite[satellite]))
            if _is_disputed(versions)
        ]
        if not disputed:
            return self.reader_notes
        names = " ".join(dict.fromkeys(e.satellite for e in disputed))
        return [
            *self.reader_notes,
            f"different orbits share a reference time for {names}, first at "
            f"{format_time(min(e.time_s for e in disputed))}. The one that agrees with the "
            "ephemeris next to it is used; with no such ephemeris, the healthy or later one.",
        ]

    @property
    def satellites(self) -> list[str]:
        """The satellites that have any ephemeris, sorted."""
        return sorted(self._by_satellite)

    def position_ecef_m(self, satellite: str, time_s: Floats) -> Floats:
        """Positions shaped (times, 3); NaN where no ephemeris is near enough in time."""
        series, gps_s = self._series_of(satellite), utc_to_gps_s(time_s)
        if not series.ephemerides:
            return np.full((len(time_s), 3), np.nan)
        return series.position_m(series.nearest(gps_s), gps_s)

    def glonass_channel(self, satellite: str, time_s: float) -> int | None:
        """The frequency channel in the nearest ephemeris; None for other systems."""
        series = self._series_of(satellite)
        if not series.ephemerides:
            return None
        ephemeris = series.ephemerides[int(series.nearest(utc_to_gps_s(time_s)))]
        return ephemeris.channel if isinstance(ephemeris, GlonassEphemeris) else None

    def propagators(self, time_s: Floats) -> list[Propagator]:
        """One, which starts from each ephemeris's reference time."""
        return [self._propagator]

    @cached_property
    def _propagator(self) -> Propagator:
        anchors = {
            satellite: np.array([[e.time_s] * 2 for e in self._series_of(satellite).ephemerides])
            for satellite in self.satellites
        }
        return Propagator(anchors, self.position_ecef_m)

    def _series_of(self, satellite: str) -> _Series:
        if satellite not in self._series:
            self._series[satellite] = _Series.of(satellite, self._by_satellite.get(satellite, ()))
        return self._series[satellite]
