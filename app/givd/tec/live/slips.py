"""The slip tests of `slips`, from past epochs alone.

A jump is decided `VERDICT_EPOCHS` later. Until then, the epochs after one that looks like a slip
are suspect, and give no row. So are those after a lock flag or a short gap, while the epochs so far
do not show the phase unbroken. No slip is repaired.
"""

from dataclasses import dataclass

import numpy as np
from scipy.ndimage import rank_filter

from givd.gnss.arrays import Bools, Floats, Ints, steps
from givd.gnss.signals import SPEED_OF_LIGHT_M_S, tecu_per_metre
from givd.gnss.tracks import Track
from givd.tec.combinations import code_tecu, phase_tecu, wide_lane_cycles
from givd.tec.continuity import PhaseRates
from givd.tec.slips import (
    MIN_JUMP_TECU,
    MIN_WIDE_LANE_STEP_CYCLES,
    is_beyond_joining,
    is_gap,
    is_geometry_free_slip,
)

VERDICT_EPOCHS = 4
HISTORY_EPOCHS = 64  # no result depends on an epoch further back, except through earlier decisions
_BEFORE_EPOCHS = 10
_NOISE_EPOCHS = 21
_FEW_EPOCHS = 128  # a stream's windows, which are sorted sooner than `rank_filter` is set up
_PRIOR_CODE_NOISE_M = 0.6  # of the difference of two codes, on a satellite that has just risen
# A run of slips inflates the noise, so jumps this large in both combinations need no other test.
_CERTAIN_CYCLES, _CERTAIN_TECU = 2.0, 2.0
_MEDIAN_SIGMA_RATIO = 1.2  # the standard deviation of a median over that of a mean
# Standard deviations, and multiples of the roughness. The thresholds for withholding a row are the
# lower, so that a slip seldom reaches one. Set on ANK2, BOGI, BOR1, BELE, and India on 2026-01-15.
_DECISION_SIGMAS, _SUSPECT_SIGMAS, _CODE_SIGMAS = 4.0, 3.0, 3.0
_DECISION_ISOLATION, _SUSPECT_ISOLATION = 5.0, 3.5
_DECISION_SMALL_SIGMAS, _SUSPECT_SMALL_SIGMAS = 3.8, 2.5
_CANDIDATE_TECU = 0.15
_AGREEING_TECU, _AGREEING_ISOLATION = 1.0, 1.5
_AGREEING_CYCLES, _AGREEING_SIGMAS = 0.55, 1.5  # the lower limit, and the sigmas that are waived


@dataclass(frozen=True)
class LiveArcs:
    """One value for each epoch of a track."""

    slips: Bools  # decisions; False on the last epochs, which have none yet
    first: Ints  # the epoch at which this one's arc began, as known at this one
    suspect: Bools
    noise_tecu: Floats  # as `offset_noise_tecu`


def find_live_arcs(track: Track, slips: Bools | None = None) -> LiveArcs:
    """The slips, arc starts and suspect epochs of a track.

    `slips` holds the decisions that an earlier call reached on the leading epochs.
    """
    tests, epoch = _SlipTests(track), np.arange(len(track))
    decided = np.zeros(0, dtype=bool) if slips is None else slips
    slips = np.append(decided, np.zeros(len(track) - len(decided), dtype=bool))
    at = tests.candidates()
    at = at[(at >= len(decided)) & (at < len(track) - VERDICT_EPOCHS)]
    # A decision depends on where the arc began, and so on earlier decisions: iterate to the fixed
    # point, which is what testing them in order would give.
    used = np.full(len(at), -1)
    while (stale := used != (first := _latest(tests.breaks | slips)[at - 1])).any():
        slips[at[stale]], used = tests.is_slip(at[stale], first[stale]), first
    known = np.append(np.zeros(VERDICT_EPOCHS, np.int64), _latest(slips))[epoch]
    first = np.maximum(_latest(tests.breaks), known)
    return LiveArcs(slips, first, tests.suspects(first), tests.code_noise_tecu)


def offset_noise_tecu(track: Track) -> Floats:
    """The standard deviation of code minus phase, from the epochs before each."""
    prior_tecu = _PRIOR_CODE_NOISE_M * tecu_per_metre(track.high_hz, track.low_hz)
    return _noise(code_tecu(track) - phase_tecu(track), prior_tecu)


