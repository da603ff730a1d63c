"""Finds steps in a receiver's bias from that receiver's own rows, with no need of a network."""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from givd.gnss.arrays import Floats, Ints, Selection
from givd.gnss.biases import Jump
from givd.models.grid.interpolation import GRID_SHELL
from givd.models.robust import SIGMAS_PER_MAD
from givd.models.window import Window

MIN_JUMP_TECU = 5.0
MAX_BRIDGED_S = 900  # over a longer gap, the ionosphere's own change is not known well enough
MIN_LINKS = 3
AGREEING_SHARE = 0.7  # of the links that span the instant
AGREEMENT = 0.4  # of the step
MIN_SIGMA_TECU = 0.5
SAME_JUMP_S = 900
_NEIGHBOURS = (-3, -2, -1, 1, 2)


@dataclass(frozen=True)
class _Changes:
    """From each row to its link's next."""

    receiver: Ints
    before_s: Floats
    after_s: Floats
    excess_tecu: Floats  # over what the rates before and after predict
    slant: Floats

    @classmethod
    def of(cls, window: Window) -> Self:
        rows = window.rows
        step_s, change_tecu = np.diff(rows.time_s), np.diff(rows.measured_tecu)
        paired = (np.diff(rows.link) == 0) & (step_s > 0) & (step_s <= MAX_BRIDGED_S)
        paired &= np.diff(np.isnan(rows.raw_tecu)) == 0
        rate = np.where(
            paired & (np.diff(window.arc) == 0), change_tecu / step_s.clip(1e-3), np.nan
        )
        at = np.flatnonzero(paired)
        near = (at[:, None] + _NEIGHBOURS).clip(0, len(rate) - 1)
        is_near = (rows.link[near] == rows.link[at, None]) & (near != at[:, None])
        is_near &= np.abs(rows.time_s[near] - rows.time_s[at, None]) <= 2 * MAX_BRIDGED_S
        trend_tecu = _row_medians(np.where(is_near, rate[near], np.nan)) * step_s[at]
        excess_tecu = change_tecu[at] - trend_tecu
        # Beside a jump the trend may be the jump's own, so the plain change must show it too.
        excess_tecu *= change_tecu[at] * excess_tecu > excess_tecu**2 / 4
        slant = GRID_SHELL.slant_factor(rows.elevation_deg[at])
        changes = cls(window.receiver[at], rows.time_s[at], rows.time_s[at + 1], excess_tecu, slant)
        return changes[np.isfinite(excess_tecu)]

    def __getitem__(self, rows: Selection) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))


def _row_medians(values: Floats) -> Floats:
    """Of the finite values in each row; NaN where there is none."""
    ordered, count = np.sort(values, axis=1), np.isfinite(values).sum(axis=1, keepdims=True)
    middle = np.hstack([(count - 1).clip(0) // 2, count // 2])
    return np.take_along_axis(ordered, middle, axis=1).mean(axis=1)


def find_jumps(window: Window) -> list[Jump]:
    """Instants at which most of a receiver's links step alike, within arcs or across new ones.

    A bubble reaches the links one by one. A solar flare moves them all at once, but in proportion
    to their slant factors.
    """
    changes = _Changes.of(window)
    is_large = np.abs(changes.excess_tecu) >= MIN_JUMP_TECU
    jumps = list[Jump]()
    for receiver in np.flatnonzero(np.bincount(changes.receiver[is_large]) >= MIN_LINKS - 1):
        own = changes[changes.receiver == receiver]
        jumps += _common_steps(window.receivers[receiver], own)
    return jumps


def _common_steps(receiver: tuple[str, str, str], changes: _Changes) -> Iterator[Jump]:
    last_s = -np.inf
    for time_s in np.unique(changes.after_s[np.abs(changes.excess_tecu) >= MIN_JUMP_TECU]):
        across = changes[(changes.before_s < time_s) & (time_s <= changes.after_s)]
        step_tecu = float(np.median(across.excess_tecu))
        alike = across[np.abs(across.excess_tecu - step_tecu) <= AGREEMENT * abs(step_tecu)]
        count = len(alike.slant)
        if count < max(MIN_LINKS, AGREEING_SHARE * len(across.slant)):
            continue
        scatter_tecu = np.median(np.abs(alike.excess_tecu - step_tecu))
        flare_tecu = across.slant * np.median(across.excess_tecu / across.slant)
        is_flare = np.abs(across.excess_tecu - flare_tecu).sum() < (
            np.abs(across.excess_tecu - step_tecu).sum()
        )
        if abs(step_tecu) < MIN_JUMP_TECU or is_flare or alike.before_s.max() < last_s:
            continue
        last_s = float(alike.after_s.min())
        sigma_tecu = np.hypot(MIN_SIGMA_TECU, 2 * SIGMAS_PER_MAD * scatter_tecu / np.sqrt(count))
        after_s = float(alike.before_s.max())
        yield Jump(*receiver, after_s, last_s, step_tecu, float(sigma_tecu), is_absorbed=False)


def find_restarts(window: Window, start_s: float, sigma_tecu: float) -> list[Jump]:
    """Where a receiver came back from an outage, as jumps of unknown size."""
    time_s = window.rows.time_s
    order = np.lexsort((time_s, window.receiver))
    receiver, time_s = window.receiver[order], time_s[order]
    before_s = np.where(np.diff(receiver, prepend=-1) == 0, np.roll(time_s, 1), start_s)
    restarts = []
    for i in np.flatnonzero(time_s - before_s > MAX_BRIDGED_S).tolist():
        station, system, signals = window.receivers[int(receiver[i])]
        gap_s = float(before_s[i]), float(time_s[i])
        restarts.append(Jump(station, system, signals, *gap_s, 0.0, sigma_tecu, is_absorbed=False))
    return restarts


def not_among(jumps: Iterable[Jump], known: Sequence[Jump]) -> list[Jump]:
    """Each fit finds a jump anew, perhaps a little earlier or later."""

    def is_same(one: Jump, other: Jump) -> bool:
        is_near = abs(one.by_s - other.by_s) <= SAME_JUMP_S
        return one.receiver == other.receiver and is_near and one.step_tecu * other.step_tecu >= 0

    return [jump for jump in jumps if not any(is_same(jump, other) for other in known)]
