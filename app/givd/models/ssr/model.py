"""The nowcast as an SSR VTEC message can carry it, answering rays as the message's users do."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from givd.errors import TooFewDataError
from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.geometry import Rays, unit_vectors
from givd.gnss.region import Region
from givd.models.coverage import CELLS, Coverage, cell_centres, cell_of
from givd.models.fit import Fit, FitInputs, Residuals
from givd.models.grid.interpolation import GRID_SHELL
from givd.models.grid.trials import MISFIT_MARGIN, trial_rays
from givd.models.nowcast.model import AnyNowcast
from givd.models.prediction import SIGMAS_PER_BOUND, Prediction, Status
from givd.models.robust import summarise
from givd.models.ssr.fitting import ONE_LAYER, SHAPES, LayerShape, fit_layers
from givd.models.ssr.layers import SphericalRays, SsrLayer, slant_tecu
from givd.models.window import Window

SAMPLING_S = 300
MAX_TRIALS = 1800  # whatever the region's size, so that a fit's cost is fixed
MIN_TRIALS = 20
MARGIN_DEG = 5.0  # users at the region's edge look beyond it
TRIAL_REACH_DEG = 4.0  # a trial sets the bound of the cells this near to its pierce point


@dataclass(frozen=True)
class SsrModel:
    """Only the layers and the quality are broadcast: the message has no room for the rest."""

    layers: tuple[SsrLayer, ...]
    quality_tecu: float  # vertical RMS error that a user of the network can expect
    coverage: Coverage
    bound_tecu: Floats  # vertical, for each covered cell; infinite where it must not be used
    one_layer: "SsrModel | None" = None  # fitted to the same rays; None in the first release's fits

    def predict(self, rays: Rays) -> Prediction:
        """Slant TEC by the SSR user's algorithm, with the bound of the pierce point's cell."""
        by_cell = np.full(CELLS, np.nan)
        by_cell[self.coverage.cells] = self.bound_tecu
        vertical_tecu = by_cell[cell_of(*rays.pierce_points_deg(GRID_SHELL.height_km))]
        bound_tecu = vertical_tecu * GRID_SHELL.slant_factor(rays.elevation_deg)
        usable, stec_tecu = np.isfinite(bound_tecu), np.zeros(len(rays))
        stec_tecu[usable] = slant_tecu(self.layers, SphericalRays.of(rays[usable]))
        return Prediction.of(stec_tecu, bound_tecu, usable, np.isinf(bound_tecu))


def fit_ssr(inputs: FitInputs) -> Fit:
    """Fits the layers to the valid nowcast's slant TEC on trial rays."""
    settings, now_s = inputs.settings.ssr, inputs.issued_at_s
    source = inputs.earlier.get("nowcast")
    if not source or source.valid_until_s <= now_s:
        raise TooFewDataError("there is no valid nowcast to fit the SSR layers to.")
    assert isinstance(source.model, AnyNowcast)
    window = Window.select(inputs, settings.window_s, SAMPLING_S, inputs.settings.nowcast.mask_deg)
    window, _ = window.debiased(inputs.biases)
    window.require(1, now_s)

    region = _widened(inputs.settings.region)
    rays, weight = trial_rays(region, now_s, settings.interval_s, window.rays)
    covered = source.model.coverage.contains(*rays.pierce_points_deg(GRID_SHELL.height_km))
    chosen = np.flatnonzero(covered)[:MAX_TRIALS]
    model = fit_to_model(source.model, rays[chosen], weight[chosen])

    fit = inputs.make_fit("ssr", model, _residuals(model, window, source))
    return replace(
        fit,
        valid_until_s=min(fit.valid_until_s, source.valid_until_s),
        biases_issued_at_s=source.biases_issued_at_s,
        newest_data_s=source.newest_data_s,
    )


def _widened(region: Region) -> Region:
    side_deg = min(MARGIN_DEG, (179 - region.width_deg) / 2)
    return Region(
        max(region.south_deg - MARGIN_DEG, -90),
        min(region.north_deg + MARGIN_DEG, 90),
        (region.west_deg - side_deg) % 360,
        (region.east_deg + side_deg) % 360,
    )


def fit_to_model(source: AnyNowcast | SsrModel, rays: Rays, weight: Floats) -> SsrModel:
    """Two layers, and one layer apart from them, each fitted to a model's answers on trial rays."""
    answer = source.predict(rays)
    if answer.ok.sum() < MIN_TRIALS:
        raise TooFewDataError("the nowcast answers too few rays in the region.")
    two, one = (
        _fit_shapes(shapes, source.coverage.cells, rays, weight, answer)
        for shapes in (SHAPES, ONE_LAYER)
    )
    return replace(two, one_layer=one)


def _fit_shapes(
    shapes: Sequence[LayerShape], cells: Ints, rays: Rays, weight: Floats, answer: Prediction
) -> SsrModel:
    ok = answer.ok
    trials = SphericalRays.of(rays[ok])
    layers, fitted_tecu = fit_layers(trials, answer.stec_tecu[ok], weight[ok], shapes)

    misfit_tecu = np.full(len(rays), np.nan)
    misfit_tecu[ok] = fitted_tecu - answer.stec_tecu[ok]
    slant = GRID_SHELL.slant_factor(rays.elevation_deg)
    needed_tecu = np.hypot(MISFIT_MARGIN * misfit_tecu, answer.bound_tecu) / slant
    error_tecu = np.hypot(misfit_tecu, answer.bound_tecu / SIGMAS_PER_BOUND) / slant
    quality_tecu = float(np.sqrt(np.average(error_tecu[ok] ** 2, weights=weight[ok])))
    bound_tecu = _cell_bounds_tecu(cells, rays, needed_tecu, answer.status == Status.DO_NOT_USE)
    known = ~np.isnan(bound_tecu)
    return SsrModel(layers, quality_tecu, Coverage(cells[known]), bound_tecu[known])


def _cell_bounds_tecu(cells: Ints, rays: Rays, needed_tecu: Floats, unusable: Bools) -> Floats:
    """The most that any trial near a cell needs; NaN if there is none."""
    pierce_deg = rays.pierce_points_deg(GRID_SHELL.height_km)
    near = cell_centres(cells) @ unit_vectors(*pierce_deg).T >= np.cos(np.radians(TRIAL_REACH_DEG))
    bound_tecu = np.fmax.reduce(np.where(near, needed_tecu, np.nan), axis=1)
    return np.where(np.isin(cells, cell_of(*pierce_deg)[unusable]), np.inf, bound_tecu)


def _residuals(model: SsrModel, window: Window, source: Fit) -> Residuals:
    """Against the newest observations, without the stations that the nowcast excluded."""
    residual_tecu = window.rows.stec_tecu - slant_tecu(model.layers, SphericalRays.of(window.rays))
    excluded = ~np.isin(window.station_names, source.stations)
    # Leave out the nowcast's outliers too, so that they cannot fail the fit's checks.
    nowcast = source.predict(window.rays)
    outlier = np.abs(window.rows.stec_tecu - nowcast.stec_tecu) > nowcast.bound_tecu
    return summarise(
        window, residual_tecu, nowcast.ok & ~outlier & ~excluded[window.station], excluded
    )
