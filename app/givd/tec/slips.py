"""Cycle-slip detection from the geometry-free phase and the Melbourne-Wübbena combination.

A jump in phase TEC alone does not prove a slip: the wall of a plasma bubble looks the same.
The codes tell the two apart, since they follow the ionosphere and are unaffected by slips.
The tests here use epochs on both sides; `live.slips` applies the same rules causally.
"""

from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, rank_filter, uniform_filter1d

from givd.gnss.arrays import Bools, Floats, Numbers
from givd.gnss.tracks import Track
from givd.tec.combinations import code_tecu, phase_tecu, wide_lane_cycles

MAX_GAP_S = 120.0
MIN_JUMP_TECU = 0.3  # one cycle on both of L1 and L2 is 0.51 TECU
MIN_WIDE_LANE_STEP_CYCLES = 0.7
MAX_RATE_TECU_S = 1.0  # beyond the steepest bubble wall, however many slips lie nearby
_TEST_SIGMAS = 4.0  # standard deviations
_ISOLATION_RATIO = 5.0  # how far a jump must stand above the ionosphere's own roughness
_MIN_SUDDEN_CYCLES = 1.5  # a single cycle shows only in means, not from one epoch to the next
_SUDDEN_RATIO = 7.0  # median changes between epochs, or about 4.7 standard deviations
_NEIGHBOURS = 10  # epochs on each side


def is_gap(step_s: Floats, interval_s: Numbers) -> Bools:
    """Marks the steps between epochs that end an arc, at a receiver's sampling interval."""
    return step_s > np.maximum(MAX_GAP_S, 1.5 * interval_s)


def exceeds_max_rate(change_tecu: Floats, step_s: Floats) -> Bools:
    """Marks the changes of phase TEC that are too fast to be ionospheric."""
    return np.abs(change_tecu) > MAX_RATE_TECU_S * np.maximum(step_s, 1.0)


def is_geometry_free_slip(
    jump_tecu: Floats, divergence_tecu: Floats, resolution_tecu: Floats, isolated: Bools
) -> Bools:
    """Marks the jumps in phase TEC that are slips, given the step in phase minus code.

    A slip moves phase away from code by the size of the jump; the ionosphere moves both. A jump
    below the codes' `resolution_tecu` is a slip if it is `isolated` from the variation around it.
    """
    size_tecu = np.abs(jump_tecu)
    codes_follow = np.abs(divergence_tecu) < size_tecu / 2
    codes_stay = np.abs(divergence_tecu - jump_tecu) < size_tecu / 2
    return np.where(size_tecu > resolution_tecu, codes_stay | (isolated & ~codes_follow), isolated)


def find_arc_starts(track: Track) -> Bools:
    """True at the first epoch of each stretch of unbroken phase."""
    step_s = np.diff(track.time_s, prepend=-np.inf)
    interval_s = float(np.median(step_s[1:])) if len(track) > 1 else 0.0
    starts = track.lost_lock | is_gap(step_s, interval_s)
    columns = track.time_s, phase_tecu(track), code_tecu(track), wide_lane_cycles(track)
    pending = list(pairwise([*np.flatnonzero(starts), len(track)]))
    while pending:
        first, end = pending.pop()
        if end - first <= 3:
            continue
        slips = first + 1 + np.flatnonzero(_slips(*(column[first:end] for column in columns)))
        starts[slips] = True
        if slips.size:  # a slip can mask its neighbours, so look at the pieces again
            pieces = pairwise([first, *slips, end])
            pending += [piece for piece in pieces if piece[1] - piece[0] > _NEIGHBOURS]
    # Last, since cutting here first would leave the tests above too few epochs to judge by.
    return starts | exceeds_max_rate(np.diff(phase_tecu(track), prepend=np.nan), step_s)


def _slips(time_s: Floats, phase: Floats, code: Floats, wide_lane: Floats) -> Bools:
    """Marks each interval between epochs that holds a slip."""
    jump_tecu, roughness_tecu = _phase_jumps_tecu(time_s, phase)
    jumped = np.abs(jump_tecu) > MIN_JUMP_TECU
    isolated = jumped & (np.abs(jump_tecu) > _ISOLATION_RATIO * roughness_tecu)

    divergence_tecu, sigma_tecu = _steps(phase - code)
    geometry_free = jumped & is_geometry_free_slip(
        jump_tecu, divergence_tecu, _TEST_SIGMAS * sigma_tecu, isolated
    )

    # Where the ionosphere is rough enough to hide a jump, only the wide lane shows a slip.
    step_cycles, sigma_cycles = _steps(wide_lane)
    size = np.abs(step_cycles)
    stepped = size > np.maximum(MIN_WIDE_LANE_STEP_CYCLES, _TEST_SIGMAS * sigma_cycles)
    peak = stepped & (size == maximum_filter1d(size * stepped, _NEIGHBOURS + 1))
    change = np.abs(np.diff(wide_lane))
    sudden = change > np.maximum(_MIN_SUDDEN_CYCLES, _SUDDEN_RATIO * _running_median(change))
    hidden = (peak | sudden) & (jumped | (roughness_tecu > MIN_JUMP_TECU))
    return geometry_free | hidden | (isolated & stepped)


def _phase_jumps_tecu(time_s: Floats, phase: Floats) -> tuple[Floats, Floats]:
    """Each change beyond the local trend, and the size of such changes nearby."""
    step_s = np.diff(time_s)
    rate = np.diff(phase) / step_s
    residual = rate - median_filter(rate, size=5, mode="mirror")
    # The third largest, so that neither the jump itself nor one more slip counts as roughness.
    roughness = rank_filter(np.abs(residual), -3, size=2 * _NEIGHBOURS + 1, mode="mirror")
    return residual * step_s, roughness * step_s


def _steps(values: Floats) -> tuple[Floats, Floats]:
    """The mean after each interval minus the mean before it, and its standard deviation."""
    total = np.append(0, np.cumsum(median_filter(values - values[0], size=3, mode="nearest")))
    at = np.arange(1, len(values))
    before, after = np.minimum(at, _NEIGHBOURS), np.minimum(len(values) - at, _NEIGHBOURS)
    step = (total[at + after] - total[at]) / after - (total[at] - total[at - before]) / before
    change = np.abs(np.diff(values))
    noise = np.minimum(change, 4 * _running_median(change))  # the steps themselves are not noise
    variance = uniform_filter1d(noise**2, 2 * _NEIGHBOURS + 1) / 2
    return step, np.sqrt(np.maximum(variance, 1e-6) * (1 / before + 1 / after))


def _running_median(change: Floats) -> Floats:
    return median_filter(change, size=4 * _NEIGHBOURS + 1, mode="mirror")