def window_median(values: Floats, first: Ints, last: Ints, size: int) -> Floats:
    """The median of the `size` values up to each `last`, without those before its `first`."""
    index = last[:, None] - np.arange(size)
    inside = index >= first[:, None]
    ordered = np.sort(np.where(inside, values[np.maximum(index, 0)], np.inf), axis=1)
    row, count = np.arange(len(last)), np.minimum(last - first + 1, size)
    return (ordered[row, (count - 1) // 2] + ordered[row, count // 2]) / 2


class _SlipTests:
    def __init__(self, track: Track) -> None:
        phase = phase_tecu(track)
        step_s = steps(track.time_s, -np.inf)
        change_tecu = steps(phase, phase[0])
        interval_s = _ranked(_delayed(np.where(step_s < np.inf, step_s, 0.0)), size=3, rank=1)
        gaps = is_gap(step_s, interval_s)
        self.breaks = is_beyond_joining(track, step_s, change_tecu, gaps)
        self.flagged = (track.lost_lock | gaps) & ~self.breaks
        self.rates = PhaseRates(step_s, change_tecu, self.breaks)
        step_s = np.where(self.breaks, 0.0, step_s)
        rate = np.divide(change_tecu, step_s, out=np.zeros(len(track)), where=step_s > 0)
        has_trend = np.arange(len(track)) - _latest(self.breaks) > 2
        # The jump as first seen, against the trend before it; and later, against that around it.
        self.first_jump_tecu = (rate - _ranked(_delayed(rate), size=3, rank=1)) * step_s
        self.jump_tecu = (rate - _ahead(_ranked(rate, size=5, rank=2), epochs=2)) * step_s
        size_tecu = np.abs(self.first_jump_tecu) * has_trend
        self.first_roughness_tecu = _ranked(_delayed(size_tecu), size=_BEFORE_EPOCHS, rank=-3)
        # The last two epochs before a decision have only their first jumps yet.
        around = np.column_stack(
            [
                _trailing(_ahead(np.abs(self.jump_tecu) * has_trend, epochs=2), _BEFORE_EPOCHS + 3),
                _ahead(size_tecu, VERDICT_EPOCHS - 1),
                _ahead(size_tecu, VERDICT_EPOCHS),
            ]
        )
        self.roughness_tecu = np.sort(around, axis=1)[:, -3]
        self.has_trend = has_trend
        self.doubted = self.flagged | (size_tecu > _CANDIDATE_TECU)
        self.divergence_tecu, self.wide_lane_cycles = (
            phase - code_tecu(track),
            wide_lane_cycles(track),
        )
        self.code_noise_tecu = offset_noise_tecu(track)
        cycles_per_m = (track.high_hz - track.low_hz) / SPEED_OF_LIGHT_M_S
        self.noise_cycles = _noise(self.wide_lane_cycles, _PRIOR_CODE_NOISE_M / 2 * cycles_per_m)

    def candidates(self) -> Ints:
        size_tecu = np.maximum(np.abs(self.jump_tecu), self.roughness_tecu)
        return np.flatnonzero(((size_tecu > MIN_JUMP_TECU) | self.doubted) & ~self.breaks)

    def is_slip(self, at: Ints, first: Ints) -> Bools:
        jump_tecu = self.jump_tecu[at]
        isolated = np.abs(jump_tecu) > _DECISION_ISOLATION * self.roughness_tecu[at]
        found = self._test(at, first, VERDICT_EPOCHS, jump_tecu, isolated, _DECISION_SIGMAS)
        could_hide = np.maximum(np.abs(jump_tecu), self.roughness_tecu[at]) > MIN_JUMP_TECU
        found &= could_hide | self.flagged[at]
        return found | self._test_phase(at, VERDICT_EPOCHS, _DECISION_SMALL_SIGMAS)

    def suspects(self, first: Ints) -> Bools:
        size_tecu = np.maximum(np.abs(self.first_jump_tecu), self.first_roughness_tecu)
        could_hide = (size_tecu > MIN_JUMP_TECU) | self.flagged
        candidates = np.flatnonzero(could_hide | self.doubted)
        suspect = np.zeros(len(first), dtype=bool)
        for lag in range(VERDICT_EPOCHS if len(candidates) else 0):
            at = candidates[candidates + lag < len(first)]
            if len(at := at[at > first[at + lag]]):
                # After two more epochs, a change of trend no longer looks like a jump.
                jump_tecu = (self.jump_tecu if lag >= 2 else self.first_jump_tecu)[at]
                isolated = np.abs(jump_tecu) > _SUSPECT_ISOLATION * self.first_roughness_tecu[at]
                found = self._test(at, first[at + lag], lag, jump_tecu, isolated, _SUSPECT_SIGMAS)
                found &= could_hide[at]
                found |= self._test_phase(at, lag, _SUSPECT_SMALL_SIGMAS)
                suspect[at[found] + lag] = True
        return suspect

    def _test_phase(self, at: Ints, lag: int, sigmas: float) -> Bools:
        """Whether phase TEC alone shows a small slip, or fails to clear a flag or a gap."""
        found = self.doubted[at]
        jumps = self.rates.jumps(own := at[found], lag)
        found[found] = np.where(
            self.flagged[own], ~jumps.are_absent(), jumps.are_small_slips(sigmas)
        )
        return found

    def _test(
        self, at: Ints, first: Ints, lag: int, jump_tecu: Floats, isolated: Bools, sigmas: float
    ) -> Bools:
        """Whether the phase broke just before each `at`, on the evidence of `lag` more epochs."""

        def step(values: Floats) -> Floats:
            before = window_median(values, first, at - 1, _BEFORE_EPOCHS)
            return window_median(values, at, at + lag, lag + 1) - before

        sigma_factor = _MEDIAN_SIGMA_RATIO * np.sqrt(
            1 / np.minimum(at - first, _BEFORE_EPOCHS) + 1 / (lag + 1)
        )
        size_tecu, divergence_tecu = np.abs(jump_tecu), step(self.divergence_tecu)
        jumped = (size_tecu > MIN_JUMP_TECU) & self.has_trend[at]
        resolution_tecu = _CODE_SIGMAS * sigma_factor * self.code_noise_tecu[at]
        geometry_free = is_geometry_free_slip(jump_tecu, divergence_tecu, resolution_tecu, isolated)
        # A wide-lane step needs less proof if phase TEC jumped the way that one carrier's would.
        step_cycles = step(self.wide_lane_cycles)
        least_tecu = np.maximum(_AGREEING_TECU, _AGREEING_ISOLATION * self.first_roughness_tecu[at])
        sigma_cycles = sigma_factor * self.noise_cycles[at]
        limit = np.where(
            jump_tecu * np.sign(step_cycles) > least_tecu,
            np.maximum(_AGREEING_CYCLES, (sigmas - _AGREEING_SIGMAS) * sigma_cycles),
            np.maximum(MIN_WIDE_LANE_STEP_CYCLES, sigmas * sigma_cycles),
        )
        change_cycles = np.abs(self.wide_lane_cycles[at] - self.wide_lane_cycles[at - 1])
        sudden = (change_cycles > _CERTAIN_CYCLES) & (size_tecu > _CERTAIN_TECU)
        return (geometry_free & jumped) | sudden | (np.abs(step_cycles) > limit)


def _noise(values: Floats, prior: float) -> Floats:
    change = _delayed(np.abs(steps(values, values[0] - prior)), prior)
    typical = _ranked(change, size=_NOISE_EPOCHS, rank=_NOISE_EPOCHS // 2, fill=prior)
    squares = np.minimum(change, 4 * typical) ** 2  # the steps themselves are not noise
    total = _padded(squares, _NOISE_EPOCHS, 2 * prior**2).cumsum()
    variance = (total[_NOISE_EPOCHS:] - total[:-_NOISE_EPOCHS]) / _NOISE_EPOCHS / 2
    return np.sqrt(np.maximum(variance, 1e-6))


def _latest(marks: Bools) -> Ints:
    return np.maximum.accumulate(np.arange(len(marks)) * marks)


def _padded(values: Floats, count: int, fill: float) -> Floats:
    padded = np.empty(count + len(values))
    padded[:count], padded[count:] = fill, values
    return padded


def _delayed(values: Floats, fill: float = 0.0) -> Floats:
    return _padded(values[:-1], 1, fill)


def _ahead(values: Floats, epochs: int) -> Floats:
    return np.concatenate([values, np.zeros(epochs)])[epochs:]


def _trailing(values: Floats, size: int, fill: float = 0.0) -> Floats:
    padded = _padded(values, size - 1, fill)
    return np.ndarray((len(values), size), float, padded, strides=2 * padded.strides)


def _ranked(values: Floats, size: int, rank: int, fill: float = 0.0) -> Floats:
    """The value of that rank among the `size` up to each."""
    if len(values) <= _FEW_EPOCHS:
        return np.sort(_trailing(values, size, fill))[:, rank]
    return rank_filter(_padded(values, size - 1, fill), rank, size=size)[size // 2 :][: len(values)]
