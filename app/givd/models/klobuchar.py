"""Klobuchar coefficients for the coming hour from observations, or for a day from a map."""

import numpy as np

from givd.errors import TooFewDataError
from givd.gnss.arrays import Bools, Floats, rms
from givd.gnss.geometry import Rays
from givd.gnss.timescales import HOUR_S
from givd.models.broadcast_klobuchar import obliquity
from givd.models.coverage import Coverage
from givd.models.fit import Fit, FitInputs
from givd.models.harmonic_model import CHANGE_PER_HOUR, MIN_SIGMA_TECU, RESIDUAL_MARGIN, Misfit
from givd.models.klobuchar_model import HEIGHT_KM, KlobucharModel
from givd.models.klobuchar_search import KlobucharSearch, KlobucharSolution
from givd.models.robust import fit_robustly, summarise
from givd.models.window import Window

SAMPLING_S = 900
RECENT_S = HOUR_S
# The weight of all the older rows together, against the last hour's. They keep the curve
# sensible at other times of day, for a receiver that holds a set past its validity.
OLDER_SHARE = 0.2
MIN_ROWS = 16
MOST_ROWS = 1200  # of each age; eight coefficients gain nothing from more


def fit_klobuchar(inputs: FitInputs) -> Fit:
    settings, end_s = inputs.settings.klobuchar, inputs.issued_at_s
    window = Window.select(inputs, settings.window_s, SAMPLING_S, settings.mask_deg)
    window, bias_sigma_tecu = window.debiased(inputs.biases)
    recent = window.rays.time_s > end_s - RECENT_S
    window[recent].require(MIN_ROWS, end_s)
    kept = _thinned(recent) | _thinned(~recent)
    window, bias_sigma_tecu, recent = window[kept], bias_sigma_tecu[kept], recent[kept]
    rays, stec_tecu = window.rays, window.rows.stec_tecu
    slant, search = obliquity(rays.elevation_deg), KlobucharSearch(rays, stec_tecu)

    def favour_recent(weight: Floats) -> Floats:
        total = np.bincount(recent, weight)[recent.astype(int)]
        return np.where(recent, 1, OLDER_SHARE) * weight / total

    row_sigma_tecu = np.hypot(np.nan_to_num(window.rows.sigma_tecu), bias_sigma_tecu)
    fitted = fit_robustly(
        lambda weight: search.solve(favour_recent(weight)),
        window,
        slant,
        (~recent).astype(int),
        row_sigma_tecu,
    )
    solution = search.round(fitted.solution, favour_recent(fitted.weight))
    broken = np.array([station.excluded for station in fitted.residuals.stations])
    residuals = summarise(window, solution.residual_tecu, fitted.used, broken)
    judged = fitted.used & recent
    window[judged].require(MIN_ROWS, end_s)
    error_tecu = np.hypot(RESIDUAL_MARGIN * solution.residual_tecu, bias_sigma_tecu)
    misfit = Misfit(
        end_s,
        max(rms((error_tecu / slant)[judged]), MIN_SIGMA_TECU),
        CHANGE_PER_HOUR * rms((stec_tecu / slant)[judged]),
    )
    coverage = Coverage.around(*rays[judged].pierce_points_deg(HEIGHT_KM))
    model = KlobucharModel(solution.alpha, solution.beta, misfit, coverage)
    return inputs.make_fit("klobuchar", model, residuals)


def fit_klobuchar_to_map(points: Rays, vtec_tecu: Floats) -> KlobucharSolution:
    """One set for vertical rays on a grid of latitude and longitude, weighted by area."""
    known = np.isfinite(vtec_tecu)
    if known.sum() < MIN_ROWS:
        raise TooFewDataError(
            f"the map has {known.sum()} values in the region; {MIN_ROWS} are needed. "
            "Set GIVD_REGION to where the map has data."
        )
    search = KlobucharSearch(points[known], vtec_tecu[known])
    weight = np.cos(np.radians(points.latitude_deg[known]))
    search.solve(weight)  # chooses among the starts; the second run finishes from there
    return search.round(search.solve(weight), weight)


def _thinned(rows: Bools) -> Bools:
    """At most `MOST_ROWS` of the rows, evenly spaced."""
    share = min(MOST_ROWS / max(int(rows.sum()), 1), 1.0)
    return np.diff(np.floor(share * np.cumsum(rows)), prepend=0) > 0
