"""Trial rays: the simulated users on whose rays a simpler product is fitted to a richer model.

The broadcast grid, the IONEX maps and the SSR layers are all fitted this way.
"""

import numpy as np

from givd.gnss.arrays import Floats
from givd.gnss.geometry import (
    Rays,
    rotate_to_pole_deg,
    travel_deg,
    unit_vectors,
    wrap_longitude_deg,
)
from givd.gnss.region import Region
from givd.models.grid.interpolation import GRID_SHELL

TRIALS_PER_POINT = 20
MIN_ELEVATION_DEG = 5.0
MIN_MAP_ELEVATION_DEG = 10.0
UNTRACKED_WEIGHT = 0.25  # of a direction in which no station sees a satellite
USER_REACH_DEG = 4.0  # users are expected about this near to a station
# Inflates a product's misfit in its bound: the trials sample only some of the users' directions.
MISFIT_MARGIN = 1.3

Axes = tuple[Floats, Floats]  # latitudes and longitudes in degrees, evenly rising


def trial_rays(region: Region, start_s: float, span_s: float, sky: Rays) -> tuple[Rays, Floats]:
    """Rays that pierce the grid evenly, each weighted by how likely it is to be a user's.

    `sky` holds the rays that the stations observe now.
    """
    latitudes_deg, longitudes_deg = region.axes_deg()
    count = TRIALS_PER_POINT * len(latitudes_deg) * len(longitudes_deg)
    north, east, azimuth_fraction, elevation_fraction, time_fraction = _kronecker_sequence(count, 5)
    latitude_deg = latitudes_deg[0] + north * np.ptp(latitudes_deg)
    longitude_deg = longitudes_deg[0] + east * np.ptp(longitudes_deg)

    # Half look along the ray of a station that pierces nearby, and half look in any direction.
    seen = unit_vectors(*sky.pierce_points_deg(GRID_SHELL.height_km))
    cosine = unit_vectors(latitude_deg, longitude_deg) @ seen.T
    choices = min(len(sky), max(len(sky) // 20, 8))
    nearest = np.argpartition(-cosine, choices - 1, axis=1)[:, :choices]
    tracked_ray = nearest[np.arange(count), (azimuth_fraction * choices).astype(int)]
    untracked = np.arange(count) % 2 == 0
    any_elevation_deg = _elevation_deg(elevation_fraction, MIN_ELEVATION_DEG)
    elevation_deg = np.where(untracked, any_elevation_deg, sky.elevation_deg[tracked_ray])
    azimuth_deg = np.where(untracked, 360 * azimuth_fraction, sky.azimuth_deg[tracked_ray])

    central_angle_deg = Rays.of(0, 0, 0, 0, elevation_deg).pierce_points_deg(GRID_SHELL.height_km)[
        0
    ]
    user_deg = travel_deg(latitude_deg, longitude_deg, azimuth_deg + 180, central_angle_deg)
    _, from_south_deg = rotate_to_pole_deg(latitude_deg, longitude_deg, *user_deg)
    stations = np.unique(unit_vectors(sky.latitude_deg, sky.longitude_deg), axis=0)
    to_station_deg = np.degrees(
        np.arccos((unit_vectors(*user_deg) @ stations.T).max(axis=1).clip(-1, 1))
    )
    weight = np.where(untracked, UNTRACKED_WEIGHT, 1.0) / (
        1 + (to_station_deg / USER_REACH_DEG) ** 2
    )
    return Rays.of(
        start_s + time_fraction * span_s, *user_deg, 180 - from_south_deg, elevation_deg
    ), weight


def uniform_trial_rays(axes: Axes, epoch_s: float, count: int) -> Rays:
    """Rays from users spread uniformly under a map, in any direction. The seed is fixed."""
    uniform = np.random.default_rng(0).uniform
    latitude_deg, longitude_deg = (uniform(axis[0], axis[-1], count) for axis in axes)
    elevation_deg = _elevation_deg(uniform(size=count), MIN_MAP_ELEVATION_DEG)
    azimuth_deg = uniform(0, 360, count)
    return Rays.of(
        epoch_s, latitude_deg, wrap_longitude_deg(longitude_deg), azimuth_deg, elevation_deg
    )


def _elevation_deg(fraction: Floats, mask_deg: float) -> Floats:
    """From uniform fractions to elevations that are more often low than high, as satellites are."""
    return mask_deg + (90 - mask_deg) * fraction**1.5


def _kronecker_sequence(count: int, dimensions: int) -> Floats:
    """A low-discrepancy sequence in the unit cube: multiples of square roots of primes."""
    return np.sqrt([2, 3, 5, 7, 11])[:dimensions, None] * np.arange(1.0, count + 1) % 1
