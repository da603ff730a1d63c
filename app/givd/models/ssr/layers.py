"""The SSR user's algorithm: thin layers of Sun-fixed harmonics over a sphere of 6370 km."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cache
from typing import NamedTuple, Self

import numpy as np
import pymap3d

from givd.gnss.arrays import Floats, Ints, Numbers
from givd.gnss.geometry import Rays, travel_deg
from givd.gnss.timescales import DAY_S, HOUR_S, utc_to_gps_s
from givd.models.harmonic import basis as harmonics

RADIUS_KM = 6370.0
PEAK_LOCAL_TIME_S = 14 * HOUR_S  # where the Sun-fixed longitude is zero


class Crossings(NamedTuple):
    latitude_deg: Floats
    sun_longitude_deg: Floats
    slant_factor: Floats


@dataclass(frozen=True)
class SphericalRays:
    """Rays whose latitude and look angles are geocentric, from a height above the sphere."""

    rays: Rays
    height_km: Numbers = 0.0

    @classmethod
    def of(cls, rays: Rays) -> Self:
        """From rays that start on the WGS 84 ellipsoid."""
        x_m, _, z_m = pymap3d.geodetic2ecef(rays.latitude_deg, 0.0, 0.0)
        latitude_deg = np.degrees(np.arctan2(z_m, x_m))
        tilt = np.radians(rays.latitude_deg - latitude_deg)
        azimuth, elevation = np.radians(rays.azimuth_deg), np.radians(rays.elevation_deg)
        east, north = np.cos(elevation) * np.sin(azimuth), np.cos(elevation) * np.cos(azimuth)
        up = np.sin(elevation)
        north, up = (
            north * np.cos(tilt) + up * np.sin(tilt),
            up * np.cos(tilt) - north * np.sin(tilt),
        )
        spherical = replace(
            rays,
            latitude_deg=latitude_deg,
            azimuth_deg=np.degrees(np.arctan2(east, north)),
            elevation_deg=np.degrees(np.arctan2(up, np.hypot(east, north))),
        )
        return cls(spherical, np.hypot(x_m, z_m) / 1000 - RADIUS_KM)

    def cross(self, layer_height_km: float) -> Crossings:
        """Each ray's pierce point on a layer, in the Sun-fixed frame, and its slant factor."""
        rays, elevation = self.rays, np.radians(self.rays.elevation_deg)
        nearest_km = (RADIUS_KM + self.height_km) * np.cos(elevation)
        zenith = np.arcsin(nearest_km / (RADIUS_KM + layer_height_km))
        arc_deg = np.degrees(np.pi / 2 - elevation - zenith)
        latitude_deg, longitude_deg = travel_deg(
            rays.latitude_deg, rays.longitude_deg, rays.azimuth_deg, arc_deg
        )
        turn_deg = 360 * (utc_to_gps_s(rays.time_s) % DAY_S - PEAK_LOCAL_TIME_S) / DAY_S
        return Crossings(latitude_deg, longitude_deg + turn_deg, 1 / np.cos(zenith))


@cache
def message_terms(degree: int, order: int) -> Ints:
    """Where each of a message's coefficients stands in `harmonics.terms`."""
    terms = harmonics.terms(degree)
    kept = [i for i, term in enumerate(terms) if term.order <= order]
    return np.array(sorted(kept, key=lambda i: terms[i][::-1]))


def layer_basis(latitude_deg: Floats, sun_longitude_deg: Floats, degree: int, order: int) -> Floats:
    """The harmonics at some points, with a column per coefficient in the message's order."""
    columns = harmonics.basis(90 - latitude_deg, sun_longitude_deg, degree).T
    return columns[message_terms(degree, order)].T


@dataclass(frozen=True)
class SsrLayer:
    height_km: float
    degree: int
    order: int
    coefficients_tecu: Floats  # as sent: all cosines and then all sines, by order and then degree

    def stec_tecu(self, rays: SphericalRays) -> Floats:
        """This layer's slant TEC. Negative vertical TEC counts as zero."""
        latitude_deg, sun_longitude_deg, slant_factor = rays.cross(self.height_km)
        basis = layer_basis(latitude_deg, sun_longitude_deg, self.degree, self.order)
        return slant_factor * np.maximum(basis @ self.coefficients_tecu, 0.0)


def slant_tecu(layers: Iterable[SsrLayer], rays: SphericalRays) -> Floats:
    """Slant TEC, summed over the layers."""
    return np.sum([layer.stec_tecu(rays) for layer in layers], axis=0)
