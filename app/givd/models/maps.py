"""Maps of vertical TEC, its sigma, its layers and ROTI, from nowcasts or the final model."""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.interpolate import make_interp_spline
from scipy.ndimage import uniform_filter

from givd.gnss.arrays import Floats, Ints
from givd.gnss.geometry import Rays, wrap_longitude_deg
from givd.gnss.region import Region
from givd.models.grid.interpolation import GRID_SHELL
from givd.models.nowcast.irregularities import roti_tecu_per_min
from givd.models.nowcast.kernel import MEAN_SHELL, usual_terms
from givd.models.nowcast.model import AnyNowcast, Nowcast, TiledNowcast
from givd.models.nowcast.tiles import tile_weights
from givd.models.prediction import SIGMAS_PER_BOUND
from givd.models.window import Window

MAP_STEP_S, MAP_STEP_DEG = 300, 0.5
ROTI_MASK_DEG, ROTI_SPAN_S, ROTI_REACH_DEG = 20.0, 360.0, 1.0
# A layer is computed at knots this close, in units of its shortest scales, and splined between.
_KNOTS_PER_SCALE_DEG, _KNOTS_PER_SCALE_S = 3.0, 8.0
_MAX_KNOT_STEP_DEG, _MAX_KNOT_STEP_S = 2.5, 900.0

Values = NDArray[np.float32]
Axes = tuple[Floats, Floats, Floats]  # time, latitude and longitude


