"""A single-shell grid that stands in for a richer model as well as one shell can.

Trial users across the region ask the model for their rays. The grid values are those from which
the receiver's own interpolation best reproduces the answers, and the bounds cover what it misses.
"""

import numpy as np
from scipy import sparse

from givd.gnss.arrays import Floats
from givd.gnss.geometry import Rays, rotate_to_pole_deg, travel_deg, unit_vectors
from givd.gnss.region import Region
from givd.models.grid.interpolation import GRID_SHELL, corner_weights
from givd.models.grid.model import Grid
from givd.models.prediction import Model, Status
from givd.models.settings import Cadence

TRIALS_PER_POINT = 20
LOWEST_ELEVATION_DEG = 5.0
UNTRACKED_MERIT = 0.25  # of a direction in which no station sees a satellite
USER_REACH_DEG = 4.0  # users are expected about this near to a station
# The true vertical value counts as this share of a typical grid point's trials.
VERTICAL_WEIGHT = 0.02
# The trials see only some of the directions in which users look.
MISFIT_MARGIN = 1.3


def fit_grid(model: Model, region: Region, issued_at_s: float, cadence: Cadence, sky: Rays) -> Grid:
    """`sky` is what the stations see now: users mostly see the same satellites."""
    epoch_s = issued_at_s + cadence.interval_s / 2
    vertical = Grid.sample(model, region, epoch_s)
    usable = vertical.status == Status.OK
    rays, merit = trial_rays(region, issued_at_s, cadence.interval_s, sky)
    pierce_deg = rays.pierce_points_deg(GRID_SHELL.height_km, GRID_SHELL.radius_km)
    corners = corner_weights(region, usable, *pierce_deg)
    rays, merit = rays[corners.covered], merit[corners.covered]
    answer = model.predict(rays)
    answered = np.flatnonzero(corners.covered)[answer.ok]
    index, weight = corners.index[answered], corners.weight[answered]
    slant = GRID_SHELL.slant_factor(rays.elevation_deg[answer.ok])
    wanted_tecu, merit = answer.stec_tecu[answer.ok] / slant, merit[answer.ok] * slant**2

    layout = weight.ravel(), index.ravel(), 4 * np.arange(len(index) + 1)
    design = sparse.csr_array(layout, shape=(len(index), len(usable)))
    normal = (design.T @ sparse.diags_array(merit) @ design).toarray()
    anchor = VERTICAL_WEIGHT * max(np.diag(normal).mean(), 1e-9)
    vtec_tecu = np.nan_to_num(vertical.vtec_tecu)
    right = design.T @ (merit * (wanted_tecu - design @ vtec_tecu))
    givd_tecu = (vtec_tecu + np.linalg.solve(normal + anchor * np.eye(len(normal)), right)).clip(0)

    # Every corner of a trial's cell covers that trial, so any mix of the corners does too.
    misfit_tecu = MISFIT_MARGIN * (design @ givd_tecu - wanted_tecu)
    needed_tecu = np.hypot(misfit_tecu, answer.bound_tecu[answer.ok] / slant)
    give_tecu = np.hypot(MISFIT_MARGIN * (givd_tecu - vtec_tecu), vertical.give_tecu)
    np.fmax.at(give_tecu, index, needed_tecu[:, None])
    givd_tecu, give_tecu = (np.where(usable, values, np.nan) for values in (givd_tecu, give_tecu))
    return Grid(region, epoch_s, vertical.vtec_tecu, givd_tecu, give_tecu, vertical.status)


def trial_rays(region: Region, start_s: float, span_s: float, sky: Rays) -> tuple[Rays, Floats]:
    """Rays that pierce the grid evenly, and how likely each is to be a user's."""
    latitudes_deg, longitudes_deg = region.axes_deg()
    count = TRIALS_PER_POINT * len(latitudes_deg) * len(longitudes_deg)
    north, east, turn, rise, when = _even_fractions(count, 5)
    latitude_deg = latitudes_deg[0] + north * np.ptp(latitudes_deg)
    longitude_deg = longitudes_deg[0] + east * np.ptp(longitudes_deg)

    # Half look along the ray of a station that pierces nearby, and half look anywhere.
    seen = unit_vectors(*sky.pierce_points_deg(GRID_SHELL.height_km))
    nearness = unit_vectors(latitude_deg, longitude_deg) @ seen.T
    choices = min(len(sky), max(len(sky) // 20, 8))
    nearest = np.argpartition(-nearness, choices - 1, axis=1)[:, :choices]
    like = nearest[np.arange(count), (turn * choices).astype(int)]
    anywhere = np.arange(count) % 2 == 0
    any_elevation_deg = LOWEST_ELEVATION_DEG + (90 - LOWEST_ELEVATION_DEG) * rise**1.5
    elevation_deg = np.where(anywhere, any_elevation_deg, sky.elevation_deg[like])
    azimuth_deg = np.where(anywhere, 360 * turn, sky.azimuth_deg[like])

    reach_deg = Rays.of(0, 0, 0, 0, elevation_deg).pierce_points_deg(GRID_SHELL.height_km)[0]
    user_deg = travel_deg(latitude_deg, longitude_deg, azimuth_deg + 180, reach_deg)
    _, from_south_deg = rotate_to_pole_deg(latitude_deg, longitude_deg, *user_deg)
    stations = np.unique(unit_vectors(sky.latitude_deg, sky.longitude_deg), axis=0)
    away_deg = np.degrees(np.arccos((unit_vectors(*user_deg) @ stations.T).max(axis=1).clip(-1, 1)))
    merit = np.where(anywhere, UNTRACKED_MERIT, 1.0) / (1 + (away_deg / USER_REACH_DEG) ** 2)
    return Rays.of(start_s + when * span_s, *user_deg, 180 - from_south_deg, elevation_deg), merit


def _even_fractions(count: int, dimensions: int) -> Floats:
    """Points that fill the unit cube evenly: multiples of square roots of primes."""
    return np.sqrt([2, 3, 5, 7, 11])[:dimensions, None] * np.arange(1.0, count + 1) % 1
