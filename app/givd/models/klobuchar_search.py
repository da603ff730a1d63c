"""Finds the eight broadcast integers whose Klobuchar delays best match some slant TEC."""

from dataclasses import dataclass
from itertools import combinations

import numpy as np
from numpy.polynomial.polynomial import polyvander
from scipy.optimize import least_squares

from givd.gnss.arrays import Floats
from givd.gnss.geometry import Rays
from givd.gnss.klobuchar_fields import COEFFICIENT_STEPS, HIGHEST_COUNT, LOWEST_COUNT
from givd.gnss.signals import L5_HZ, SPEED_OF_LIGHT_M_S, metres_per_tecu
from givd.models.broadcast_klobuchar import (
    NIGHT_DELAY_S,
    PEAK_LOCAL_S,
    PERIOD_RANGE_S,
    daytime_shape,
    magnetic_latitude_and_local_s,
    obliquity,
)

_STEPS = np.array(COEFFICIENT_STEPS)
_TECU_PER_S = SPEED_OF_LIGHT_M_S / metres_per_tecu(L5_HZ)
# The model's clamps make local minima, so the search starts from a short, a usual and a long day.
_STARTS = np.array([[30.0, 0, 0, 0, beta0, 0, 0, 0] for beta0 in (42, 60, 100)])
# The cost of straying one count from the usual day. It settles only what the data leave open.
_PULL_TECU = 0.003
_MOST_EVALUATIONS = 25
_ONE = np.eye(8)
_HALF_MOVES = [*_ONE, *(a - b for a, b in combinations(_ONE, 2))]
_MOVES = np.array([*_HALF_MOVES, *np.negative(_HALF_MOVES)])


@dataclass(frozen=True)
class KlobucharSolution:
    counts: Floats  # the coefficients, in steps of their fields
    residual_tecu: Floats

    @property
    def alpha(self) -> tuple[float, ...]:
        return tuple((self.counts * _STEPS)[:4].tolist())

    @property
    def beta(self) -> tuple[float, ...]:
        return tuple((self.counts * _STEPS)[4:].tolist())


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
        root = np.sqrt(weight / weight.sum())
        results = [
            least_squares(
                self._misfit_tecu,
                start,
                self._misfit_slopes,
                bounds=(LOWEST_COUNT, HIGHEST_COUNT),
                ftol=1e-4,
                max_nfev=_MOST_EVALUATIONS,
                args=(root,),
            )
            for start in self._starts
        ]
        counts = min(results, key=lambda result: result.cost).x
        self._starts = counts[None]
        return KlobucharSolution(counts, self._residual_tecu(counts))

    def round(self, solution: KlobucharSolution, weight: Floats) -> KlobucharSolution:
        """The nearest integers, then steps to their neighbours while that lowers the misfit."""
        root, counts = np.sqrt(weight / weight.sum()), solution.counts.round()
        for _ in range(len(counts)):
            trials = np.vstack([counts, counts + _MOVES]).clip(LOWEST_COUNT, HIGHEST_COUNT)
            best = np.argmin([np.sum(self._misfit_tecu(trial, root) ** 2) for trial in trials])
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

    def _misfit_tecu(self, counts: Floats, root: Floats) -> Floats:
        return np.append(root * self._residual_tecu(counts), _PULL_TECU * (counts - _STARTS[1]))

    def _misfit_slopes(self, counts: Floats, root: Floats) -> Floats:
        amplitude_s, period_s = self._amplitude_and_period_s(counts)
        x2 = (self._phase_s / period_s) ** 2
        shape = daytime_shape(self._phase_s / period_s)
        by_amplitude = shape * (amplitude_s > 0)
        free = (shape > 0) & (period_s > PERIOD_RANGE_S[0])
        by_period = free * amplitude_s * x2 * (1 - x2 / 6) / period_s
        slopes = np.hstack(
            [by_amplitude[:, None] * self._per_alpha_s, by_period[:, None] * self._per_beta_s]
        )
        return np.vstack([-(root * self._tecu_per_s)[:, None] * slopes, _PULL_TECU * _ONE])
