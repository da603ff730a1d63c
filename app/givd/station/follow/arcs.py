"""Levels new recordings together with the hours before them, so that arcs continue across files.

Those hours of a station's tracks are its tail, which is kept in the checkpoint.
"""

import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from givd.convert.recordings import needs_orbits, station_tec
from givd.formats.receivers.accord import AccordFile, Carrier
from givd.gnss.arrays import Bools
from givd.gnss.observations import Observations
from givd.gnss.old_orbits import look
from givd.gnss.orbits import Orbits
from givd.gnss.tracks import Recording, Track, join_tracks
from givd.station.delivery.ledger import LATE_SLIP_S
from givd.station.delivery.outbox import Outbox
from givd.station.follow.checkpoint import Wait
from givd.station.follow.watch import Version
from givd.tec.slant import with_channel

TAIL_S = 8 * 3600.0  # nearly the whole of a pass, so that its last level is its best
THINNED_INTERVAL_S = 30.0
_DENSE_S = 1.5 * LATE_SLIP_S  # the end of a tail keeps every epoch, for slip detection
_GAP_SAMPLES = 8
_MAX_SATELLITES_NAMED = 12
CLOCK_TOLERANCE_S = 300.0
MAX_NEIGHBOURS = 128

File = Recording | AccordFile


def with_orbits(tracks: Iterable[Track], orbits: Orbits) -> list[Track]:
    """The epochs that can be used now."""
    usable = (
        t[np.isfinite(look(orbits, t.satellite, t.time_s).position_m[:, 0])]
        for t in tracks
        if not t.lacks_channel
    )
    return [track for track in usable if len(track)]


def orbit_gaps(series: Iterable[Track | Carrier], orbits: Orbits) -> dict[str, list[float]]:
    """For each satellite, a few of the epochs that cannot be used yet."""
    gaps = {}
    for own in series:
        unknown = ~_has_orbit(orbits, own.satellite, own.time_s)
        if len(time_s := own.time_s[unknown | getattr(own, "lacks_channel", False)]):
            picks = np.linspace(0, len(time_s) - 1, _GAP_SAMPLES).astype(int)
            gaps[own.satellite] = np.unique(time_s[picks]).tolist()
    return gaps


def fills_a_gap(orbits: Orbits, gaps: dict[str, list[float]]) -> bool:
    return any(_has_orbit(orbits, name, times_s).any() for name, times_s in gaps.items())


def trim(tail: Sequence[Track], new: Sequence[Track]) -> list[Track]:
    """The hours before the newest epoch, and before the end of the new tracks if those came late.

    All but the last minutes serve only for the level, and so can be thinned.
    """
    ends_s = {max(track.time_s[-1] for track in own) for own in (new, [*tail, *new]) if own}
    trimmed = []
    for track in join_tracks([*tail, *new]):
        sample = np.diff(track.time_s // THINNED_INTERVAL_S, prepend=-1) != 0
        keep = np.zeros(len(track), dtype=bool)
        for end_s in ends_s:
            age_s = end_s - track.time_s
            keep |= (age_s >= 0) & (age_s <= np.where(sample, TAIL_S, _DENSE_S))
        if keep.any():
            trimmed.append(track[keep])
    return trimmed


def _has_orbit(orbits: Orbits, satellite: str, time_s: ArrayLike) -> Bools:
    return np.isfinite(orbits.position_ecef_m(satellite, np.asarray(time_s))[:, 0])


class ArcLeveller:
    """Levels each station's new files with the data around them.

    RINEX leaves its tracks in the checkpoint. Other formats carry look angles, orbits or half of a
    pair of bands, so the files around a new one are read again, by `reread`.
    """

    def __init__(self, outbox: Outbox, reread: Callable[[int], File | None]) -> None:
        self._outbox, self._state, self._products = outbox, outbox.state, outbox.products
        self._reread = reread

    def extend(self, station: str, files: Mapping[Version, File]) -> Observations:
        """All rows of the arcs that these files touch; the ledger knows which are new."""
        rinex = {v: f for v, f in files.items() if isinstance(f, Recording) and needs_orbits(f)}
        others = {v: f for v, f in files.items() if v not in rinex}
        inputs = self._with_tail(station, rinex) + self._with_neighbours(station, others)
        if not inputs:
            return Observations.empty()
        tec = station_tec(inputs, self._state.sites[station], [self._products])
        self._outbox.left_out[station] = tec.notes
        self._outbox.note_jumps(station, tec.jumps)
        # One conversion gives an arc one level; the ledger refers it to the level first sent.
        rows = replace(tec.observations, level_tecu=np.zeros(len(tec.observations)))
        seen = set(rows.compact().links)
        for version, file in others.items():
            unseen = {s.satellite for s in series_in(file)} - {link.satellite for link in seen}
            series = [own for own in series_in(file) if own.satellite in unseen]
            self._record_orbit_gaps(version, orbit_gaps(series, self._products))
        return rows[rows.time_s <= time.time() + CLOCK_TOLERANCE_S]

    def _with_tail(self, station: str, files: Mapping[Version, Recording]) -> list[File]:
        new, inputs = [], list[File]()
        latest_s = time.time() + CLOCK_TOLERANCE_S
        for version, file in files.items():
            if any(own.time_s[-1] > latest_s for own in series_in(file)):
                self._state.read.discard(version.key)
                self._outbox.journal(
                    f"{version.path}: epochs in the future wait. Check the clocks."
                )
            tracks = [with_channel(t[t.time_s <= latest_s], self._products) for t in file.tracks]
            self._record_orbit_gaps(version, orbit_gaps(tracks, self._products))
            usable = with_orbits(tracks, self._products)
            inputs.append(replace(file, tracks=tuple(usable)))
            new += usable
        if not new:
            return []
        tail = self._state.tails.get(station, [])
        self._state.tails[station] = trim(tail, new)
        return [Recording(station, station, None, tuple(tail)), *inputs]

    def _with_neighbours(self, station: str, files: Mapping[Version, File]) -> list[File]:
        spans_s = {
            version.key: [min(s.time_s[0] for s in series), max(s.time_s[-1] for s in series)]
            for version, file in files.items()
            if (series := series_in(file))
        }
        known, inputs = self._state.neighbours.get(station, []), list(files.values())
        kept = []
        for key, first_s, last_s in (entry for entry in known if entry[0] not in spans_s):
            if any(first_s <= b and last_s >= a - TAIL_S for a, b in spans_s.values()):
                if (file := self._reread(key)) is None:
                    continue
                inputs.append(file)
            kept.append((key, first_s, last_s))
        kept += [(key, first_s, last_s) for key, (first_s, last_s) in spans_s.items()]
        self._state.neighbours[station] = kept[-MAX_NEIGHBOURS:]
        return inputs

    def _record_orbit_gaps(self, version: Version, gaps: dict[str, list[float]]) -> None:
        earlier = self._state.waiting.pop(version.key, None)
        if gaps:
            since_s = earlier.since_s if earlier else time.time()
            self._state.waiting[version.key] = Wait(since_s, gaps)
            names = (
                " ".join(sorted(gaps))
                if len(gaps) <= _MAX_SATELLITES_NAMED
                else f"{len(gaps)} satellites"
            )
            self._outbox.journal(f"{version.path}: waiting for orbits of {names}.")


def series_in(content: Recording | AccordFile) -> list[Track | Carrier]:
    series = content.carriers if isinstance(content, AccordFile) else content.tracks
    return [own for own in series if len(own.time_s)]
