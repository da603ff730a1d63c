"""Carries satellites' states on for some days: good to kilometres, so for look angles only.

The forces are the Earth's J2 and J22, the Sun and the Moon (Montenbruck and Gill, Satellite
Orbits, chapter 3). The Sun and Moon follow the Astronomical Almanac's low-precision formulae.
"""

import math
import threading
from collections.abc import Callable, Mapping

import numpy as np
from cachetools import LRUCache
from scipy.interpolate import CubicHermiteSpline

from givd.gnss.arrays import Floats
from givd.gnss.timescales import DAY_S, calendar_s, utc_to_gps_s

MAX_AGE_S = 7 * DAY_S

_GM_EARTH, _GM_SUN, _GM_MOON = 3.986004418e14, 1.32712440018e20, 4.9028e12  # m³/s²
_RADIUS_M = 6_378_137.0
_J2, _C22, _S22 = 1.08262668e-3, 1.5745e-6, -9.039e-7
_EARTH_RATE_RAD_S = 7.2921158553e-5
_J2000_S = calendar_s(2000, 1, 1, 12)
_STEP_S = 400.0
_DIFFERENCE_S = 0.25
_MAX_CACHED_PATHS = 400
_LOCK = threading.Lock()  # stations are levelled in threads, and share their orbits

# Amplitude (°), phase (°) and rate (° a century) of each periodic term of the Moon.
_MOON_LONGITUDE = (
    (6.29, 135.0, 477198.87),
    (-1.27, 259.3, -413335.36),
    (0.66, 235.7, 890534.22),
    (0.21, 269.9, 954397.74),
    (-0.19, 357.5, 35999.05),
    (-0.11, 186.5, 966404.03),
)
_MOON_LATITUDE = ((5.13, 93.3, 483202.02), (0.28, 228.2, 960400.89), (-0.28, 318.3, 6003.15))
_MOON_PARALLAX = (
    (0.0518, 225.0, 477198.87),
    (0.0095, 349.3, -413335.36),
    (0.0078, 325.7, 890534.22),
)


