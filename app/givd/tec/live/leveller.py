"""Causal levelling: a Hatch filter, weighted by elevation, for files and streams alike.

A row depends only on the epochs up to its own, however they are split between calls.
"""

import math
from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from itertools import pairwise

import numpy as np

from givd.gnss.arrays import Bools, Floats, Ints, steps
from givd.gnss.observations import Link, Observations
from givd.gnss.signals import tecu_per_metre
from givd.gnss.timescales import HOUR_S, utc_to_gps_s
from givd.gnss.tracks import CODE_PAIRS, Track
from givd.tec.code_jumps import CodeJump, Offsets, find_code_jumps, recent
from givd.tec.combinations import code_tecu, phase_tecu
from givd.tec.levelling import (
    ARC_NUMBERS,
    LEVEL_FLOOR_TECU,
    MULTIPATH_CORRELATION_S,
    ZENITH_PHASE_NOISE_TECU,
    Sighted,
)
from givd.tec.live.slips import (
    HISTORY_EPOCHS,
    VERDICT_EPOCHS,
    LiveArcs,
    find_live_arcs,
    window_median,
)
from givd.tec.slips import MAX_GAP_S

ROW_INTERVAL_S = 10.0
ZENITH_CODE_NOISE_M = 0.3  # of the difference of two codes, until the arc shows its own
MEMORY_S = 12 * HOUR_S  # a geostationary arc never ends, so old epochs are down-weighted
_OUTLIER_SIGMAS = 4.0
_OUTLIER_EPOCHS = 5
_MAX_DECAY_EXPONENT = 100.0  # of the exponent, within one sum


def row_slot(time_s: Floats | float) -> Floats:
    """The number of the `ROW_INTERVAL_S` step that holds a time.

    On GPS time, so that rows fall on the epochs of the same receiver's RINEX files.
    """
    return np.asarray(utc_to_gps_s(time_s)) // ROW_INTERVAL_S


class PairChooser:
    """A pair is_used while no better one of its satellite has been seen for `MAX_GAP_S`."""

    def __init__(self) -> None:
        self._seen_s: dict[str, dict[str, float]] = defaultdict(dict)

    def choose(self, tracks: Iterable[Track]) -> Iterator[Track]:
        """Each track, cut to the epochs at which its pair is the best available."""
        satellites = defaultdict(list)
        for track in tracks:
            satellites[track.satellite].append(track)
        for satellite, own in satellites.items():
            seen_s = self._seen_s[satellite]
            for track in own:
                rank = _rank(track.satellite, track.signals)
                better = [[-math.inf], [t for s, t in seen_s.items() if _rank(satellite, s) < rank]]
                fresh = [other.time_s for other in own if _rank(satellite, other.signals) < rank]
                better_s = np.sort(np.concatenate([*better, *fresh]))
                last_s = better_s[np.searchsorted(better_s, track.time_s, side="right") - 1]
                if (is_used := track.time_s - last_s > MAX_GAP_S).any():
                    yield track if is_used.all() else track[is_used]
            seen_s |= {track.signals: float(track.time_s[-1]) for track in own}


class LiveLeveller:
    """One receiver's filters. Each call brings all of a system's epochs up to some time."""

    def __init__(self, station: str) -> None:
        self._station = station
        self._filters: dict[tuple[str, str, float], _Filter] = defaultdict(_Filter)
        self._jumps: dict[tuple[str, str], list[CodeJump]] = defaultdict(list)

    def extend(self, tracks: Iterable[Sighted]) -> tuple[Observations, list[CodeJump]]:
        """The raw rows of these epochs, and the code jumps that they reveal."""
        pairs = defaultdict(list)
        for new in tracks:
            pairs[new.track.satellite[0], new.track.signals].append(new)
        batches, found = [], []
        for pair, own in pairs.items():
            filters = [self._filters[s.track.satellite, pair[1], s.track.high_hz] for s in own]
            windows = [one.open(new) for one, new in zip(filters, own)]
            after_s = min(new.track.time_s[0] for new in own) - 1e-6
            earlier = self._jumps[pair]
            jumps = find_code_jumps(*pair, [w.offsets for w in windows], after_s, earlier)
            for one, window in zip(filters, windows):
                batches.append(one.level(self._station, window, earlier + jumps))
            self._jumps[pair] = recent(earlier + jumps)
            found += jumps
        return Observations.concatenate(batches), found


@dataclass(frozen=True)
class _Window:
    """A track's new epochs, behind `old` earlier ones."""

    sighted: Sighted
    old: int
    arcs: LiveArcs
    offsets: Offsets


