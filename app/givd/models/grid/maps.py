"""A map on one thin shell, at any resolution, that reproduces a model's slant rays.

The map is the model's vertical TEC plus a smooth correction, fitted to the rays of trial users.
The number of trials does not grow with the resolution.
"""

import math

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import spsolve

from givd.gnss.arrays import Floats
from givd.gnss.geometry import Rays, wrap_longitude_deg
from givd.gnss.mapping import ThinShell
from givd.models.prediction import SIGMAS_PER_BOUND, Model

CORRECTION_STEP_DEG = 5.0
TRIALS_PER_KNOT = 16
LOWEST_ELEVATION_DEG = 10.0
# As shares of a typical knot's trials: the weight of a correction of zero, and that of
# equal corrections at neighbouring knots, without which the map would show the luck of the trials.
VERTICAL_WEIGHT = 0.02
SMOOTH_WEIGHT = 0.5
_LEAST_BOUND_TECU = 0.1

Axes = tuple[Floats, Floats]  # latitudes and longitudes in degrees, evenly rising


def fit_map(model: Model, epoch_s: float, axes: Axes, shell: ThinShell) -> tuple[Floats, Floats]:
    """TEC and its standard deviation in TECU, by latitude and longitude; NaN where unknown."""
    latitude_deg, longitude_deg = (part.ravel() for part in np.meshgrid(*axes, indexing="ij"))
    vertical = model.predict(Rays.of(epoch_s, latitude_deg, wrap_longitude_deg(longitude_deg)))
    knots = _knots(axes[0]), _knots(axes[1])
    from_knots = _bilinear(knots, latitude_deg, longitude_deg)

    rays = _trial_rays(axes, epoch_s, TRIALS_PER_KNOT * from_knots.shape[1])
    from_map = _bilinear(axes, *rays.pierce_points_deg(shell.height_km, shell.radius_km))
    on_map = np.flatnonzero(from_map @ vertical.ok.astype(float) > 1 - 1e-9)
    answer = model.predict(rays[on_map])
    from_map = from_map[on_map[answer.ok]]
    slant = shell.slant_factor(rays.elevation_deg[on_map[answer.ok]])
    gap_tecu = answer.stec_tecu[answer.ok] / slant - from_map @ np.nan_to_num(vertical.stec_tecu)
    # The rays that the model knows best count most.
    weight = (slant / np.maximum(answer.bound_tecu[answer.ok], _LEAST_BOUND_TECU)) ** 2

    design = from_map @ from_knots
    correction_tecu = _solve(design, gap_tecu, weight, _penalty(knots))
    misfit_tecu2 = (gap_tecu - design @ correction_tecu) ** 2
    knot_misfit_tecu2 = design.T @ (weight * misfit_tecu2) / (design.T @ weight).clip(1e-30)

    tec_tecu = (vertical.stec_tecu + from_knots @ correction_tecu).clip(0)
    variance_tecu2 = (vertical.bound_tecu / SIGMAS_PER_BOUND) ** 2 + from_knots @ knot_misfit_tecu2
    return tec_tecu.reshape(len(axes[0]), -1), np.sqrt(variance_tecu2).reshape(len(axes[0]), -1)


def _solve(
    design: sparse.csr_array, wanted: Floats, weight: Floats, penalty: sparse.csr_array
) -> Floats:
    normal = design.T @ sparse.diags_array(weight) @ design
    typical = max(normal.diagonal().mean(), 1e-9)
    return spsolve((normal + typical * penalty).tocsc(), design.T @ (weight * wanted))


def _penalty(knots: Axes) -> sparse.csr_array:
    north, east = (np.diff(np.eye(len(axis)), axis=0) for axis in knots)
    roughness = sparse.kronsum(east.T @ east, north.T @ north)
    return SMOOTH_WEIGHT * roughness + VERTICAL_WEIGHT * sparse.eye_array(roughness.shape[0])


def _knots(axis_deg: Floats) -> Floats:
    count = math.ceil(np.ptp(axis_deg) / CORRECTION_STEP_DEG) + 1
    return np.linspace(axis_deg[0], axis_deg[-1], min(count, len(axis_deg)))


def _trial_rays(axes: Axes, epoch_s: float, count: int) -> Rays:
    """From anywhere under the map, and more often low than high, as satellites are."""
    uniform = np.random.default_rng(0).uniform
    latitude_deg, longitude_deg = (uniform(axis[0], axis[-1], count) for axis in axes)
    elevation_deg = LOWEST_ELEVATION_DEG + (90 - LOWEST_ELEVATION_DEG) * uniform(size=count) ** 1.5
    azimuth_deg = uniform(0, 360, count)
    return Rays.of(
        epoch_s, latitude_deg, wrap_longitude_deg(longitude_deg), azimuth_deg, elevation_deg
    )


def _bilinear(axes: Axes, latitude_deg: Floats, longitude_deg: Floats) -> sparse.csr_array:
    """From values on the axes to values at the points. Off the axes, weights sum to under one."""
    middle_deg = axes[1].mean()
    rows, north = _linear(axes[0], latitude_deg)
    columns, east = _linear(axes[1], middle_deg + wrap_longitude_deg(longitude_deg - middle_deg))
    index = rows[:, :, None] * len(axes[1]) + columns[:, None, :]
    weight = north[:, :, None] * east[:, None, :]
    layout = weight.ravel(), index.ravel(), 4 * np.arange(len(index) + 1)
    return sparse.csr_array(layout, shape=(len(index), len(axes[0]) * len(axes[1])))


def _linear(axis_deg: Floats, at_deg: Floats) -> tuple[Floats, Floats]:
    """Each point's two neighbours on the axis, and their weights."""
    place = (at_deg - axis_deg[0]) / (axis_deg[1] - axis_deg[0])
    neighbours = np.floor(place).clip(0, len(axis_deg) - 2).astype(int)[:, None] + [0, 1]
    return neighbours, (1 - np.abs(place[:, None] - neighbours)).clip(0)
