"""Steps in a receiver's code bias: code minus phase moves alike on all satellites of one pair.

A receiver whose code steps to and fro every few minutes (IITK on 2026-01-15: 200 times a system)
has no bias that holds between steps. Cutting at each would leave no arc long enough to level, so
steps that keep recurring are averaged as noise.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.signals import SYSTEM_NAMES
from givd.gnss.timescales import HOUR_S, format_time

MIN_STEP_TECU = 4.0
MIN_SATELLITES = 4
MAX_AFTER_EPOCHS = 4  # a small step shows only in the mean of a few epochs
RECURRENCE_S, RECURRENCES = 3 * HOUR_S, 2  # this many earlier steps, each at least half as large
_BEFORE_EPOCHS = 10
_MIN_ARC_EPOCHS = 5
_SIGMAS = 7.0
_AGREEING_WEIGHT, _AGREEING_COUNT = 0.9, 0.7  # the shares that must show half the step
_NOISE_FLOOR_TECU = 1.0  # so that one quiet satellite cannot outweigh the rest
_SCREEN_TECU = 0.49 * MIN_STEP_TECU  # just under what a satellite must show to agree
_MIN_BLOCK, _MAX_BLOCK = 32, 1024  # instants: the search starts again after each step
_MAX_JUMPS_NAMED = 5


class CodeJump(NamedTuple):
    system: str
    signals: str
    time_s: float  # the first epoch with the new bias
    found_s: float  # the epoch at which it was first detected
    step_tecu: float
    recurs: bool = False  # then it starts no arcs


class Offsets(NamedTuple):
    """One satellite's code minus phase."""

    time_s: Floats
    offset_tecu: Floats
    noise_tecu: Floats
    first: Ints  # the epoch at which each one's arc began
    valid: Bools


def find_code_jumps(
    system: str,
    signals: str,
    satellites: Sequence[Offsets],
    after_s: float = -math.inf,
    earlier: Sequence[CodeJump] = (),
) -> list[CodeJump]:
    """The steps found later than `after_s`, each from the epochs up to its `found_s` alone."""
    if len(satellites) < MIN_SATELLITES:
        return []
    search, jumps = _Search(satellites), list(earlier)
    start = int(np.searchsorted(search.instants_s, after_s, side="right"))
    block = _MAX_BLOCK
    while start < len(search.instants_s):
        end, block = min(start + block, len(search.instants_s)), min(2 * block, _MAX_BLOCK)
        if found := search.first_step(start, end, jumps[-1].time_s if jumps else -math.inf):
            jump = CodeJump(system, signals, *found)
            alike = [
                2 * abs(j.step_tecu) >= abs(jump.step_tecu) for j in recent([*jumps, jump])[:-1]
            ]
            jumps.append(jump._replace(recurs=sum(alike) >= RECURRENCES))
            block = _MIN_BLOCK
            end = int(np.searchsorted(search.instants_s, jump.found_s, side="right"))
        start = end
    return jumps[len(earlier) :]


def recent(jumps: Sequence[CodeJump]) -> list[CodeJump]:
    """Those of one pair's jumps that decide whether its next one counts as recurring."""
    return [jump for jump in jumps if jump.time_s >= jumps[-1].time_s - RECURRENCE_S]


def describe_jumps(station: str, jumps: Sequence[CodeJump]) -> list[str]:
    """Notes for each system and pair."""
    notes = []
    for system, signals in sorted({jump[:2] for jump in jumps}):
        own = [jump for jump in jumps if jump[:2] == (system, signals)]
        code = f"{station}: the receiver's {SYSTEM_NAMES[system]} {signals} code"
        if steps := [
            f"{j.step_tecu:+.0f} TECU at {format_time(j.time_s)}" for j in own if not j.recurs
        ]:
            if more := len(steps[_MAX_JUMPS_NAMED:]):
                steps[_MAX_JUMPS_NAMED:] = [f"and {more:,} more"]
            notes.append(
                f"{code} jumped on all satellites, by {', '.join(steps)}. New arcs start there, "
                "and an earlier receiver bias no longer holds."
            )
        if any(jump.recurs for jump in own):
            notes.append(
                f"{code} keeps stepping on all satellites. Steps that recur are averaged as "
                "noise, so its level is poor. Check the receiver, antenna and cable."
            )
    return notes