@dataclass
class _ArcLevel:
    """An arc's exponentially weighted sums of code minus phase, taken about its first value."""

    first_s: float
    origin_tecu: float
    last_s: float
    sums: Floats = field(default_factory=lambda: np.zeros(4))

    def add(
        self, time_s: Floats, offset_tecu: Floats, sine: Floats, share: Floats, prior_tecu: float
    ) -> tuple[Floats, Floats]:
        """The level above the origin, and its sigma, after each of these epochs.

        `share` is how much of an independent sample an epoch is worth.
        """
        weight, offset_tecu = share * sine**2, offset_tecu - self.origin_tecu
        sums = np.array([share, weight, weight * offset_tecu, weight * offset_tecu**2])
        for first, end in _runs((time_s - self.first_s) // (_MAX_DECAY_EXPONENT * MEMORY_S)):
            growth = np.exp((time_s[first:end] - self.last_s) / MEMORY_S)
            grown = self.sums[:, None] + np.cumsum(sums[:, first:end] * growth, axis=1)
            sums[:, first:end] = grown / growth
            self.sums, self.last_s = sums[:, end - 1].copy(), float(time_s[end - 1])
        shares, weights, total_tecu, squares_tecu2 = sums
        mean_tecu = total_tecu / weights
        # A short arc underestimates its multipath, so the prior counts as one more sample.
        scatter_tecu2 = prior_tecu**2 + np.maximum(squares_tecu2 - total_tecu * mean_tecu, 0)
        variance = scatter_tecu2 / (weights / shares) / (1 + shares) ** 2
        return mean_tecu, np.sqrt(variance + LEVEL_FLOOR_TECU**2)


class _Filter:
    """One satellite on one code pair."""

    def __init__(self) -> None:
        self._history: Sighted | None = None
        self._slips: Bools = np.zeros(0, dtype=bool)
        self._level: _ArcLevel | None = None

    def open(self, new: Sighted) -> _Window:
        sighted = self._history.followed_by(new) if self._history else new
        track = sighted.track
        arcs = find_live_arcs(track, self._slips)
        offset_tecu = code_tecu(track) - phase_tecu(track)
        offsets = Offsets(track.time_s, offset_tecu, arcs.noise_tecu, arcs.first, ~arcs.suspect)
        self._history = sighted.last(HISTORY_EPOCHS)
        self._slips = arcs.slips[-HISTORY_EPOCHS:][:-VERDICT_EPOCHS].copy()
        return _Window(sighted, len(track) - len(new.track), arcs, offsets)

    def level(self, station: str, window: _Window, jumps: list[CodeJump]) -> Observations:
        (track, azimuth_deg, elevation_deg), old = window.sighted, window.old
        time_s, offset_tecu, noise_tecu = window.offsets[:3]
        first, ready = _arc_starts(time_s, window.arcs.first, jumps)
        sine = np.sin(np.radians(elevation_deg))
        step_s = steps(time_s, -np.inf)
        prior_tecu = ZENITH_CODE_NOISE_M * tecu_per_metre(track.high_hz, track.low_hz)
        origin_tecu, level_tecu, sigma_tecu, first_s = np.full((4, len(track)), np.nan)
        for start, end in _runs(first):
            if end <= max(old, first_output := max(start, ready[start])):
                continue
            # An arc is summed from its first epoch once it can give its first row.
            continues = self._level is not None and first_output < old
            at = np.arange(old if continues else first[start], end)
            last = np.maximum(at, first_output)
            median_tecu = window_median(offset_tecu, first[last], last, _OUTLIER_EPOCHS)
            clip_tecu = _OUTLIER_SIGMAS * noise_tecu[last]
            clipped = np.clip(offset_tecu[at], median_tecu - clip_tecu, median_tecu + clip_tecu)
            if not (continues and self._level):
                self._level = _ArcLevel(time_s[at[0]], clipped[0], time_s[at[0]])
            share = np.minimum(np.minimum(step_s[at], step_s[last]) / MULTIPATH_CORRELATION_S, 1)
            mean, sigma = self._level.add(time_s[at], clipped, sine[at], share, prior_tecu)
            own = at >= first_output
            level_tecu[at[own]], sigma_tecu[at[own]] = mean[own], sigma[own]
            origin_tecu[at[own]], first_s[at[own]] = self._level.origin_tecu, self._level.first_s
        is_due = steps(row_slot(time_s), -1) != 0
        rows = np.flatnonzero(is_due & np.isfinite(level_tecu) & ~window.arcs.suspect)
        return Observations(
            links=(Link(station, track.satellite, track.signals),),
            link=np.zeros(len(rows), dtype=np.int64),
            time_s=time_s[rows],
            azimuth_deg=azimuth_deg[rows],
            elevation_deg=elevation_deg[rows],
            stec_tecu=(phase_tecu(track) + origin_tecu + level_tecu)[rows],
            is_raw=np.ones(len(rows), dtype=bool),
            removed_bias_tecu=np.full(len(rows), np.nan),
            arc=first_s[rows].astype(np.int64) % ARC_NUMBERS,
            sigma_tecu=np.hypot(sigma_tecu, ZENITH_PHASE_NOISE_TECU / sine)[rows],
            level_tecu=level_tecu[rows],
        )


def _arc_starts(time_s: Floats, first: Ints, jumps: list[CodeJump]) -> tuple[Ints, Ints]:
    """For each epoch, where its arc began, and the first epoch of that arc that may give a row.

    The phase runs on through a code jump, so the new arc gives rows as soon as the jump is found.
    """
    first, ready = first.copy(), first + VERDICT_EPOCHS
    for jump in (jump for jump in jumps if not jump.recurs):
        at, found = np.searchsorted(time_s, [jump.time_s, jump.found_s])
        later = found + np.flatnonzero(first[found:] < at)
        first[later] = at
    return first, ready


def _runs(values: Floats | Ints) -> Iterator[tuple[int, int]]:
    return pairwise([0, *(1 + (values[1:] != values[:-1]).nonzero()[0]).tolist(), len(values)])


def _rank(satellite: str, signals: str) -> int:
    pairs = CODE_PAIRS[satellite[0]]
    return pairs.index(signals) if signals in pairs else len(pairs)