@dataclass(frozen=True)
class Maps:
    """Arrays are (time, latitude, longitude), and NaN where the stations did not see."""

    time_s: Floats
    latitude_deg: Floats
    longitude_deg: Floats  # rising, past 180° if need be
    heights_km: Floats
    vtec_tecu: Values
    sigma_tecu: Values
    layers_tecu: Values  # (time, height, latitude, longitude); they sum to `vtec_tecu` if positive
    roti_tecu_per_min: Values

    @classmethod
    def blank(
        cls,
        time_s: Floats,
        region: Region,
        shells_km: tuple[float, ...],
        step_deg: float = MAP_STEP_DEG,
    ) -> Self:
        """To be filled by `draw` and `draw_roti`. `shells_km` are the nowcast's settings'."""
        latitude_deg, longitude_deg = region.axes_deg(step_deg)
        latitude_deg = latitude_deg[np.abs(latitude_deg) <= 90]
        heights_km = np.unique([term.height_km for term in usual_terms(shells_km)])
        plane = len(latitude_deg), len(longitude_deg)
        vtec, sigma, roti = np.full((3, len(time_s), *plane), np.nan, np.float32)
        layers = np.full((len(time_s), len(heights_km), *plane), np.nan, np.float32)
        return cls(time_s, latitude_deg, longitude_deg, heights_km, vtec, sigma, layers, roti)

    def draw(self, epochs: Ints, shares: list[tuple[AnyNowcast, Floats]]) -> None:
        """Fill some consecutive epochs with the mean of models, each weighted at each epoch."""
        place_deg = np.meshgrid(self.latitude_deg, self.longitude_deg, indexing="ij")
        total = np.zeros((len(epochs), len(self.heights_km) + 1, *place_deg[0].shape))
        weights, covered = np.zeros(len(epochs)), np.zeros(total[:, 0].shape, bool)
        for model, weight in shares:
            for part, share in _parts(model, *place_deg):
                rows, columns = (_extent(share.any(axis=axis)) for axis in (1, 0))
                axes = self.time_s[epochs], self.latitude_deg[rows], self.longitude_deg[columns]
                own = weight[:, None, None, None] * share[rows, columns]
                total[..., rows, columns] += own * _sample(part, axes, self.heights_km)
            covered |= model.coverage.contains(*place_deg) & (weight > 0)[:, None, None]
            weights += weight
        total = np.where(covered[:, None], total / weights.clip(1e-12)[:, None, None, None], np.nan)
        self.layers_tecu[epochs], self.sigma_tecu[epochs] = total[:, :-1], total[:, -1]
        self.vtec_tecu[epochs] = total[:, :-1].sum(axis=1).clip(0)

    def draw_roti(self, minutes: Window) -> None:
        """From rows a minute apart: the mean slant ROTI of the rays that pierce within a degree."""
        minutes = minutes[minutes.rows.elevation_deg >= ROTI_MASK_DEG]
        order = np.argsort(minutes.rows.time_s, kind="stable")
        spans_s = self.time_s[:, None] + [-ROTI_SPAN_S / 2, ROTI_SPAN_S / 2]
        step_deg = self.longitude_deg[1] - self.longitude_deg[0]
        edges_deg = [
            np.append(axis, axis[-1] + step_deg) - step_deg / 2
            for axis in (self.latitude_deg, self.longitude_deg)
        ]
        size = 2 * round(ROTI_REACH_DEG / step_deg) + 1
        for epoch, (first, end) in enumerate(np.searchsorted(minutes.rows.time_s[order], spans_s)):
            if first == end:
                continue
            near = minutes[np.sort(order[first:end])]
            roti = roti_tecu_per_min(near)
            count = np.bincount(near.rows.link)
            middle = (np.cumsum(count) - 1 - count // 2)[roti > 0]
            north_deg, east_deg = near.rays[middle].pierce_points_deg(GRID_SHELL.height_km)
            east_deg = edges_deg[1][0] + (east_deg - edges_deg[1][0]) % 360
            total, rays = (
                uniform_filter(np.histogram2d(north_deg, east_deg, edges_deg, weights=w)[0], size)
                for w in (roti[roti > 0], None)
            )
            seen = rays > 0.5 / size**2
            self.roti_tecu_per_min[epoch][seen] = total[seen] / rays[seen]

    def __getitem__(self, epochs: slice | Ints) -> Self:
        names = "time_s", "vtec_tecu", "sigma_tecu", "layers_tecu", "roti_tecu_per_min"
        return replace(self, **{name: getattr(self, name)[epochs] for name in names})


def _parts(
    model: AnyNowcast, latitude_deg: Floats, longitude_deg: Floats
) -> list[tuple[Nowcast, Floats]]:
    """Each tile is splined apart, since their layers may differ where their sums agree."""
    if not isinstance(model, TiledNowcast):
        return [(model, np.ones(latitude_deg.shape))]
    weights = tile_weights(model.tiles, latitude_deg, longitude_deg)
    return [(part, weight) for part, weight in zip(model.parts, weights) if weight.any()]


def _extent(is_used: ArrayLike) -> slice:
    used = np.flatnonzero(is_used)
    return slice(used[0], used[-1] + 1)


def _sample(model: Nowcast, axes: Axes, heights_km: Floats) -> Floats:
    """Shaped (time, heights + 1, latitude, longitude): the layers, and then the sigma.

    Each of the model's shells goes to the nearest height, and its prior mean to the peak's.
    """
    stack = np.zeros((len(axes[0]), len(heights_km) + 1, len(axes[1]), len(axes[2])))
    for height_km in sorted({term.height_km for term in model.terms}):
        own = [term for term in model.terms if term.height_km == height_km]
        step_deg = min(term.latitude_scale_deg for term in own) / _KNOTS_PER_SCALE_DEG
        step_s = min(term.time_scale_s for term in own) / _KNOTS_PER_SCALE_S
        rays, splines = _knots(axes, step_s, step_deg, 3)
        layer = np.abs(heights_km - height_km).argmin()
        stack[:, layer] += _between(model.shell_vtec_tecu(height_km, rays), splines)
    stack[:, np.abs(heights_km - MEAN_SHELL.height_km).argmin()] += model.kernel.level_tecu
    rays, lines = _knots(axes, _MAX_KNOT_STEP_S, _MAX_KNOT_STEP_DEG, 1)
    stack[:, -1] = _between(model.estimate(rays)[1], lines) / SIGMAS_PER_BOUND
    return stack


def _knots(axes: Axes, step_s: float, step_deg: float, degree: int) -> tuple[Rays, list[Floats]]:
    """Vertical rays at knots that span the axes, and the matrix from knots to each axis."""
    steps = min(step_s, _MAX_KNOT_STEP_S), *[min(step_deg, _MAX_KNOT_STEP_DEG)] * 2
    knots, matrices = [], list[Floats]()
    for axis, step in zip(axes, steps):
        count = min(math.ceil(np.ptp(axis) / step) + 1, len(axis))
        knots.append(axis if count == len(axis) else np.linspace(axis[0], axis[-1], count))
        matrix = np.eye(count)
        if count < len(axis):
            matrix = make_interp_spline(knots[-1], matrix, min(degree, count - 1))(axis)
        matrices.append(matrix)
    time_s, latitude_deg, longitude_deg = (c.ravel() for c in np.meshgrid(*knots, indexing="ij"))
    return Rays.of(time_s, latitude_deg, wrap_longitude_deg(longitude_deg)), matrices


def _between(at_knots: Floats, matrices: list[Floats]) -> Floats:
    in_time, north, east = matrices
    values = at_knots.reshape([matrix.shape[1] for matrix in matrices])
    return np.tensordot(in_time, north @ values @ east.T, axes=1)
