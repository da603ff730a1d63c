"""How far phase TEC jumped into an epoch, measured against its changes at the epochs around.

Final and live levelling share these tests, and differ in how many later epochs they may use.
"""

from typing import NamedTuple

import numpy as np

from givd.gnss.arrays import Bools, Floats, Ints

MAX_BRIDGE_S = 300.0
_ONE_CYCLE_TECU = 0.5  # a cycle on both carriers, the least slip that the wide lane cannot show
_PROOF_SIGMAS = 3.0
_MAX_RESIDUAL_TECU = 0.2
_SMALL_SLIP_TECU = 0.27, 1.2  # a larger jump may be a bubble's wall, so the codes must judge it
_CALM_TECU = 0.14
_MIN_LEAD_TECU = 0.23  # a slip fills one interval, and a wave spreads over several
_WINDOW_EPOCHS = 24
_MIN_NEIGHBOURS = 6
_CLIP_DEVIATIONS = 5.0  # median deviations, so that another slip nearby does not bend the trend
_NOISE_FLOOR_TECU = 0.005


class Jumps(NamedTuple):
    size_tecu: Floats
    sigma_tecu: Floats  # infinite where there are too few neighbours to tell
    scatter_tecu: Floats  # of the other changes about their trend
    lead_tecu: Floats  # by how much it exceeds both adjacent changes, in its own direction

    def are_absent(self) -> Bools:
        """Marks where the phase ran on: no jump, and noise too low to hide a cycle."""
        size_tecu = np.abs(self.size_tecu)
        return (size_tecu < _MAX_RESIDUAL_TECU) & (
            size_tecu + _PROOF_SIGMAS * self.sigma_tecu < _ONE_CYCLE_TECU
        )

    def are_small_slips(self, sigmas: float) -> Bools:
        """Marks the jumps of a cycle or two on both carriers, which the codes cannot resolve.

        Only in a calm ionosphere: a disturbed one makes such jumps itself.
        """
        size_tecu, (least_tecu, most_tecu) = np.abs(self.size_tecu), _SMALL_SLIP_TECU
        stands_out = size_tecu > np.maximum(least_tecu, sigmas * self.sigma_tecu)
        stands_out &= self.lead_tecu > _MIN_LEAD_TECU
        return stands_out & (size_tecu < most_tecu) & (self.scatter_tecu < _CALM_TECU)


class PhaseRates:
    """The rate of phase TEC into each epoch. No estimate reaches across one of the `breaks`."""

    def __init__(self, step_s: Floats, change_tecu: Floats, breaks: Bools) -> None:
        self._step_s = np.where(breaks, 1.0, step_s)
        self._rate = change_tecu / self._step_s
        self._stretch = np.where(breaks, -1, np.cumsum(breaks))

    def departures_tecu(self) -> Floats:
        """How far each change is from the mean of the rates on either side: a first look."""
        rate, departure = self._rate, np.zeros(len(self._rate))
        departure[1:-1] = rate[1:-1] - (rate[:-2] + rate[2:]) / 2
        departure[-1:] = rate[-1:] - rate[-2:-1].sum()
        return np.abs(departure) * self._step_s

    def jumps(self, at: Ints, later: int) -> Jumps:
        """The change into each `at` less its prediction, from a window with `later` epochs after.

        The prediction is a line through the other rates, plus a regression on the two adjacent
        residuals: carrier noise makes those anticorrelated, and waves in the ionosphere correlated.
        """
        if not len(at):
            return Jumps(*np.zeros((4, 0)))
        lag, centre = np.arange(later - _WINDOW_EPOCHS, later + 1), _WINDOW_EPOCHS - later
        wanted = at[:, None] + lag
        index = np.minimum(np.maximum(wanted, 0), len(self._rate) - 1)
        used = (index == wanted) & (self._stretch[index] == self._stretch[at, None]) & (lag != 0)
        count = np.maximum(used.sum(axis=1), 1)
        rate = self._rate[index]
        rate -= _middle(rate, used, count)
        limit = _CLIP_DEVIATIONS * _middle(np.abs(rate), used, count)
        clipped = np.minimum(np.maximum(rate, -limit), limit) * used

        mean_lag = (lag * used).sum(axis=1) / count
        x = lag - mean_lag[:, None]
        spread = np.maximum((x**2 * used).sum(axis=1), 1e-9)
        trend = (clipped.sum(axis=1) / count)[:, None]
        trend = trend + x * ((x * clipped).sum(axis=1) / spread)[:, None]
        residual = (clipped - trend) * used
        adjacent = np.zeros_like(residual)
        adjacent[:, 1:] = residual[:, :-1]
        if later:
            adjacent[:, :-1] += residual[:, 1:]
        gain = (residual * adjacent).sum(axis=1) / ((adjacent**2 * used).sum(axis=1) + 1e-18)
        gain = np.minimum(np.maximum(gain, -0.5), 0.5 if later else 0.9)
        step_s, interval_s = self._step_s[at], _middle(self._step_s[index], used, count)[:, 0]
        gain *= step_s < 1.5 * interval_s  # across a gap the adjacent residuals say little

        unexplained = (residual - gain[:, None] * adjacent) * used
        variance = (unexplained**2).sum(axis=1) / np.maximum(count - 3, 1)
        sigma = np.sqrt(variance * (1 + 1 / count + mean_lag**2 / spread))
        # One clipped neighbour may be a slip; two show a disturbance.
        sigma = np.maximum(sigma, np.sort(np.abs(rate - clipped) * used, axis=1)[:, -2] / 2)
        sigma = np.maximum(sigma, _NOISE_FLOOR_TECU / np.maximum(interval_s, 1e-3))
        size = rate[:, centre] - trend[:, centre] - gain * adjacent[:, centre]
        known = (count >= _MIN_NEIGHBOURS) & (self._stretch[at] >= 0)
        scatter = np.sqrt(((rate - trend) ** 2 * used).sum(axis=1) / count)
        beside = slice(centre - 1, centre + 2)
        leads = (rate[:, centre, None] - rate[:, beside]) * np.sign(size)[:, None]
        lead = np.where(used[:, beside], leads, np.inf).min(axis=1)
        return Jumps(*np.array([size, np.where(known, sigma, np.inf), scatter, lead]) * step_s)


def _middle(values: Floats, used: Bools, count: Ints) -> Floats:
    """Each row's lower median, as a column; zero for a row with no values."""
    ordered = np.sort(np.where(used, values, np.inf), axis=1)
    middle = ordered[np.arange(len(count)), (count - 1) // 2]
    return np.where(middle < np.inf, middle, 0.0)[:, None]
