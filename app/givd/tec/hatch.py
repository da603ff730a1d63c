"""Levelling as the epochs arrive: a Hatch filter, weighted by elevation.

The slip tests are those of a file, run on the newest epochs. They need a few epochs after a jump
to tell a slip from a bubble's wall, so a row is held back that long. It is never revised.
"""

import math
from bisect import bisect_right
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from givd.gnss.arrays import Floats, Ints
from givd.gnss.signals import tecu_per_metre
from givd.gnss.timescales import HOUR_S, utc_to_gps_s
from givd.gnss.track_epochs import Epoch
from givd.gnss.tracks import CODE_PAIRS, Track
from givd.tec.combinations import code_tecu, phase_tecu
from givd.tec.levelling import (
    ARC_NUMBERS,
    FEWEST_ARC_EPOCHS,
    LEVEL_FLOOR_TECU,
    MULTIPATH_CORRELATION_S,
    ZENITH_PHASE_NOISE_TECU,
)
from givd.tec.slant import ELEVATION_MASK_DEG
from givd.tec.slips import LONGEST_GAP_S, find_arc_starts

ROW_INTERVAL_S = 10.0
HOLD_EPOCHS, HOLD_S = 10, 60.0  # a row waits for whichever comes first
ZENITH_CODE_NOISE_M = 0.3  # of the difference of two codes, until the arc shows its own
MEMORY_S = 12 * HOUR_S  # a geostationary arc never ends, so old epochs must fade
REPEATS_S = 600.0  # an epoch further back than this is a reset clock, not a repeat
_WINDOW_EPOCHS = 50
_LATE_EPOCHS = 10
_OUTLIER_MEDIANS = 6.0  # about four standard deviations

Look = Callable[[str, Floats], tuple[Floats, Floats]]  # azimuth and elevation; NaN if unknown


class Row(NamedTuple):
    satellite: str
    signals: str
    time_s: float
    azimuth_deg: float
    elevation_deg: float
    stec_tecu: float
    sigma_tecu: float
    arc: int


@dataclass
class _Level:
    """An arc's running mean of code minus phase (West's weighted update)."""

    first_s: float
    last_s: float = -math.inf
    epochs: int = 0
    mean_tecu: float = 0.0
    weight: float = 0.0  # Σ share · sin² of the elevation
    squares_tecu2: float = 0.0
    shares: float = 0.0  # how many independent epochs the arc is worth

    def add(self, time_s: float, offset_tecu: float, sine: float, interval_s: float) -> None:
        fade = math.exp((self.last_s - time_s) / MEMORY_S)
        share = min(1.0, interval_s / MULTIPATH_CORRELATION_S)
        weight, surprise_tecu = share * sine**2, offset_tecu - self.mean_tecu
        self.weight = fade * self.weight + weight
        self.shares = fade * self.shares + share
        self.mean_tecu += weight / self.weight * surprise_tecu
        square_tecu2 = weight * surprise_tecu * (offset_tecu - self.mean_tecu)
        self.squares_tecu2 = fade * self.squares_tecu2 + square_tecu2
        self.last_s, self.epochs = time_s, self.epochs + 1

    def sigma_tecu(self, prior_tecu: float) -> float:
        """A young arc has not seen its multipath yet, so the prior counts as one more epoch."""
        independent = 1 + self.shares
        zenith_variance = (prior_tecu**2 + self.squares_tecu2) / independent
        variance = zenith_variance / (self.weight / self.shares) / independent
        return math.sqrt(variance + LEVEL_FLOOR_TECU**2)


