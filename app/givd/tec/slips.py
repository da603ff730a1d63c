"""Cycle-slip detection from the geometry-free phase and the Melbourne-Wübbena combination.

A jump in phase TEC alone does not prove a slip: the wall of a plasma bubble looks the same.
The codes tell the two apart, since they follow the ionosphere and are unaffected by slips.
A lock flag or a short gap ends an arc unless both combinations show the phase unbroken.
The tests here use epochs on both sides; `live.slips` applies the same rules causally.
"""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy.ndimage import maximum_filter1d, median_filter, rank_filter, uniform_filter1d

from givd.gnss.arrays import Bools, Floats, Ints, Numbers
from givd.gnss.signals import SPEED_OF_LIGHT_M_S, tecu_per_metre
from givd.gnss.tracks import Track
from givd.tec.combinations import code_tecu, phase_tecu, wide_lane_cycles
from givd.tec.continuity import MAX_BRIDGE_S, PhaseRates

MAX_GAP_S = 120.0
MIN_JUMP_TECU = 0.3  # one cycle on both of L1 and L2 is 0.51 TECU
MIN_WIDE_LANE_STEP_CYCLES = 0.7
MAX_RATE_TECU_S = 1.0  # beyond the steepest bubble wall, however many slips lie nearby
_TEST_SIGMAS = 4.0  # standard deviations
_ISOLATION_RATIO = 5.0  # how far a jump must stand above the ionosphere's own roughness
_MIN_SUDDEN_CYCLES = 1.5  # a single cycle shows only in means, not from one epoch to the next
_SUDDEN_RATIO = 7.0  # median changes between epochs, or about 4.7 standard deviations
_NEIGHBOURS = 10  # epochs on each side
_REACH = 4 * _NEIGHBOURS  # no test of the codes looks further from its epoch
_SMALL_SLIP_SIGMAS = 3.8
_CANDIDATE_TECU = 0.18  # off the adjacent rates; the finer estimate of a jump may be larger
_CERTAIN_TECU, _CERTAIN_WIDE_LANE_M = 5.0, 1.7  # two cycles of L1 − L2
_REPAIR_SIGMAS = 4.0  # to the next nearest whole cycle, of the wide lane and of phase TEC
_REPAIR_TOLERANCE_CYCLES = 0.25


def is_gap(step_s: Floats, interval_s: Numbers) -> Bools:
    """Marks the steps between epochs that end an arc, at a receiver's sampling interval."""
    return step_s > np.maximum(MAX_GAP_S, 1.5 * interval_s)


def is_beyond_joining(track: Track, step_s: Floats, change_tecu: Floats, gaps: Bools) -> Bools:
    """Marks the breaks that no test may join."""
    breaks = (gaps & (step_s > MAX_BRIDGE_S)) | exceeds_max_rate(change_tecu, step_s)
    return breaks if track.is_broken is None else breaks | track.is_broken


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
    phase, wide_lane = phase_tecu(track), wide_lane_cycles(track)
    step_s, change_tecu, gaps = _changes(track.time_s, phase)
    breaks = is_beyond_joining(track, step_s, change_tecu, gaps)
    # Jumps too fast for the ionosphere are cut last, or the tests would have too few epochs.
    starts = track.lost_lock | gaps | (False if track.is_broken is None else track.is_broken)

    rates = PhaseRates(step_s, change_tecu, breaks)
    at = np.flatnonzero(~breaks & (starts | (rates.departures_tecu() > _CANDIDATE_TECU)))
    jumps = rates.jumps(at, _NEIGHBOURS)
    if len(joined := at[starts[at] & jumps.are_absent()]):
        starts[joined] = False
        step_cycles, sigma_cycles = _wide_lane_steps(wide_lane, starts | breaks, joined)
        starts[joined] = np.abs(step_cycles) > np.maximum(
            MIN_WIDE_LANE_STEP_CYCLES, _TEST_SIGMAS * sigma_cycles
        )

    columns = track.time_s, phase, code_tecu(track), wide_lane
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
    starts[at[jumps.are_small_slips(_SMALL_SLIP_SIGMAS)]] = True
    # A run of slips inflates the noise, so steps this large in both combinations need no test.
    at = 1 + np.flatnonzero(np.abs(change_tecu[1:]) > _CERTAIN_TECU)
    wavelength_m = SPEED_OF_LIGHT_M_S / (track.high_hz - track.low_hz)
    starts[at] |= np.abs(wide_lane[at] - wide_lane[at - 1]) * wavelength_m > _CERTAIN_WIDE_LANE_M
    return starts | breaks


def repair_slips(track: Track, starts: Bools) -> tuple[Track, Bools]:
    """The track less the slips whose whole cycles are certain, and the starts that remain.

    The wide lane's step gives the difference of the two carriers' slips, and the jump in phase
    TEC then gives each.
    """
    first = np.flatnonzero(starts)
    epochs = np.diff(first, append=len(track))
    at = first[1:][np.minimum(epochs[:-1], epochs[1:]) >= _NEIGHBOURS]
    if not len(at := at[track.time_s[at] - track.time_s[at - 1] <= MAX_BRIDGE_S]):
        return track, starts
    step_s, change_tecu, gaps = _changes(track.time_s, phase_tecu(track))
    # A slip of any size can be counted, so the limit on the rate does not apply.
    breaks = is_beyond_joining(track, step_s, np.zeros(len(track)), gaps)
    jumps = PhaseRates(step_s, change_tecu, breaks).jumps(at, _NEIGHBOURS)
    step_cycles, sigma_cycles = _wide_lane_steps(wide_lane_cycles(track), starts, at)
    tecu_hz = tecu_per_metre(track.high_hz, track.low_hz) * SPEED_OF_LIGHT_M_S
    high_tecu, both_tecu = tecu_hz / track.high_hz, tecu_hz / track.high_hz - tecu_hz / track.low_hz
    wide = np.rint(step_cycles)
    low = np.rint(low_cycles := (jumps.size_tecu - wide * high_tecu) / both_tecu)
    counted = _is_whole(step_cycles, sigma_cycles)
    # Noisy codes need not confirm one cycle on both carriers: a wrong count leaves a step under
    # 0.3 TECU, whereas a cut would leave each piece with a level several TECU out.
    counted |= (wide == 0) & (np.abs(low) == 1)
    certain = counted & _is_whole(low_cycles, jumps.sigma_tecu / abs(both_tecu))
    slips, starts = np.zeros((2, len(track))), starts.copy()
    slips[:, at[certain]], starts[at[certain]] = (low[certain] + wide[certain], low[certain]), False
    return replace(
        track,
        phase_high_cycles=track.phase_high_cycles - np.cumsum(slips[0]),
        phase_low_cycles=track.phase_low_cycles - np.cumsum(slips[1]),
    ), starts


