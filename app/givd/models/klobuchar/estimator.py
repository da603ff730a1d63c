"""Estimates Klobuchar coefficients: for the coming hour from observations, or for a day from a map.

Bounded nonlinear least squares, then a local search for the best eight broadcast integers.
"""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.polynomial.polynomial import polyvander
from scipy.optimize import least_squares

from givd.errors import TooFewDataError
from givd.gnss.arrays import Bools, Floats, rms
from givd.gnss.geometry import Rays
from givd.gnss.klobuchar import COEFFICIENT_STEPS, MAX_COUNT, MIN_COUNT, Cubic, from_counts
from givd.gnss.signals import L5_HZ, SPEED_OF_LIGHT_M_S, metres_per_tecu
from givd.gnss.timescales import HOUR_S
from givd.models.coverage import Coverage
from givd.models.fit import Fit, FitInputs
from givd.models.harmonic.model import CHANGE_PER_HOUR, MIN_SIGMA_TECU, RESIDUAL_MARGIN, Misfit
from givd.models.klobuchar.broadcast import (
    NIGHT_DELAY_S,
    PEAK_LOCAL_S,
    PERIOD_RANGE_S,
    daytime_shape,
    magnetic_latitude_and_local_s,
    obliquity,
)
from givd.models.klobuchar.model import HEIGHT_KM, KlobucharModel
from givd.models.robust import fit_robustly, summarise
from givd.models.window import Window

SAMPLING_S = 900
RECENT_S = HOUR_S
# The weight of all the older rows together, against the last hour's. They keep the curve
# sensible at other times of day, for a receiver that holds a set past its validity.
OLDER_SHARE = 0.2
MIN_ROWS = 16
MAX_ROWS = 1200  # of each age; eight coefficients gain nothing from more

_STEPS = np.array(COEFFICIENT_STEPS)
_TECU_PER_S = SPEED_OF_LIGHT_M_S / metres_per_tecu(L5_HZ)
# The model's clamps make local minima, so the search starts from a short, a usual and a long day.
_STARTS = np.array([[30.0, 0, 0, 0, beta0, 0, 0, 0] for beta0 in (42, 60, 100)])
# Ridge penalty per count from the usual day's set: it fixes only what the data do not determine.
_RIDGE_TECU = 0.003
_MAX_EVALUATIONS = 25
_IDENTITY = np.eye(8)
_HALF_MOVES = [*_IDENTITY, *(a - b for a, b in combinations(_IDENTITY, 2))]
_MOVES = np.array([*_HALF_MOVES, *np.negative(_HALF_MOVES)])


@dataclass(frozen=True)
class KlobucharSolution:
    counts: Floats  # the coefficients, in steps of their fields
    residual_tecu: Floats

    @property
    def alpha(self) -> Cubic:
        """The amplitude's coefficients, in seconds per semicircleⁿ."""
        return from_counts(self.counts)[0]

    @property
    def beta(self) -> Cubic:
        """The period's coefficients, in seconds per semicircleⁿ."""
        return from_counts(self.counts)[1]


