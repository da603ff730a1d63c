"""Fits one thin shell to a richer model's slant TEC: the broadcast grid, and maps for IONEX.

Both start from the model's vertical TEC. They add the correction, found by regularised weighted
least squares, with which bilinear interpolation best reproduces the model on trial rays.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from givd.gnss.arrays import Floats, Ints
from givd.gnss.geometry import Rays, wrap_longitude_deg
from givd.gnss.mapping import ThinShell
from givd.gnss.region import Region
from givd.models.grid.interpolation import GRID_SHELL, corner_weights
from givd.models.grid.model import Grid
from givd.models.grid.trials import MISFIT_MARGIN, Axes, trial_rays, uniform_trial_rays
from givd.models.prediction import SIGMAS_PER_BOUND, Model, Status
from givd.models.settings import Cadence

# Penalties, as shares of the weight of a typical node's trials.
VERTICAL_WEIGHT = 0.02  # on the correction itself, towards the model's vertical TEC
SMOOTH_WEIGHT = 0.5  # on a map's differences between knots, against the trials' sampling noise
# A map's correction has knots of its own, so the trials do not grow with the map's resolution.
CORRECTION_STEP_DEG = 5.0
TRIALS_PER_KNOT = 16
_MIN_BOUND_TECU = 0.1


def fit_grid(model: Model, region: Region, issued_at_s: float, cadence: Cadence, sky: Rays) -> Grid:
    """The GIVDs that best reproduce a model's rays, and GIVEs that cover the misfit.

    `sky` is what the stations see now: users mostly see the same satellites.
    """
    epoch_s = issued_at_s + cadence.interval_s / 2
    vertical = Grid.sample(model, region, epoch_s)
    usable = vertical.status == Status.OK
    rays, weight = trial_rays(region, issued_at_s, cadence.interval_s, sky)
    pierce_deg = rays.pierce_points_deg(GRID_SHELL.height_km, GRID_SHELL.radius_km)
    corners = corner_weights(region, usable, *pierce_deg)
    rays, weight = rays[corners.covered], weight[corners.covered]
    answer = model.predict(rays)
    answered = np.flatnonzero(corners.covered)[answer.ok]
    index = corners.index[answered]
    slant = GRID_SHELL.slant_factor(rays.elevation_deg[answer.ok])
    target_tecu, weight = answer.stec_tecu[answer.ok] / slant, weight[answer.ok] * slant**2

    design = _interpolation_matrix(index, corners.weight[answered], len(usable))
    vtec_tecu = np.nan_to_num(vertical.vtec_tecu)
    penalty = VERTICAL_WEIGHT * sparse.eye_array(len(usable))
    correction_tecu = _solve(design, target_tecu - design @ vtec_tecu, weight, penalty)
    givd_tecu = (vtec_tecu + correction_tecu).clip(0)

    # Every corner of a trial's cell covers that trial, so any mix of the corners does too.
    misfit_tecu = MISFIT_MARGIN * (design @ givd_tecu - target_tecu)
    needed_tecu = np.hypot(misfit_tecu, answer.bound_tecu[answer.ok] / slant)
    give_tecu = np.hypot(MISFIT_MARGIN * (givd_tecu - vtec_tecu), vertical.give_tecu)
    np.fmax.at(give_tecu, index, needed_tecu[:, None])
    givd_tecu, give_tecu = (np.where(usable, values, np.nan) for values in (givd_tecu, give_tecu))
    return Grid(region, epoch_s, vertical.vtec_tecu, givd_tecu, give_tecu, vertical.status)


def fit_map(model: Model, epoch_s: float, axes: Axes, shell: ThinShell) -> tuple[Floats, Floats]:
    """TEC and its standard deviation in TECU, by latitude and longitude; NaN where unknown."""
    latitude_deg, longitude_deg = (part.ravel() for part in np.meshgrid(*axes, indexing="ij"))
    vertical = model.predict(Rays.of(epoch_s, latitude_deg, wrap_longitude_deg(longitude_deg)))
    knots = _knots(axes[0]), _knots(axes[1])
    from_knots = _bilinear(knots, latitude_deg, longitude_deg)

    rays = uniform_trial_rays(axes, epoch_s, TRIALS_PER_KNOT * from_knots.shape[1])
    from_map = _bilinear(axes, *rays.pierce_points_deg(shell.height_km, shell.radius_km))
    on_map = np.flatnonzero(from_map @ vertical.ok.astype(float) > 1 - 1e-9)
    answer = model.predict(rays[on_map])
    from_map = from_map[on_map[answer.ok]]
    slant = shell.slant_factor(rays.elevation_deg[on_map[answer.ok]])
    excess_tecu = answer.stec_tecu[answer.ok] / slant - from_map @ np.nan_to_num(vertical.stec_tecu)
    # Inverse-variance weights, from the model's own bound.
    weight = (slant / np.maximum(answer.bound_tecu[answer.ok], _MIN_BOUND_TECU)) ** 2

    design = from_map @ from_knots
    correction_tecu = _solve(design, excess_tecu, weight, _map_penalty(knots))
    misfit_tecu2 = (excess_tecu - design @ correction_tecu) ** 2
    knot_misfit_tecu2 = design.T @ (weight * misfit_tecu2) / (design.T @ weight).clip(1e-30)

    tec_tecu = (vertical.stec_tecu + from_knots @ correction_tecu).clip(0)
    variance_tecu2 = (vertical.bound_tecu / SIGMAS_PER_BOUND) ** 2 + from_knots @ knot_misfit_tecu2
    return tec_tecu.reshape(len(axes[0]), -1), np.sqrt(variance_tecu2).reshape(len(axes[0]), -1)


def _solve(
    design: sparse.csr_array, excess_tecu: Floats, weight: Floats, penalty: sparse.csr_array
) -> Floats:
    """x = (AᵀWA + λP)⁻¹ AᵀW y, where λ is the mean diagonal of AᵀWA."""
    normal = design.T @ sparse.diags_array(weight) @ design
    typical = max(normal.diagonal().mean(), 1e-9)
    return spsolve((normal + typical * penalty).tocsc(), design.T @ (weight * excess_tecu))


def _interpolation_matrix(index: Ints, weight: Floats, nodes: int) -> sparse.csr_array:
    """A row for each point, from the indices and weights of its four corners."""
    layout = weight.ravel(), index.ravel(), 4 * np.arange(len(index) + 1)
    return sparse.csr_array(layout, shape=(len(index), nodes))


def _map_penalty(knots: Axes) -> sparse.csr_array:
    north, east = (np.diff(np.eye(len(axis)), axis=0) for axis in knots)
    roughness = sparse.kronsum(east.T @ east, north.T @ north)
    return SMOOTH_WEIGHT * roughness + VERTICAL_WEIGHT * sparse.eye_array(roughness.shape[0])


def _knots(axis_deg: Floats) -> Floats:
    count = math.ceil(np.ptp(axis_deg) / CORRECTION_STEP_DEG) + 1
    return np.linspace(axis_deg[0], axis_deg[-1], min(count, len(axis_deg)))


def _bilinear(axes: Axes, latitude_deg: Floats, longitude_deg: Floats) -> sparse.csr_array:
    """From values on the axes to values at the points. Off the axes, weights sum to under one."""
    middle_deg = axes[1].mean()
    rows, north = _linear(axes[0], latitude_deg)
    columns, east = _linear(axes[1], middle_deg + wrap_longitude_deg(longitude_deg - middle_deg))
    index = rows[:, :, None] * len(axes[1]) + columns[:, None, :]
    weight = north[:, :, None] * east[:, None, :]
    return _interpolation_matrix(index, weight, len(axes[0]) * len(axes[1]))


def _linear(axis_deg: Floats, at_deg: Floats) -> tuple[Ints, Floats]:
    """Each point's two neighbours on the axis, and their weights."""
    place = (at_deg - axis_deg[0]) / (axis_deg[1] - axis_deg[0])
    neighbours = np.floor(place).clip(0, len(axis_deg) - 2).astype(int)[:, None] + [0, 1]
    return neighbours, (1 - np.abs(place[:, None] - neighbours)).clip(0)