def _is_whole(cycles: Floats, sigma_cycles: Floats) -> Bools:
    """Marks the estimates that are near one whole number and exclude the next."""
    error = np.abs(cycles - np.rint(cycles))
    return (error < _REPAIR_TOLERANCE_CYCLES) & (1 - error > _REPAIR_SIGMAS * sigma_cycles)


def _changes(time_s: Floats, phase: Floats) -> tuple[Floats, Floats, Bools]:
    """The time and the change of phase TEC into each epoch, and whether it follows a gap."""
    step_s, change_tecu = np.full(len(time_s), np.inf), np.zeros(len(time_s))
    step_s[1:], change_tecu[1:] = time_s[1:] - time_s[:-1], phase[1:] - phase[:-1]
    interval_s = np.sort(step_s[1:])[len(step_s) // 2 - 1] if len(step_s) > 1 else 0.0
    return step_s, change_tecu, is_gap(step_s, interval_s)


def _wide_lane_steps(wide_lane: Floats, starts: Bools, at: Ints) -> tuple[Floats, Floats]:
    """The mean from each `at` less the mean before it, each within its arc, and the error."""
    arc, means, variances = np.cumsum(starts), [], []
    for side in (-1 - np.arange(2 * _NEIGHBOURS), np.arange(2 * _NEIGHBOURS)):
        index = np.minimum(np.maximum(at[:, None] + side, 0), len(arc) - 1)
        used = (index == at[:, None] + side) & (arc[index] == arc[index[:, :1]])
        values, count = wide_lane[index], used.sum(axis=1)
        means.append((values * used).sum(axis=1) / count)
        squares = ((values - means[-1][:, None]) ** 2 * used).sum(axis=1)
        variances.append(2 * squares / count**2)  # multipath halves the independent epochs
    return means[1] - means[0], np.sqrt(variances[0] + variances[1])


def _slips(time_s: Floats, phase: Floats, code: Floats, wide_lane: Floats) -> Bools:
    """Marks each interval between epochs that holds a slip."""
    jump_tecu, roughness_tecu = _phase_jumps_tecu(time_s, phase)
    doubtful = np.maximum(np.abs(jump_tecu), roughness_tecu) > MIN_JUMP_TECU
    if not doubtful.any():
        return doubtful
    # The costly tests need only the epochs near a doubtful interval.
    near = np.flatnonzero(maximum_filter1d(np.append(doubtful, False), 2 * _REACH + 1))
    own = near[:-1]
    doubtful[own] &= _confirmed(
        jump_tecu[own], roughness_tecu[own], (phase - code)[near], wide_lane[near]
    )
    return doubtful


def _confirmed(
    jump_tecu: Floats, roughness_tecu: Floats, offset_tecu: Floats, wide_lane: Floats
) -> Bools:
    """Marks the intervals at which phase minus code, or the wide lane, bears out a slip."""
    jumped = np.abs(jump_tecu) > MIN_JUMP_TECU
    isolated = jumped & (np.abs(jump_tecu) > _ISOLATION_RATIO * roughness_tecu)

    divergence_tecu, sigma_tecu = _steps(offset_tecu)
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
    if np.abs(residual).max() * step_s.max() <= MIN_JUMP_TECU:
        return residual * step_s, np.zeros(len(rate))  # too calm for the roughness to matter
    # The third largest, so that neither the jump itself nor one more slip counts as roughness.
    roughness = rank_filter(np.abs(residual), -3, size=2 * _NEIGHBOURS + 1, mode="mirror")
    return residual * step_s, roughness * step_s


def _steps(values: Floats) -> tuple[Floats, Floats]:
    """The mean after each interval minus the mean before it, and its standard deviation."""
    smooth = values - values[0]
    low, high = np.minimum(smooth[:-2], smooth[2:]), np.maximum(smooth[:-2], smooth[2:])
    smooth[1:-1] = np.minimum(np.maximum(smooth[1:-1], low), high)  # the median of three
    total = np.append(0, np.cumsum(smooth))
    at = np.arange(1, len(values))
    before, after = np.minimum(at, _NEIGHBOURS), np.minimum(len(values) - at, _NEIGHBOURS)
    step = (total[at + after] - total[at]) / after - (total[at] - total[at - before]) / before
    change = np.abs(np.diff(values))
    noise = np.minimum(change, 4 * _running_median(change))  # the steps themselves are not noise
    variance = uniform_filter1d(noise**2, 2 * _NEIGHBOURS + 1) / 2
    return step, np.sqrt(np.maximum(variance, 1e-6) * (1 / before + 1 / after))


def _running_median(change: Floats) -> Floats:
    return median_filter(change, size=4 * _NEIGHBOURS + 1, mode="mirror")
