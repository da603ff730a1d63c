"""One update of the filter, from up to two hours of one subnetwork's rows."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from givd.gnss.arrays import Floats, Ints, factorize, group_median
from givd.gnss.biases import BiasKind, Jump
from givd.gnss.observations import Link
from givd.models.layered.faults import adapt, indicator
from givd.models.layered.ionosphere import TERMS, ShellPrior
from givd.models.layered.jumps import MIN_JUMP_TECU, MIN_LINKS, find_restarts
from givd.models.layered.state import BiasState, unknowns_of
from givd.models.nowcast.kernel import MEAN_SHELL
from givd.models.nowcast.samples import LEVELLING_SIGMA_TECU, STEP_S, ZENITH_NOISE_TECU
from givd.models.window import Window

FIRST_LEVEL_TECU, MIN_LEVEL_TECU = 25.0, 5.0
MAX_ROUNDS = 4
SETTLED_RATIO = 1.6  # of a standard deviation of the prior, between rounds
FAULT_SIGMAS = 5.0
TRIAL_STEP_S = 900  # a receiver is tested for a step this often, and after each outage
CALM_NOISE_TECU, MAX_ROUGH_SHARE = 1.0, 0.15
MIN_SATELLITE_ROWS = 4
SUSPECT_ELEVATION_DEG = 30.0
KINDS: tuple[BiasKind, BiasKind] = ("residual", "total")  # by whether raw is known


def link_kinds(window: Window) -> tuple[list[tuple[Link, BiasKind]], Ints]:
    """The distinct pairs of link and kind of bias, and each row's place among them."""
    rows = window.rows
    keys, which = np.unique(2 * rows.link + np.isfinite(rows.raw_tecu), return_inverse=True)
    return [(rows.links[key // 2], KINDS[key % 2]) for key in keys.tolist()], which


@dataclass(frozen=True)
class Update:
    state: BiasState
    gain: Floats  # on each term's usual variance, for the next batch
    predicted: BiasState  # before the rows, but with the steps that they showed
    jumps: list[Jump]  # those given, refined, and those that only the network showed
    rows: Ints  # the window's rows that were drawn
    residual_tecu: Floats  # NaN for an outlier


@dataclass(frozen=True)
class _Steps:
    """The steps that receivers' biases may take within the batch, in TECU."""

    jumps: list[Jump]
    on_rows: sparse.csc_array
    on_state: sparse.csc_array
    mean_tecu: Floats
    variance_tecu2: Floats

    @classmethod
    def of(
        cls, state: BiasState, design: sparse.csr_array, window: Window, jumps: list[Jump]
    ) -> Self:
        ns_per_tecu = np.array([1 / unknown.tecu_per_ns for unknown in state.unknowns])
        receivers = [
            (n, state.index[unknown])
            for n, jump in enumerate(jumps)
            for kind in KINDS
            if (unknown := (*jump.receiver, kind, "")) in state.index
        ]
        column, row = np.array(receivers, int).reshape(-1, 2).T
        shape = len(state.unknowns), len(jumps)
        on_state = sparse.csc_array((ns_per_tecu[row], (row, column)), shape=shape)
        on_rows = (design @ on_state).tocoo()
        by_s = np.array([jump.by_s for jump in jumps])
        on_rows.data *= window.rows.time_s[on_rows.row] >= by_s[on_rows.col]
        sizes = [(jump.step_tecu, jump.sigma_tecu**2) for jump in jumps]
        return cls(jumps, on_rows.tocsc(), on_state, *np.array(sizes, float).reshape(-1, 2).T)


def absorb(
    state: BiasState, gain: Floats | None, window: Window, jumps: Sequence[Jump], max_rows: int
) -> Update:
    """Update the state with rows drawn evenly from the window, its ionosphere integrated out.

    The innovations' covariance is S = K + N + BPBᵀ: ionosphere, noise and biases. K scales with
    the vertical TEC and the day's structure, which are estimated alongside.
    """
    rows = _drawn(window, max_rows)
    noise_tecu = _noise_tecu(window)
    trials = _trial_steps(window, noise_tecu)
    drawn, noise_tecu, arc = window[rows], noise_tecu[rows], window.arc[rows]
    pairs, which = link_kinds(drawn)
    design = state.design([unknowns_of(*pair) for pair in pairs])[which]
    steps = _Steps.of(state, design, drawn, [*jumps, *trials])
    cross = design @ state.covariance_ns2
    arc_tecu = np.nan_to_num(drawn.rows.sigma_tecu, nan=LEVELLING_SIGMA_TECU)
    noise_tecu2 = (arc[:, None] == arc) * np.outer(arc_tecu, arc_tecu) + np.diag(noise_tecu**2)
    known = steps.on_rows[:, : len(jumps)].toarray()
    others_tecu2 = noise_tecu2 + design @ cross.T
    others_tecu2 += (known * steps.variance_tecu2[: len(jumps)]) @ known.T
    of_satellite = np.array([not unknown.is_receiver for unknown in state.unknowns])
    members = sparse.csc_array(design[:, of_satellite] != 0, dtype=float)
    outliers = sparse.hstack([members, indicator(arc), sparse.eye_array(len(rows))], "csc")
    faults = sparse.hstack([steps.on_rows, outliers], "csc")
    limit_sigmas, count = np.full(faults.shape[1], FAULT_SIGMAS), len(steps.mean_tecu)
    # Bubbles have heavier tails than the prior, so a step among them needs more proof.
    limit_sigmas[:count] *= 1 + 2 * np.mean(noise_tecu > CALM_NOISE_TECU)

    ionosphere = ShellPrior.on(drawn.rays)
    stec_tecu = drawn.rows.measured_tecu - design @ state.dcb_ns - steps.on_rows @ steps.mean_tecu
    is_cold = gain is None
    level_tecu = FIRST_LEVEL_TECU if is_cold else _level_tecu(stec_tecu, ionosphere)
    gain = np.ones(len(TERMS)) if gain is None else gain
    for round in range(MAX_ROUNDS):
        innovation_tecu = stec_tecu - level_tecu * ionosphere.mean
        covariance = others_tecu2 + ionosphere.covariance_tecu2(level_tecu, gain)
        granted, whitening = adapt(covariance, innovation_tecu, faults, limit_sigmas)
        weights = (whitening @ innovation_tecu) @ whitening
        variance_tecu2 = steps.variance_tecu2 + granted[:count]
        change_tecu = variance_tecu2 * (weights @ steps.on_rows)
        explained_tecu = design @ (weights @ cross) + steps.on_rows @ change_tecu
        size = level_tecu * np.sqrt(gain)
        gain = ionosphere.next_gain(level_tecu, gain, whitening, innovation_tecu)
        level_tecu = _level_tecu(stec_tecu - explained_tecu, ionosphere)
        moved = np.exp(np.abs(np.log(level_tecu * np.sqrt(gain) / size)).max())
        if moved < SETTLED_RATIO and round >= 2 * is_cold:
            break

    taken = np.flatnonzero(variance_tecu2)
    on_rows, on_state = (part[:, taken].toarray() for part in (steps.on_rows, steps.on_state))
    spread = variance_tecu2[taken, None] * on_state.T
    stepped = BiasState(
        state.unknowns,
        state.dcb_ns + steps.on_state @ steps.mean_tecu,
        state.covariance_ns2 + on_state @ spread,
    )
    state = stepped.updated(cross + on_rows @ spread, whitening, innovation_tecu)
    learnt = variance_tecu2[taken] * np.square(whitening @ on_rows).sum(axis=0)
    sigma_tecu = np.sqrt(variance_tecu2[taken] * (1 - learnt).clip(0))
    step_tecu = (steps.mean_tecu + change_tecu)[taken]
    found = [
        replace(steps.jumps[i], step_tecu=step, sigma_tecu=sigma, is_absorbed=True)
        for i, step, sigma in zip(taken.tolist(), step_tecu.tolist(), sigma_tecu.tolist())
        if i < len(jumps) or abs(step) >= MIN_JUMP_TECU
    ]
    outlier_tecu2 = outliers @ granted[count:]
    suspect = np.diag(_suspect_ns2(state, design, drawn, outlier_tecu2) * of_satellite)
    state, stepped = (
        replace(own, covariance_ns2=own.covariance_ns2 + suspect) for own in (state, stepped)
    )
    is_outlier = (outlier_tecu2 > 0) | (noise_tecu > level_tecu)
    residual_tecu = np.where(is_outlier, np.nan, noise_tecu2 @ weights)
    return Update(state, gain, stepped, found, rows, residual_tecu)


def _suspect_ns2(
    state: BiasState, design: sparse.csr_array, drawn: Window, outlier_tecu2: Floats
) -> Floats:
    """Variance to add to each bias whose high rows were mostly outliers.

    A bubble can look like a new satellite bias. So the value is left as it is, and the next batch
    is free to move it.
    """
    high = np.flatnonzero(drawn.rows.elevation_deg >= SUSPECT_ELEVATION_DEG)
    row, unknown = design[high].nonzero()
    typical_tecu2 = group_median(unknown, outlier_tecu2[high][row], len(state.unknowns))
    scale = np.array([own.tecu_per_ns for own in state.unknowns])
    return np.nan_to_num(typical_tecu2) / scale**2


def _drawn(window: Window, wanted: int) -> Ints:
    """One row from each of some equal runs, so that every link has its share.

    A satellite that has only just risen gets the newest row of some of its links as well.
    """
    count, rows = len(window), window.rows
    if count <= wanted:
        return np.arange(count)
    golden = np.arange(wanted) * (np.sqrt(5) - 1) / 2 % 1
    drawn = ((np.arange(wanted) + golden) * count / wanted).astype(int)
    satellite, first = factorize(np.array([link.satellite + link.signals for link in rows.links]))
    lacking = MIN_SATELLITE_ROWS - np.bincount(satellite[rows.link[drawn]], minlength=len(first))
    newest = np.flatnonzero(np.diff(rows.link, append=-1))
    more = [newest[satellite == i][: lacking[i]] for i in np.flatnonzero(lacking > 0)]
    return np.unique(np.concatenate([drawn, *more]))


def _noise_tecu(window: Window) -> Floats:
    """The receiver's, and each arc's scatter about a smooth curve, as from bubbles or a fault."""
    arc, rows = window.arc, window.rows
    inside = arc[2:] == arc[:-2]
    curvature_tecu2 = np.diff(rows.measured_tecu, 2)[inside] ** 2 / 6
    arcs = int(arc[-1]) + 1
    count = np.bincount(arc[2:][inside], minlength=arcs)
    scatter_tecu2 = np.bincount(arc[2:][inside], curvature_tecu2, arcs) / count.clip(1)
    slant = MEAN_SHELL.slant_factor(rows.elevation_deg)
    return np.sqrt((ZENITH_NOISE_TECU * slant) ** 2 + scatter_tecu2[arc])


def _trial_steps(window: Window, noise_tecu: Floats) -> list[Jump]:
    """Steps that the rows do not show by themselves: hidden in an outage, or spread by levelling.

    Among bubbles, or on few satellites, the ionosphere can pass for a step, so none is tried there.
    """
    time_s, receivers = window.rows.time_s, window.receivers
    start_s = (np.ceil(time_s.min() / STEP_S) - 1) * STEP_S
    is_rough = noise_tecu > CALM_NOISE_TECU
    rough_share = np.bincount(window.receiver, is_rough) / np.bincount(window.receiver)
    regular = [
        Jump(*receivers[i], after_s, after_s + 1e-3, 0.0, 0.0)
        for i in np.flatnonzero(rough_share <= MAX_ROUGH_SHARE)
        for after_s in np.arange(start_s, time_s.max(), TRIAL_STEP_S).tolist()
    ]
    last = np.flatnonzero(np.diff(window.rows.link, append=-1))
    ends_s = {name: time_s[last[window.receiver[last] == i]] for i, name in enumerate(receivers)}
    return [
        jump
        for jump in [*find_restarts(window, start_s, 0.0), *regular]
        if np.count_nonzero(ends_s[jump.receiver] >= jump.by_s) >= MIN_LINKS
    ]


def _level_tecu(stec_tecu: Floats, ionosphere: ShellPrior) -> float:
    return max(float(np.median(stec_tecu / ionosphere.mean)), MIN_LEVEL_TECU)