class Propagator:
    """Positions beyond the reach of some real orbits, from the nearest time that they know.

    `anchors` has, for each satellite, rows of two times: one from which ages are counted, and
    one near it at which `position_ecef_m` gives a good state.
    """

    def __init__(
        self, anchors: Mapping[str, Floats], position_ecef_m: Callable[[str, Floats], Floats]
    ) -> None:
        self._anchors = {name: rows for name, rows in anchors.items() if len(rows)}
        self._position_ecef_m = position_ecef_m
        self._paths = LRUCache[tuple[str, float, bool], Floats](_MAX_CACHED_PATHS)

    def age_s(self, satellite: str, time_s: Floats) -> Floats:
        """How far each time is from the real orbit; infinite past `MAX_AGE_S`."""
        if satellite not in self._anchors:
            return np.full(len(time_s), np.inf)
        age_s = np.abs(time_s - self._nearest(satellite, time_s)[:, 0])
        return np.where(age_s <= MAX_AGE_S, age_s, np.inf)

    def position_m(self, satellite: str, time_s: Floats) -> Floats:
        """Earth-fixed positions shaped (times, 3), at times whose age is finite."""
        position_m = np.full((len(time_s), 3), np.nan)
        start_s = self._nearest(satellite, time_s)[:, 1]
        for key in set(zip(start_s.tolist(), (time_s >= start_s).tolist())):
            own = (start_s == key[0]) & ((time_s >= start_s) == key[1])
            elapsed_s = utc_to_gps_s(time_s[own]) - utc_to_gps_s(key[0])
            path = self._path(satellite, *key, float(elapsed_s[np.argmax(np.abs(elapsed_s))]))
            if np.isfinite(path).all():
                first, last = (int(f(np.abs(elapsed_s)) // _STEP_S) for f in (np.min, np.max))
                steps = np.arange(first, last + 2)
                rate = path[steps, 3:] * (1 if key[1] else -1)
                spline = CubicHermiteSpline(steps * _STEP_S, path[steps, :3], rate)
                angle_rad = _sidereal_rad(key[0]) + _EARTH_RATE_RAD_S * elapsed_s
                position_m[own] = _turn(spline(np.abs(elapsed_s)).T, -angle_rad).T
        return position_m

    def _nearest(self, satellite: str, time_s: Floats) -> Floats:
        rows = self._anchors[satellite]
        return rows[np.searchsorted((rows[:-1, 0] + rows[1:, 0]) / 2, time_s)]

    def _path(self, satellite: str, start_s: float, is_forward: bool, elapsed_s: float) -> Floats:
        """Inertial states at every step. All satellites go together, since that costs no more."""
        key = satellite, start_s, is_forward
        steps = round((abs(elapsed_s) // DAY_S + 1) * DAY_S / _STEP_S) + 1
        with _LOCK:
            if len(path := self._paths.get(key, np.zeros(0))) > steps:
                return path
            wanted_s = np.array([start_s + elapsed_s])
            keys = [key] + [
                (
                    name,
                    at_s := float(self._nearest(name, wanted_s)[0, 1]),
                    bool(wanted_s[0] >= at_s),
                )
                for name in self._anchors
                if name != satellite
            ]
            keys = [own for own in keys if len(self._paths.get(own, ())) <= steps]
            states = np.array([self._state(name, at_s) for name, at_s, _ in keys]).T
            step_s = np.array([_STEP_S if forward else -_STEP_S for _, _, forward in keys])
            paths = _integrate(states, np.array([own[1] for own in keys]), step_s, steps)
            self._paths.update({own: paths[:, :, i].copy() for i, own in enumerate(keys)})
            return paths[:, :, 0]

    def _state(self, satellite: str, time_s: float) -> Floats:
        offset_s = np.array([-_DIFFERENCE_S, 0, _DIFFERENCE_S])
        angle_rad = _sidereal_rad(time_s) + _EARTH_RATE_RAD_S * offset_s
        before, at, after = _turn(
            self._position_ecef_m(satellite, time_s + offset_s).T, angle_rad
        ).T
        return np.r_[at, (after - before) / (2 * _DIFFERENCE_S)]


def _integrate(state: Floats, start_s: Floats, step_s: Floats, steps: int) -> Floats:
    """Fourth-order Runge-Kutta. The step is fixed so that no satellite depends on the others."""
    time_s = start_s + np.arange(2 * steps + 1)[:, None] * step_s / 2
    angle_rad, bodies_m = _sidereal_rad(time_s), np.array([_sun_m(time_s), _moon_m(time_s)])
    gm = np.array([_GM_SUN, _GM_MOON])[:, None, None]
    pull_on_earth = (gm[..., None] * bodies_m / _cubed_length(bodies_m)).sum(axis=0)
    cos, sin = np.cos(2 * angle_rad), np.sin(2 * angle_rad)
    c22, s22 = _C22 * cos - _S22 * sin, _C22 * sin + _S22 * cos

    def derivative(state: Floats, at: int) -> Floats:
        apart_m = bodies_m[:, :, at] - state[:3]
        tidal = (gm * apart_m / _cubed_length(apart_m)).sum(axis=0) - pull_on_earth[:, at]
        return np.concatenate([state[3:], _gravity(state[:3], c22[at], s22[at]) + tidal])

    path = [state]
    with np.errstate(all="ignore"):  # a damaged state gives a path that is not used
        for at in range(0, 2 * steps, 2):
            k1 = derivative(state, at)
            k2 = derivative(state + k1 * (step_s / 2), at + 1)
            k3 = derivative(state + k2 * (step_s / 2), at + 1)
            k4 = derivative(state + k3 * step_s, at + 2)
            path.append(state := state + (k1 + 2 * (k2 + k3) + k4) * (step_s / 6))
    return np.array(path)


def _cubed_length(vectors: Floats) -> Floats:
    squared = (vectors * vectors).sum(axis=1, keepdims=True)
    return np.asarray(squared * np.sqrt(squared))


def _gravity(position_m: Floats, c22: Floats, s22: Floats) -> Floats:
    """The gradient of GM/r + GM·R²·q/r⁵, where q is the quadratic form of degree two."""
    x, y, z = position_m
    r2 = x * x + y * y + z * z
    central = _GM_EARTH / (r2 * np.sqrt(r2))
    qx, qy, qz = _J2 * x + 6 * (c22 * x + s22 * y), _J2 * y + 6 * (s22 * x - c22 * y), -2 * _J2 * z
    scale = central * _RADIUS_M**2 / r2
    inward = central + 2.5 * scale * (qx * x + qy * y + qz * z) / r2
    return np.asarray(scale * np.array([qx, qy, qz]) - inward * position_m)


def _sidereal_rad(time_s: Floats | float) -> Floats:
    return np.asarray(math.radians(280.46061837) + _EARTH_RATE_RAD_S * (time_s - _J2000_S))


def _turn(vectors: Floats, angle_rad: Floats) -> Floats:
    x, y, z = vectors
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return np.array([x * cos - y * sin, x * sin + y * cos, z])


def _sun_m(time_s: Floats) -> Floats:
    days = (time_s - _J2000_S) / DAY_S
    anomaly = np.radians(357.528 + 0.9856003 * days)
    longitude_deg = 280.460 + 0.9856474 * days + 1.915 * np.sin(anomaly)
    distance_m = 1.495978707e11 * (1.00014 - 0.01671 * np.cos(anomaly))
    return _from_ecliptic(longitude_deg, np.zeros_like(days), distance_m)


def _moon_m(time_s: Floats) -> Floats:
    centuries = (time_s - _J2000_S) / (36_525 * DAY_S)
    longitude_deg, latitude_deg, parallax_deg = (
        np.sum([size * np.sin(np.radians(at + rate * centuries)) for size, at, rate in terms], 0)
        for terms in (_MOON_LONGITUDE, _MOON_LATITUDE, _MOON_PARALLAX)
    )
    distance_m = _RADIUS_M / np.radians(0.9508 + parallax_deg)
    return _from_ecliptic(218.32 + 481267.881 * centuries + longitude_deg, latitude_deg, distance_m)


def _from_ecliptic(longitude_deg: Floats, latitude_deg: Floats, distance_m: Floats) -> Floats:
    longitude, latitude = np.radians(longitude_deg), np.radians(latitude_deg)
    x, y = np.cos(latitude) * np.cos(longitude), np.cos(latitude) * np.sin(longitude)
    y, z, x = _turn(np.array([y, np.sin(latitude), x]), np.radians(23.436))
    return np.asarray(distance_m * np.array([x, y, z]))
