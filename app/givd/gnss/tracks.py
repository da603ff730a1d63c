"""Dual-frequency code and phase from any receiver format, as whole tracks or single epochs."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from givd.gnss.arrays import Bools, Floats, Selection
from givd.gnss.geometry import Site

DEFAULT_SYSTEMS = "GIECRJ"

# Best first. The order follows the pairs for which bias products are published.
CODE_PAIRS = {
    "G": (
        "C1W-C2W",
        "C1C-C2W",
        "C1P-C2P",
        "C1C-C2P",
        "C1C-C2L",
        "C1C-C2X",
        "C1C-C2S",
        "C1C-C5Q",
        "C1C-C5X",
        "C1C-C5I",
        "C1C-C2D",
    ),
    "I": ("C9A-C5A", "C9X-C5X", "C9B-C5B", "C9C-C5C", "C1P-C5A", "C1X-C5A", "C1D-C5A", "C9A-C1P"),
    "E": ("C1C-C5Q", "C1X-C5X", "C1C-C7Q", "C1X-C7X", "C1B-C5I", "C1C-C5X", "C1X-C5Q"),
    "C": ("C2I-C6I", "C2I-C7I", "C2X-C6X", "C2X-C7X", "C1P-C5P", "C1X-C5X", "C1D-C5D"),
    "R": ("C1P-C2P", "C1C-C2P", "C1C-C2C", "C1P-C2C"),
    "J": ("C1C-C2L", "C1C-C2X", "C1X-C2X", "C1C-C2S", "C1C-C5Q", "C1C-C5X", "C1E-C2L", "C1L-C2L"),
}

_COLUMNS = (
    "time_s",
    "code_high_m",
    "code_low_m",
    "phase_high_cycles",
    "phase_low_cycles",
    "lost_lock",
)


@dataclass(frozen=True)
class Track:
    """One satellite on one code pair, in time order. Every epoch has all four measurements."""

    satellite: str
    signals: str
    phases: str  # the carriers' own names, such as L1C-L2W
    high_hz: float
    low_hz: float
    time_s: Floats
    code_high_m: Floats
    code_low_m: Floats
    phase_high_cycles: Floats
    phase_low_cycles: Floats
    lost_lock: Bools  # since the previous epoch of this track
    lacks_channel: bool = False  # GLONASS: the frequencies are channel 0's until it is known
    # Losses of lock that no test may join: another phase signal, or a half-cycle change.
    is_broken: Bools | None = None

    def __len__(self) -> int:
        return len(self.time_s)

    def __getitem__(self, rows: Selection) -> Self:
        """Some epochs, in order. A loss of lock at a dropped epoch passes to the next one kept."""
        columns = {name: getattr(self, name)[rows] for name in _COLUMNS}
        columns["lost_lock"] = carry_lost_lock(self.lost_lock, rows)
        if self.is_broken is not None:
            columns["is_broken"] = carry_lost_lock(self.is_broken, rows)
        return replace(self, **columns)


@dataclass(frozen=True)
class Recording:
    """What one receiver file holds."""

    source: str
    station: str
    site: Site | None
    tracks: tuple[Track, ...]
    notes: tuple[str, ...] = ()
    site_line: int | None = None
    later: tuple["Recording", ...] = ()  # the sites that the receiver was moved to
    marker: str = ""  # the marker's whole name as written; "" if blank or a placeholder


def carry_lost_lock(lost_lock: Bools, kept: Selection) -> Bools:
    """The flags of the kept epochs. A loss of lock at a dropped epoch passes to the next kept."""
    return np.diff(np.cumsum(lost_lock)[kept], prepend=0) > 0


def choose_pair(epochs: Mapping[str, int]) -> str | None:
    """The first pair with at least half the epochs of the best-tracked one."""
    enough = max(1, max(epochs.values(), default=0) / 2)
    return next((signals for signals, count in epochs.items() if count >= enough), None)


def join_tracks(tracks: Iterable[Track]) -> list[Track]:
    """One track per satellite and pair, so that arcs run on across files. Repeats are dropped."""
    pieces = defaultdict(list)
    for track in tracks:
        if len(track):
            pieces[track.satellite, track.signals, track.high_hz].append(track)
    return [_join(sorted(pieces[key], key=lambda t: t.time_s.min())) for key in sorted(pieces)]


def _join(pieces: Sequence[Track]) -> Track:
    if len(pieces) == 1 and (np.diff(pieces[0].time_s) > 0).all():
        return pieces[0]
    columns: dict[str, Any] = {
        name: np.concatenate([getattr(p, name) for p in pieces]) for name in _COLUMNS
    }
    # Converters flag a file's first epoch whether or not lock was lost; the slip tests judge it.
    joins = np.cumsum([len(piece) for piece in pieces[:-1]], dtype=int)
    columns["lost_lock"][joins] = [a.phases != b.phases for a, b in pairwise(pieces)]
    _, rows = np.unique(columns["time_s"], return_index=True)
    return replace(pieces[0], **{name: column[rows] for name, column in columns.items()})


class Epoch(NamedTuple):
    """One satellite on one code pair at one instant."""

    satellite: str
    signals: str
    high_hz: float
    low_hz: float
    values: tuple[float, float, float, float, float]  # time, codes and phases, in Track's order
    lost_lock: bool

    @property
    def time_s(self) -> float:
        """The time of the measurements, in UTC."""
        return self.values[0]

    @property
    def row(self) -> tuple[float, ...]:
        """`values`, followed by the loss-of-lock flag."""
        return (*self.values, self.lost_lock)

    def track_of(self, rows: ArrayLike) -> Track:
        """The track of this satellite and pair, from the `row` of each of its epochs."""
        time_s, high_m, low_m, high_cycles, low_cycles, lost = np.reshape(rows, (-1, 6)).T
        phases = f"L{self.signals[1:4]}L{self.signals[5:]}"
        names = self.satellite, self.signals, phases, self.high_hz, self.low_hz
        return Track(*names, time_s, high_m, low_m, high_cycles, low_cycles, lost > 0)
