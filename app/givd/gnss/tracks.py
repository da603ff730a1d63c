"""Dual-frequency code and phase from any receiver format, as whole tracks or single epochs."""

from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from functools import cache
from itertools import pairwise, permutations
from typing import Any, NamedTuple, Self

import numpy as np
from numpy.typing import ArrayLike

from givd.gnss.arrays import Bools, Floats, Selection, steps
from givd.gnss.geometry import Site
from givd.gnss.signals import BAND_FREQUENCIES_HZ, tecu_per_metre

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

# Bands closer than this, such as L2 and L5 (42), have over three times the noise of L1 and L2.
MAX_TECU_PER_METRE = 30.0
# RINEX attributes: open signals hold lock better than the semi-codeless ones, which come last.
_ATTRIBUTES = "CLQXSIAEBZPDWYMN"
PHASE_WAIT_S = 120.0  # how long a band's best phase may be absent before the next takes over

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
    end_phases: tuple[str, str] | None = None  # at the first and last epoch, if not `phases`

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
    _: KW_ONLY  # subclasses' released fields keep their positions
    later: tuple["Recording", ...] = ()  # the sites that the receiver was moved to
    marker: str = ""  # the marker's whole name as written; "" if blank or a placeholder


def carry_lost_lock(lost_lock: Bools, kept: Selection) -> Bools:
    """The flags of the kept epochs. A loss of lock at a dropped epoch passes to the next kept."""
    return steps(lost_lock.cumsum()[kept], 0) > 0


def signal_rank(kind: str) -> int:
    """The place of a code or phase, such as L1C, among those of its band; the best is 0."""
    return _ATTRIBUTES.index(kind[2]) if kind[2:] and kind[2] in _ATTRIBUTES else len(_ATTRIBUTES)


@cache
def other_pairs(system: str, codes: frozenset[str]) -> tuple[str, ...]:
    """The pairs of these codes that `CODE_PAIRS` lacks, the bands farthest apart first."""
    bands_hz, ranks = BAND_FREQUENCIES_HZ[system], {}
    for high, low in permutations(sorted(code for code in codes if code[1] in bands_hz), 2):
        high_hz, low_hz, signals = bands_hz[high[1]], bands_hz[low[1]], f"{high}-{low}"
        is_other = high_hz > low_hz and signals not in CODE_PAIRS[system]
        if is_other and (noise := tecu_per_metre(high_hz, low_hz)) <= MAX_TECU_PER_METRE:
            ranks[signals] = noise, signal_rank(high), signal_rank(low)
    return tuple(sorted(ranks, key=ranks.__getitem__))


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
    ends = [piece.end_phases or (piece.phases, piece.phases) for piece in pieces]
    columns["is_broken"] = np.concatenate(
        [np.zeros(len(p), bool) if p.is_broken is None else p.is_broken for p in pieces]
    )
    changed = [before[1] != after[0] for before, after in pairwise(ends)]
    columns["lost_lock"][joins] = columns["is_broken"][joins] = changed
    _, rows = np.unique(columns["time_s"], return_index=True)
    kept = {name: column[rows] for name, column in columns.items()}
    return replace(pieces[0], **kept, end_phases=(ends[0][0], ends[-1][1]))


class Epoch(NamedTuple):
    """One satellite on one code pair at one instant."""

    satellite: str
    signals: str
    high_hz: float
    low_hz: float
    values: tuple[float, float, float, float, float]  # time, codes and phases, in Track's order
    lost_lock: bool
    is_broken: bool = False  # as in Track

    @property
    def time_s(self) -> float:
        """The time of the measurements, in UTC."""
        return self.values[0]

    @property
    def row(self) -> tuple[float, ...]:
        """`values`, followed by the loss-of-lock flag, which is 2 for a break."""
        return (*self.values, 2 if self.is_broken else self.lost_lock)

    def track_of(self, rows: ArrayLike) -> Track:
        """The track of this satellite and pair, from the `row` of each of its epochs."""
        time_s, high_m, low_m, high_cycles, low_cycles, lost = np.reshape(rows, (-1, 6)).T
        phases = f"L{self.signals[1:4]}L{self.signals[5:]}"
        names = self.satellite, self.signals, phases, self.high_hz, self.low_hz
        columns = time_s, high_m, low_m, high_cycles, low_cycles, lost > 0
        return Track(*names, *columns, is_broken=lost > 1)