class HatchFilter:
    """One satellite on one code pair."""

    def __init__(self, look: Look) -> None:
        self._look = look
        self._window: list[Epoch] = []
        self._judged = 0  # how many of the window's epochs are already in the level
        self._due: list[float] = []  # the times that are to become rows
        self._level = _Level(math.nan)

    def add(self, epoch: Epoch) -> list[Row]:
        """The rows that this epoch releases."""
        last_s = self._window[-1].time_s if self._window else -math.inf
        if 0 <= last_s - epoch.time_s <= REPEATS_S:
            return []
        rows = []
        if abs(epoch.time_s - last_s) > LONGEST_GAP_S:
            rows = self.flush()
            self._window, self._judged, self._level = [], 0, _Level(epoch.time_s)
        if not self._window or _slot(epoch.time_s) != _slot(last_s):
            self._due.append(epoch.time_s)
        self._window.append(epoch)
        aged = bisect_right(self._window, epoch.time_s - HOLD_S, key=lambda old: old.time_s)
        ripe = max(aged, len(self._window) - HOLD_EPOCHS)
        if ripe > 0 and self._due and self._due[0] <= self._window[ripe - 1].time_s:
            rows += self._judge(ripe)
        return rows

    def flush(self) -> list[Row]:
        """Release what is held back, when no more epochs are coming."""
        return self._judge(len(self._window)) if self._due else []

    def is_silent(self, time_s: float) -> bool:
        return abs(time_s - self._window[-1].time_s) > LONGEST_GAP_S

    def _judge(self, ripe: int) -> list[Row]:
        """Take the epochs before `ripe` into the level."""
        track = self._window[-1].track_of([epoch.row for epoch in self._window])
        starts = find_arc_starts(track)
        starts[0] = False
        # A slip that shows only later still ends the arc, at the first epoch not yet judged.
        starts[self._judged] |= starts[max(0, self._judged - _LATE_EPOCHS) : self._judged].any()
        phase = phase_tecu(track)
        offset_tecu = _clipped(code_tecu(track) - phase, np.cumsum(starts))
        azimuth_deg, elevation_deg = self._look(track.satellite, track.time_s)
        interval_s = float(np.median(np.diff(track.time_s))) if len(track) > 1 else 1.0
        rows, first = [], max(0, ripe - _WINDOW_EPOCHS)
        for at in range(self._judged, ripe):
            time_s = float(track.time_s[at])
            if starts[at]:
                self._level, first = _Level(time_s), max(first, at)
            if elevation_deg[at] >= ELEVATION_MASK_DEG:
                sine = math.sin(math.radians(elevation_deg[at]))
                self._level.add(time_s, offset_tecu[at], sine, interval_s)
                if time_s in self._due and self._level.epochs >= FEWEST_ARC_EPOCHS:
                    rows.append(self._row(track, azimuth_deg[at], elevation_deg[at], phase[at]))
        self._due = [time_s for time_s in self._due if time_s > track.time_s[ripe - 1]]
        self._window, self._judged = self._window[first:], ripe - first
        return rows

    def _row(self, track: Track, azimuth_deg: float, elevation_deg: float, phase: float) -> Row:
        level = self._level
        prior_tecu = ZENITH_CODE_NOISE_M * tecu_per_metre(track.high_hz, track.low_hz)
        noise_tecu = ZENITH_PHASE_NOISE_TECU / math.sin(math.radians(elevation_deg))
        return Row(
            track.satellite,
            track.signals,
            level.last_s,
            azimuth_deg,
            elevation_deg,
            phase + level.mean_tecu,
            math.hypot(level.sigma_tecu(prior_tecu), noise_tecu),
            int(level.first_s) % ARC_NUMBERS,
        )


class HatchBank:
    """A filter for every pair in view. Each satellite's rows come from its best live pair."""

    def __init__(self, look: Look) -> None:
        self._look = look
        self._filters: dict[tuple[str, str], HatchFilter] = {}
        self._last: dict[str, Row] = {}
        self._swept_s = -math.inf

    def add(self, epoch: Epoch) -> list[Row]:
        rows = []
        if abs(epoch.time_s - self._swept_s) >= ROW_INTERVAL_S:
            self._swept_s = epoch.time_s
            silent = [key for key, one in self._filters.items() if one.is_silent(epoch.time_s)]
            rows = [row for key in silent for row in self._filters.pop(key).flush()]
        key = epoch.satellite, epoch.signals
        if key not in self._filters:
            self._filters[key] = HatchFilter(self._look)
        return self._best(rows + self._filters[key].add(epoch))

    def flush(self) -> list[Row]:
        rows = [row for one in self._filters.values() for row in one.flush()]
        return self._best(sorted(rows, key=lambda row: (row.time_s, _rank(row))))

    def _best(self, rows: list[Row]) -> list[Row]:
        kept = []
        for row in rows:
            if last := self._last.get(row.satellite):
                step_s = row.time_s - last.time_s
                is_second_best = _rank(row) > _rank(last) and abs(step_s) <= LONGEST_GAP_S
                if is_second_best or -REPEATS_S <= step_s <= 0:
                    continue
            self._last[row.satellite] = row
            kept.append(row)
        return kept


def _rank(row: Row) -> int:
    return CODE_PAIRS[row.satellite[0]].index(row.signals)


def _slot(time_s: float) -> int:
    """On GPS time, so that rows fall on the epochs of the same receiver's RINEX files."""
    return int(utc_to_gps_s(time_s) // ROW_INTERVAL_S)


def _clipped(offset_tecu: Floats, arc: Ints) -> Floats:
    """Wild codes pulled in towards the median of their arc."""
    pieces = []
    for piece in np.split(offset_tecu, np.flatnonzero(np.diff(arc)) + 1):
        middle = np.median(piece)
        reach = _OUTLIER_MEDIANS * np.median(np.abs(piece - middle))
        pieces.append(np.clip(piece, middle - reach, middle + reach))
    return np.concatenate(pieces)
