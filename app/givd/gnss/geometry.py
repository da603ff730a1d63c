"""Sites, rays and their pierce points, on the sphere and in the centred-dipole frame."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Self

import numpy as np
import pymap3d

from givd.gnss.arrays import Floats, Numbers, Selection
from givd.gnss.timescales import DAY_S, seconds_of

EARTH_RADIUS_KM = 6371.0

# The north geomagnetic pole from the IGRF-14 coefficients; 2030 is a prediction.
_POLE_YEARS = (2010, 2015, 2020, 2025, 2030)
_POLE_LATITUDES_DEG = (80.02, 80.31, 80.59, 80.79, 80.99)
_POLE_LONGITUDES_DEG = (-72.21, -72.61, -72.68, -72.76, -72.96)


@dataclass(frozen=True)
class Site:
    """A WGS 84 position."""

    latitude_deg: float
    longitude_deg: float
    height_m: float = 0.0

    @classmethod
    def from_ecef(cls, x_m: float, y_m: float, z_m: float) -> Self:
        """The geodetic position of an Earth-fixed one."""
        return cls(*(float(value) for value in pymap3d.ecef2geodetic(x_m, y_m, z_m)))

    @classmethod
    def on_ground(cls, x_m: float, y_m: float, z_m: float) -> Self | None:
        """As `from_ecef`, but None for a position that no station can have, such as 0 0 0."""
        return cls.from_ecef(x_m, y_m, z_m) if 6.3e6 < math.hypot(x_m, y_m, z_m) < 6.4e6 else None

    @property
    def ecef_m(self) -> Floats:
        """The Earth-centred, Earth-fixed x, y and z."""
        return np.array(pymap3d.geodetic2ecef(self.latitude_deg, self.longitude_deg, self.height_m))

    def look_angles_deg(self, target_ecef_m: Floats) -> tuple[Floats, Floats]:
        """Azimuth and elevation of positions shaped (…, 3)."""
        x_m, y_m, z_m = np.moveaxis(target_ecef_m - self.ecef_m, -1, 0)
        east, north, up = pymap3d.ecef2enuv(x_m, y_m, z_m, self.latitude_deg, self.longitude_deg)
        azimuth_deg = _wrap_360_deg(np.degrees(np.arctan2(east, north)))
        return azimuth_deg, np.degrees(np.arctan2(up, np.hypot(east, north)))


@dataclass(frozen=True)
class Rays:
    """Lines of sight from the ground, as columns of equal length."""

    time_s: Floats
    latitude_deg: Floats
    longitude_deg: Floats
    azimuth_deg: Floats
    elevation_deg: Floats

    @classmethod
    def of(
        cls,
        time_s: Numbers | datetime | np.datetime64 | str | Sequence[datetime | str],
        latitude_deg: Numbers,
        longitude_deg: Numbers,
        azimuth_deg: Numbers = 0.0,
        elevation_deg: Numbers = 90.0,
    ) -> Self:
        """Rays from any mix of scalars and columns; straight up unless told otherwise.

        A time is POSIX seconds, a datetime or ISO 8601 text; UTC if it has no zone.
        """
        columns = np.broadcast_arrays(
            seconds_of(time_s), latitude_deg, longitude_deg, azimuth_deg, elevation_deg
        )
        return cls(*(np.array(column, dtype=float, ndmin=1) for column in columns))

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: Selection) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    def pierce_points_deg(
        self, height_km: float, radius_km: float = EARTH_RADIUS_KM
    ) -> tuple[Floats, Floats]:
        """Latitude and longitude at which each ray crosses a spherical shell."""
        elevation = np.radians(self.elevation_deg)
        zenith_at_shell = np.arcsin(radius_km * np.cos(elevation) / (radius_km + height_km))
        distance_deg = np.degrees(np.pi / 2 - elevation - zenith_at_shell)
        return travel_deg(self.latitude_deg, self.longitude_deg, self.azimuth_deg, distance_deg)


def wrap_longitude_deg(longitude_deg: Numbers) -> Floats:
    """The same longitude in [−180, 180)."""
    return _wrap_360_deg(longitude_deg + 180.0) - 180.0


def _wrap_360_deg(angle_deg: Numbers) -> Floats:
    """Into [0, 360). Twice, because the remainder of a tiny negative angle rounds to 360."""
    return np.remainder(angle_deg, 360.0) % 360.0


def travel_deg(
    latitude_deg: Numbers, longitude_deg: Numbers, azimuth_deg: Numbers, distance_deg: Numbers
) -> tuple[Floats, Floats]:
    """The end of a great-circle arc; right across the poles and the date line too."""
    start, azimuth = np.radians(latitude_deg), np.radians(azimuth_deg)
    distance = np.radians(distance_deg)
    up, north = np.cos(distance), np.sin(distance) * np.cos(azimuth)
    east = np.sin(distance) * np.sin(azimuth)
    outward = np.cos(start) * up - np.sin(start) * north
    polar = np.sin(start) * up + np.cos(start) * north
    return (
        np.degrees(np.arctan2(polar, np.hypot(outward, east))),
        wrap_longitude_deg(longitude_deg + np.degrees(np.arctan2(east, outward))),
    )


def rotate_to_pole_deg(
    latitude_deg: Numbers,
    longitude_deg: Numbers,
    pole_latitude_deg: Numbers,
    pole_longitude_deg: Numbers,
) -> tuple[Floats, Floats]:
    """Colatitude and longitude about another pole. Longitude 0 runs due south from that pole."""
    latitude, pole = np.radians(latitude_deg), np.radians(pole_latitude_deg)
    offset = np.radians(longitude_deg - pole_longitude_deg)
    outward = np.cos(latitude) * np.cos(offset)
    x = np.sin(pole) * outward - np.cos(pole) * np.sin(latitude)
    y = np.cos(latitude) * np.sin(offset)
    z = np.cos(pole) * outward + np.sin(pole) * np.sin(latitude)
    return np.degrees(np.arctan2(np.hypot(x, y), z)), np.degrees(np.arctan2(y, x))


def unit_vectors(latitude_deg: Numbers, longitude_deg: Numbers) -> Floats:
    """Earth-fixed unit vectors, shaped (…, 3), of points on a sphere."""
    latitude, longitude = np.broadcast_arrays(np.radians(latitude_deg), np.radians(longitude_deg))
    across = np.cos(latitude)
    return np.stack([across * np.cos(longitude), across * np.sin(longitude), np.sin(latitude)], -1)


def dipole_pole_deg(time_s: float) -> tuple[float, float]:
    """Latitude and longitude of the pole, held at the table's ends outside its years."""
    year = 1970 + time_s / (365.2425 * DAY_S)
    return (
        round(float(np.interp(year, _POLE_YEARS, _POLE_LATITUDES_DEG)), 2),
        round(float(np.interp(year, _POLE_YEARS, _POLE_LONGITUDES_DEG)), 2),
    )
