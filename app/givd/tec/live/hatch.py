"""A stream's epochs, gathered for `LiveLeveller`.

An instant is levelled when the next one begins, since a code jump shows only in all of a system's
satellites together. A row is never revised.
"""

import math
from collections import defaultdict
from collections.abc import Callable
from typing import NamedTuple

from givd.gnss.arrays import Floats
from givd.gnss.tracks import Epoch
from givd.tec.code_jumps import CodeJump
from givd.tec.live.leveller import (
    MEMORY_S,
    ROW_INTERVAL_S,
    ZENITH_CODE_NOISE_M,
    LiveLeveller,
    PairChooser,
    row_slot,
)
from givd.tec.slant import above_mask
from givd.tec.slips import MAX_GAP_S

__all__ = ["MEMORY_S", "ROW_INTERVAL_S", "ZENITH_CODE_NOISE_M", "HatchBank", "HatchFilter", "Row"]

HOLD_EPOCHS, HOLD_S = 1, 60.0  # a row waits for its system's next epoch, or this long
REPEATS_S = 600.0  # an epoch further back than this is a reset clock, not a repeat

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
    level_tecu: float = math.nan


class HatchFilter:
    """The satellites of one system. Each one's rows come from its best live pair."""

    def __init__(self, look: Look) -> None:
        self.jumps: list[CodeJump] = []  # for the caller to take
        self._look = look
        self._held: dict[tuple[str, str], list[Epoch]] = defaultdict(list)
        self._newest_s = self._levelled_slot = -math.inf
        self._restart()

    def add(self, epoch: Epoch) -> list[Row]:
        """The rows that this epoch releases."""
        rows, key, time_s = [], (epoch.satellite, epoch.signals), epoch.time_s
        if time_s < self._newest_s - REPEATS_S:
            rows = self.flush()
            self._restart()
        if time_s <= self._last_s.get(key, -math.inf):
            return rows
        if time_s > self._newest_s:
            if self._held and row_slot(self._newest_s) != self._levelled_slot:
                rows += self.flush()
            self._newest_s = time_s
        self._held[key].append(epoch)
        self._last_s[key] = time_s
        return rows

    def flush(self) -> list[Row]:
        """Release what is held back, when no more epochs of its time are coming."""
        if not self._held:
            return []
        tracks = [own[0].track_of([epoch.row for epoch in own]) for own in self._held.values()]
        self._held.clear()
        self._levelled_slot = float(row_slot(self._newest_s))
        rows, jumps = self._leveller.extend(
            sighted
            for track in self._chooser.choose(tracks)
            for sighted in above_mask(track, *self._look(track.satellite, track.time_s))
        )
        self.jumps += jumps
        return list(map(Row._make, zip(*(getattr(rows, name).tolist() for name in Row._fields))))

    def is_silent(self, time_s: float, for_s: float = MAX_GAP_S) -> bool:
        """Whether the newest epoch is more than `for_s` from a time."""
        return abs(time_s - self._newest_s) > for_s

    def _restart(self) -> None:
        self._chooser, self._leveller = PairChooser(), LiveLeveller("")
        self._last_s: dict[tuple[str, str], float] = {}
        self._newest_s = self._levelled_slot = -math.inf


class HatchBank:
    """A filter for every system in view."""

    def __init__(self, look: Look) -> None:
        self._look = look
        self._filters: dict[str, HatchFilter] = {}
        self._swept_s = -math.inf

    def add(self, epoch: Epoch) -> list[Row]:
        """The rows that this epoch releases, including those of systems that have gone silent."""
        rows, time_s = [], epoch.time_s
        if time_s - self._swept_s >= ROW_INTERVAL_S:
            silent = [one for one in self._filters.values() if one.is_silent(time_s, HOLD_S)]
            rows = [row for one in silent for row in one.flush()]
        if abs(time_s - self._swept_s) >= ROW_INTERVAL_S:
            self._swept_s = time_s
        if (system := epoch.satellite[0]) not in self._filters:
            self._filters[system] = HatchFilter(self._look)
        return rows + self._filters[system].add(epoch)

    def flush(self) -> list[Row]:
        """The rows that every system still holds back."""
        return [row for one in self._filters.values() for row in one.flush()]

    def take_jumps(self) -> list[CodeJump]:
        """The code jumps found since the last call."""
        jumps = [jump for one in self._filters.values() for jump in one.jumps]
        for one in self._filters.values():
            one.jumps.clear()
        return jumps