class KlobucharSearch:
    """Weighted least squares on fixed rays. Each `solve` starts where the last one ended."""

    def __init__(self, rays: Rays, stec_tecu: Floats) -> None:
        latitude, local_s = magnetic_latitude_and_local_s(rays)
        powers = polyvander(latitude, 3)
        self._per_alpha_s, self._per_beta_s = powers * _STEPS[:4], powers * _STEPS[4:]
        self._phase_s = 2 * np.pi * (local_s - PEAK_LOCAL_S)
        self._tecu_per_s = _TECU_PER_S * obliquity(rays.elevation_deg)
        self._stec_tecu, self._starts = stec_tecu, _STARTS

    def solve(self, weight: Floats) -> KlobucharSolution:
        """The best real numbers within the fields' limits."""
        root_weight = np.sqrt(weight / weight.sum())
        results = [
            least_squares(
                self._misfit_tecu,
                start,
                self._jacobian,
                bounds=(MIN_COUNT, MAX_COUNT),
                ftol=1e-4,
                max_nfev=_MAX_EVALUATIONS,
                args=(root_weight,),
            )
            for start in self._starts
        ]
        counts = min(results, key=lambda result: result.cost).x
        self._starts = counts[None]
        return KlobucharSolution(counts, self._residual_tecu(counts))

    def round(self, solution: KlobucharSolution, weight: Floats) -> KlobucharSolution:
        """The nearest integers, then steps to their neighbours while that lowers the misfit."""
        root_weight, counts = np.sqrt(weight / weight.sum()), solution.counts.round()
        for _ in range(len(counts)):
            trials = np.vstack([counts, counts + _MOVES]).clip(MIN_COUNT, MAX_COUNT)
            best = np.argmin(
                [np.sum(self._misfit_tecu(trial, root_weight) ** 2) for trial in trials]
            )
            if best == 0:
                break
            counts = trials[best]
        return KlobucharSolution(counts, self._residual_tecu(counts))

    def _amplitude_and_period_s(self, counts: Floats) -> tuple[Floats, Floats]:
        return (
            np.maximum(self._per_alpha_s @ counts[:4], 0),
            np.maximum(self._per_beta_s @ counts[4:], PERIOD_RANGE_S[0]),
        )

    def _residual_tecu(self, counts: Floats) -> Floats:
        amplitude_s, period_s = self._amplitude_and_period_s(counts)
        delay_s = NIGHT_DELAY_S + amplitude_s * daytime_shape(self._phase_s / period_s)
        return self._stec_tecu - self._tecu_per_s * delay_s

    def _misfit_tecu(self, counts: Floats, root_weight: Floats) -> Floats:
        return np.append(
            root_weight * self._residual_tecu(counts), _RIDGE_TECU * (counts - _STARTS[1])
        )

    def _jacobian(self, counts: Floats, root_weight: Floats) -> Floats:
        amplitude_s, period_s = self._amplitude_and_period_s(counts)
        x2 = (self._phase_s / period_s) ** 2
        shape = daytime_shape(self._phase_s / period_s)
        by_amplitude = shape * (amplitude_s > 0)
        free = (shape > 0) & (period_s > PERIOD_RANGE_S[0])
        by_period = free * amplitude_s * x2 * (1 - x2 / 6) / period_s
        slopes = np.hstack(
            [by_amplitude[:, None] * self._per_alpha_s, by_period[:, None] * self._per_beta_s]
        )
        return np.vstack(
            [-(root_weight * self._tecu_per_s)[:, None] * slopes, _RIDGE_TECU * _IDENTITY]
        )


def fit_klobuchar(inputs: FitInputs) -> Fit:
    """A robust fit of one set to the window's rows, weighted towards the last hour."""
    settings, end_s = inputs.settings.klobuchar, inputs.issued_at_s
    window = Window.select(inputs, settings.window_s, SAMPLING_S, settings.mask_deg)
    window, bias_sigma_tecu = window.debiased(inputs.biases)
    recent = window.rays.time_s > end_s - RECENT_S
    window[recent].require(MIN_ROWS, end_s)
    kept = _thinned(recent) | _thinned(~recent)
    window, bias_sigma_tecu, recent = window[kept], bias_sigma_tecu[kept], recent[kept]
    rays, stec_tecu = window.rays, window.rows.stec_tecu
    slant, search = obliquity(rays.elevation_deg), KlobucharSearch(rays, stec_tecu)

    def weight_by_age(weight: Floats) -> Floats:
        total = np.bincount(recent, weight)[recent.astype(int)]
        return np.where(recent, 1, OLDER_SHARE) * weight / total

    row_sigma_tecu = np.hypot(np.nan_to_num(window.rows.sigma_tecu), bias_sigma_tecu)
    fitted = fit_robustly(
        lambda weight: search.solve(weight_by_age(weight)),
        window,
        slant,
        (~recent).astype(int),
        row_sigma_tecu,
    )
    solution = search.round(fitted.solution, weight_by_age(fitted.weight))
    excluded = np.array([station.excluded for station in fitted.residuals.stations])
    residuals = summarise(window, solution.residual_tecu, fitted.used, excluded)
    scored = fitted.used & recent
    window[scored].require(MIN_ROWS, end_s)
    error_tecu = np.hypot(RESIDUAL_MARGIN * solution.residual_tecu, bias_sigma_tecu)
    misfit = Misfit(
        end_s,
        max(rms((error_tecu / slant)[scored]), MIN_SIGMA_TECU),
        CHANGE_PER_HOUR * rms((stec_tecu / slant)[scored]),
    )
    coverage = Coverage.around(*rays[scored].pierce_points_deg(HEIGHT_KM))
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
    """At most `MAX_ROWS` of the rows, evenly spaced."""
    share = min(MAX_ROWS / max(int(rows.sum()), 1), 1.0)
    return np.diff(np.floor(share * np.cumsum(rows)), prepend=0) > 0