class _Search:
    """All satellites' epochs, end to end."""

    def __init__(self, satellites: Sequence[Offsets]) -> None:
        self.times_s = [own.time_s for own in satellites]
        sizes = [len(time_s) for time_s in self.times_s]
        self.bases, self.satellite = (
            np.cumsum([0, *sizes[:-1]]),
            np.repeat(range(len(sizes)), sizes),
        )
        time_s, offset_tecu, noise_tecu, first, valid = map(np.concatenate, zip(*satellites))
        self.first = first + self.bases[self.satellite]
        self.offset_tecu = offset_tecu
        self.variance_tecu2 = np.maximum(noise_tecu, _NOISE_FLOOR_TECU) ** 2
        self.instants_s, self.instant = np.unique(time_s, return_inverse=True)
        valid &= np.arange(len(valid)) - self.first >= _MIN_ARC_EPOCHS
        self.usable = np.flatnonzero(valid)[np.argsort(self.instant[valid], kind="stable")]
        self.edges = np.searchsorted(self.instant[self.usable], range(len(self.instants_s) + 1))
        self.may_step = self._screen()

    def _screen(self) -> Bools:
        """Marks the instants at which enough satellites move one way: a cheap first test."""
        at, instants = self.usable, len(self.instants_s)
        total_tecu = np.append(0, np.cumsum(self.offset_tecu - self.offset_tecu[self.first]))
        instant, first, end_tecu = self.instant[at], self.first[at], total_tecu[at + 1]
        enough = np.maximum(MIN_SATELLITES, _AGREEING_COUNT * np.diff(self.edges))
        may_step = np.zeros(instants, dtype=bool)
        for after in range(1, MAX_AFTER_EPOCHS + 1):
            split = at + 1 - after
            begin, split_tecu = np.maximum(split - _BEFORE_EPOCHS, first), total_tecu[split]
            before_tecu = (split_tecu - total_tecu[begin]) / (split - begin)
            step_tecu = (end_tecu - split_tecu) / after - before_tecu
            for moved in (step_tecu > _SCREEN_TECU, step_tecu < -_SCREEN_TECU):
                may_step |= np.bincount(instant, moved, instants) >= enough
        return may_step

    def first_step(
        self, start: int, end: int, last_jump_s: float
    ) -> tuple[float, float, float] | None:
        at = self.usable[self.edges[start] : self.edges[end]]
        floors = self.bases + [np.searchsorted(time_s, last_jump_s) for time_s in self.times_s]
        count = at + 1 - np.maximum(self.first[at], floors[self.satellite[at]])
        # The screen's means reach back across the last jump, so it cannot rule out what follows.
        wanted = self.may_step.copy()
        shortened = count < np.minimum(at + 1 - self.first[at], MAX_AFTER_EPOCHS + _BEFORE_EPOCHS)
        wanted[self.instant[at[shortened]]] = True
        if not (kept := wanted[self.instant[at]]).any():
            return None
        at, count = at[kept], count[kept]
        back = np.maximum(at - np.arange(MAX_AFTER_EPOCHS + _BEFORE_EPOCHS)[:, None], 0)
        past_tecu = self.offset_tecu[back] - self.offset_tecu[at]
        totals = np.cumsum([past_tecu, past_tecu**2], axis=1)
        steps, scores = zip(
            *(
                self._pool(at, count, totals, after, start, end)
                for after in range(1, MAX_AFTER_EPOCHS + 1)
            )
        )
        if not len(found := np.flatnonzero(np.max(scores, axis=0) > _SIGMAS)):
            return None
        lag = int(np.argmax(np.array(scores)[:, found[0]]))
        first_s, found_s = self.instants_s[[start + found[0] - lag, start + found[0]]].tolist()
        return first_s, found_s, float(steps[lag][found[0]])

    def _pool(
        self, at: Ints, count: Ints, totals: Floats, after: int, start: int, end: int
    ) -> tuple[Floats, Floats]:
        """For each instant, the weighted mean step into its last `after` epochs, and that step
        in standard deviations: zero unless it is large and the satellites agree.
        """
        own = np.flatnonzero(count > after)
        before = np.minimum(count[own] - after, _BEFORE_EPOCHS)
        latest = totals[:, after - 1, own]
        before_tecu, square_tecu2 = (totals[:, after + before - 1, own] - latest) / before
        step_tecu = latest[0] / after - before_tecu
        # Slow multipath and smoothed codes scatter far more than their changes between epochs
        # suggest, and that excess does not average out.
        white_tecu2 = self.variance_tecu2[at[own] - after + 1]
        slow_tecu2 = np.maximum(square_tecu2 - before_tecu**2 - white_tecu2, 0)
        weight = 1 / (white_tecu2 * (1 / after + 1 / before) + slow_tecu2)
        instant = self.instant[at[own]] - start

        def total(values: Floats | Bools | None) -> Floats:
            return np.bincount(instant, values, end - start).astype(float)

        weights, satellites = total(weight), total(None)
        mean_tecu = total(weight * step_tecu) / np.maximum(weights, 1e-12)
        agrees = step_tecu * mean_tecu[instant] > mean_tecu[instant] ** 2 / 2
        is_common = (
            (np.abs(mean_tecu) >= MIN_STEP_TECU)
            & (total(agrees) >= np.maximum(MIN_SATELLITES, _AGREEING_COUNT * satellites))
            & (total(weight * agrees) >= _AGREEING_WEIGHT * weights)
        )
        reduced_chi2 = total(weight * (step_tecu - mean_tecu[instant]) ** 2) / np.maximum(
            satellites - 1, 1
        )
        return mean_tecu, np.abs(mean_tecu) * np.sqrt(
            weights / np.maximum(reduced_chi2, 1)
        ) * is_common
