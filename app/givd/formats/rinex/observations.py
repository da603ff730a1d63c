"""RINEX observation files (versions 2.11, 3.04 and 4.00), as code pairs or on one frequency.

Only the columns of the chosen signals are parsed.
"""

import re
from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from itertools import groupby
from typing import NamedTuple, Self

import numpy as np

from givd.errors import InputError, Routine
from givd.formats.rinex.epochs import Records, Section, split_sections
from givd.formats.rinex.header import Header
from givd.formats.rinex.lines import Lines
from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.geometry import Site
from givd.gnss.signals import (
    BAND_FREQUENCIES_HZ,
    L1_HZ,
    NAMED_FREQUENCIES_HZ,
    SYSTEM_NAMES,
    band_frequency_hz,
    pair_frequencies_hz,
)
from givd.gnss.tracks import (
    CODE_PAIRS,
    DEFAULT_SYSTEMS,
    PHASE_WAIT_S,
    Recording,
    Track,
    carry_lost_lock,
    choose_pair,
    join_tracks,
    other_pairs,
    signal_rank,
)

# Receivers and RINEX 2 count GLONASS G1 and BeiDou B1I as L1. Each keeps its own frequency.
_NEAR_L1 = {"R": "1", "C": "2"}
_SAME_HZ = 1e3
_LOST_LOCK, _HALF_CYCLE = 1, 2  # bits of the loss-of-lock indicator
_NEARLY_ALL = 0.95  # of the best phase's unflagged epochs, for a phase to keep its rank
_FAULTS_SHOWN = 3


class _Carrier(NamedTuple):
    """One satellite's phase on one band, taken at each epoch from one of `kinds`."""

    kinds: list[str]
    chosen: Ints
    cycles: Floats
    lost_lock: Bools
    half_cycle: Bools

    def name(self, row: int) -> str:
        return self.kinds[self.chosen[row]] + ("/2" if self.half_cycle[row] else "")

    def breaks(self, rows: Ints) -> Bools:
        """Whether the signal or its half-cycle flag has changed since the previous of `rows`."""
        state = 2 * self.chosen[rows] + self.half_cycle[rows]
        return np.diff(state, prepend=state[:1]) != 0


@dataclass(frozen=True)
class _Columns:
    """Some records of one system under one header, read an observation type at a time."""

    lines: Lines
    header: Header
    system: str
    records: Records
    is_live: bool = False  # no choice may depend on later epochs
    _values: dict[str, Floats] = field(default_factory=dict, init=False)
    _carriers: dict[str, _Carrier] = field(default_factory=dict, init=False)

    def __len__(self) -> int:
        return len(self.records)

    def __getitem__(self, chosen: Bools) -> Self:
        return replace(self, records=self.records[np.flatnonzero(chosen)])

    @property
    def types(self) -> tuple[str, ...]:
        return self.header.types.get(self.system, ())

    def by_satellite(self) -> Iterator[tuple[str, Self]]:
        for prn in np.flatnonzero(np.bincount(self.records.prn)).tolist():
            yield f"{self.system}{prn:02d}", self[self.records.prn == prn]

    def values(self, kind: str) -> Floats:
        if kind not in self._values:
            written = self.lines.values(*self._field(kind))
            self._values[kind] = written / self.header.scale(self.system, kind)
        return self._values[kind]

    def carrier(self, code: str) -> _Carrier:
        """The best phase on a code's band, whichever code it was tracked with."""
        if (band := code[1]) not in self._carriers:
            self._carriers[band] = self._read_carrier(self._rank_phases(band))
        return self._carriers[band]

    def complete(self, *codes: str) -> Bools:
        """The epochs that have each code and a phase on its band."""
        return np.isfinite(sum(self.values(code) + self.carrier(code).cycles for code in codes))

    def _rank_phases(self, band: str) -> list[str]:
        """In a fixed order. With hindsight, those often flagged or absent go last."""
        kinds = sorted((kind for kind in self.types if kind[:2] == f"L{band}"), key=signal_rank)
        if self.is_live or len(kinds) == 1:
            return kinds
        held = {}
        for kind in kinds:
            is_clean = self._lock_digits(kind) & (_LOST_LOCK | _HALF_CYCLE) == 0
            held[kind] = np.count_nonzero(is_clean & np.isfinite(self.values(kind)))
            if held[kind] >= _NEARLY_ALL * len(self):
                break
        enough = _NEARLY_ALL * max(held.values())
        return sorted(kinds, key=lambda kind: -min(held.get(kind, 0), enough))

    def _read_carrier(self, kinds: list[str]) -> _Carrier:
        """At each epoch, the first phase that was seen in the last `PHASE_WAIT_S`."""
        time_s, count = self.records.time_s, len(self)
        chosen, digits, cycles = np.zeros(count, int), np.zeros(count, int), np.full(count, np.nan)
        is_open = np.ones(count, bool)
        for index, kind in enumerate(kinds):
            values = self.values(kind)
            last = np.maximum.accumulate(np.where(np.isfinite(values), np.arange(count), -1))
            takes = is_open & (last >= 0) & (np.abs(time_s - time_s[last]) <= PHASE_WAIT_S)
            chosen[takes], cycles[takes] = index, values[takes]
            digits[takes] = self._lock_digits(kind)[takes]
            is_open &= ~takes
            if not is_open.any():
                break
        lost_lock = (digits & _LOST_LOCK > 0) | self.records.restarted
        return _Carrier(kinds, chosen, cycles, lost_lock, digits & _HALF_CYCLE > 0)

    def _lock_digits(self, kind: str) -> Ints:
        return self.lines.lock_digits(*self._field(kind))

    def _field(self, kind: str) -> tuple[Ints, int]:
        line, column = self.header.place(self.system, kind)
        return self.records.row + line, column


def _by_system(
    lines: Lines, sections: Iterable[Section], systems: Iterable[str], is_live: bool = False
) -> Iterator[_Columns]:
    for section in sections:
        if section.epochs and not section.is_moving:
            records = section.records(lines)
            for system in systems:
                own = records[np.flatnonzero(records.letter == ord(system))]
                yield _Columns(lines, section.header, system, own, is_live)


def _occupations(lines: Lines, notes: list[str]) -> list[list[Section]]:
    """The sections of each site at which the antenna stood, in order."""
    sections = split_sections(lines, notes)
    if moving := _count_epochs(section for section in sections if section.is_moving):
        notes.append(f"{moving:,} epochs skipped: an event record says that the antenna is moving.")
    if not _count_epochs(sections):
        notes.append("the file holds no whole epoch.")
    sites = [list(own) for _, own in groupby(sections, lambda section: section.occupation)]
    return [own for own in sites if any(s.epochs and not s.is_moving for s in own)] or sites[:1]


def _count_epochs(sections: Iterable[Section]) -> int:
    return len({epoch.row for section in sections for epoch in section.epochs})


def _describe_damage(lines: Lines) -> list[str]:
    if not (count := len(lines.damaged)):
        return []
    shown = [
        f"line {line}: {fault}" for line, fault in sorted(lines.damaged.items())[:_FAULTS_SHOWN]
    ]
    more = "; …" if count > _FAULTS_SHOWN else ""
    return [f"{count:,} damaged record{'s' * (count > 1)} skipped ({'; '.join(shown)}{more})."]


def parse_rinex_obs(
    data: bytes, source: str, systems: str = DEFAULT_SYSTEMS, every_pair: bool = False
) -> Recording:
    """Dual-frequency tracks: each satellite's best pair, or with `every_pair` each epoch's."""
    lines, notes = Lines(data, source), list[str]()
    recordings: list[Recording] = []
    for sections in _occupations(lines, notes):
        tracks = _read_tracks(_by_system(lines, sections, systems, every_pair), notes)
        header = sections[0].header
        if recordings:
            notes.append(f"the site changes: later rows are {header.marker or header.station}'s.")
        place = source, header.station, header.site
        joined = tuple(join_tracks(tracks))
        recordings.append(Recording(*place, joined, (), header.site_line, marker=header.marker))
    first, *later = recordings
    notes += _describe_damage(lines)
    return replace(first, notes=tuple(dict.fromkeys(notes)), later=tuple(later))


def _read_tracks(systems: Iterable[_Columns], notes: list[str]) -> Iterator[Track]:
    single_band, incomplete = [], 0
    for columns in systems:
        system, types = columns.system, columns.types
        codes = frozenset(
            k for k in types if re.fullmatch("C[1-9][A-Z]", k) and phase_for(k, types)
        )
        listed = [pair for pair in CODE_PAIRS[system] if codes.issuperset(pair.split("-"))]
        others = other_pairs(system, codes)
        if len(columns) and not (listed or others):
            notes.append(_describe_unpaired(system, types, codes))
            continue
        read = _read_each_pair if columns.is_live else _read_best_pair
        for satellite, own in columns.by_satellite():
            if tracks := read(satellite, own, listed, others):
                incomplete += len(own) - sum(map(len, tracks))
                yield from tracks
            else:
                single_band.append(satellite)
    if single_band:
        notes.append(Routine(f"{' '.join(single_band)} skipped: not tracked on two frequencies."))
    if incomplete:
        cause = "a code or a phase of the pair is missing."
        notes.append(Routine(f"{incomplete:,} rows skipped: {cause}"))


def _describe_unpaired(system: str, types: tuple[str, ...], codes: frozenset[str]) -> str:
    written = " ".join(kind for kind in types if kind[0] == "C") or "the header"
    bands = {code[1] for code in codes} & BAND_FREQUENCIES_HZ[system].keys()
    why = ": the bands are too close together" if len(bands) > 1 else ""
    return f"{SYSTEM_NAMES[system]} skipped: no dual-frequency pair in {written}{why}."


def phase_for(code: str, types: tuple[str, ...]) -> str:
    """The code's own carrier if it is recorded; any carrier on that band serves as well."""
    own = f"L{code[1:]}"
    return own if own in types else next((kind for kind in types if kind[:2] == own[:2]), "")


def _read_best_pair(
    satellite: str, columns: _Columns, listed: Sequence[str], others: Sequence[str]
) -> list[Track]:
    """The best of the listed pairs or, if the satellite has none of them, of the others."""
    for pairs in (listed, others):
        epochs = {}
        for signals in pairs:
            epochs[signals] = int(columns.complete(*signals.split("-")).sum())
            if next(iter(epochs.values())) >= len(columns) / 2:  # no other can have twice as many
                break
        if best := choose_pair(epochs):
            return [_read_track(satellite, columns, best, columns.complete(*best.split("-")))]
    return []


def _read_each_pair(
    satellite: str, columns: _Columns, listed: Sequence[str], others: Sequence[str]
) -> list[Track]:
    """Each pair at the epochs that the better ones lack; the others until a listed one is seen."""
    tracks, is_open = [], np.ones(len(columns), bool)
    for pairs in (listed, others):
        for signals in pairs:
            if is_open.any() and (takes := is_open & columns.complete(*signals.split("-"))).any():
                tracks.append(_read_track(satellite, columns, signals, takes))
                is_open &= ~takes
        is_open = np.logical_and.accumulate(is_open)
    return tracks


def _read_track(satellite: str, columns: _Columns, signals: str, chosen: Bools) -> Track:
    rows, codes = np.flatnonzero(chosen), signals.split("-")
    high, low = map(columns.carrier, codes)
    code_high_m, code_low_m = (columns.values(code)[rows] for code in codes)
    is_broken = high.breaks(rows) | low.breaks(rows)
    first, last = (f"{high.name(row)}-{low.name(row)}" for row in rows[[0, -1]])
    channel = columns.header.glonass_channels.get(satellite)
    return Track(
        satellite,
        signals,
        "-".join(carrier.kinds[carrier.chosen[rows[0]]] for carrier in (high, low)),
        *pair_frequencies_hz(columns.system, signals, channel or 0),
        columns.records.time_s[rows],
        code_high_m,
        code_low_m,
        high.cycles[rows],
        low.cycles[rows],
        carry_lost_lock(high.lost_lock | low.lost_lock, rows) | is_broken,
        lacks_channel=columns.system == "R" and channel is None,
        is_broken=is_broken,
        end_phases=(first, last),
    )


@dataclass(frozen=True)
class SingleTrack:
    """One satellite on one carrier, in time order. Every epoch has a code and a phase."""

    satellite: str
    band: str
    glonass_channel: int | None  # if the header gives it
    time_s: Floats
    code_m: Floats
    phase_cycles: Floats
    lost_lock: Bools


@dataclass(frozen=True)
class SingleRecording:
    source: str
    station: str
    site: Site | None
    site_line: int | None
    frequency_hz: float
    tracks: tuple[SingleTrack, ...]
    notes: tuple[str, ...]
    marker: str = ""  # as in Recording


def parse_single_frequency(
    data: bytes, source: str, frequency_hz: float | None = None
) -> SingleRecording:
    """Every system that has the frequency: by default, the first of L1, L5 and S in the file."""
    lines, notes = Lines(data, source), list[str]()
    sections, *later = _occupations(lines, notes)
    if later:
        count = sum(map(_count_epochs, later))
        notes.append(f"{count:,} epochs skipped: they are of another site. Split the file there.")
    parts = list(_by_system(lines, sections, BAND_FREQUENCIES_HZ))
    header = sections[0].header
    named = {name: NAMED_FREQUENCIES_HZ[name] for name in ("L1", "L5", "S")}
    for hz in [frequency_hz] if frequency_hz else named.values():
        pieces = [track for part in parts for track in _read_single_tracks(part, hz)]
        if tracks := _join(pieces):
            place = header.station, header.site, header.site_line
            told = tuple(dict.fromkeys(notes + _describe_damage(lines)))
            return SingleRecording(source, *place, hz, tracks, told, header.marker)
    held = [
        name
        for name, hz in named.items()
        if any(any(_read_single_tracks(part, hz)) for part in parts)
    ]
    wanted = f"{frequency_hz / 1e6:g} MHz" if frequency_hz else "L1, L5 or S"
    hint = f" It has {' and '.join(held)}: choose with --frequency." if held else ""
    cause = f"no epoch has both code and carrier on {wanted}.{hint}"
    raise InputError(" ".join([cause, *_describe_damage(lines)]), source)


def _bands(system: str, frequency_hz: float) -> list[str]:
    own = BAND_FREQUENCIES_HZ[system]
    exact = [band for band in own if abs(band_frequency_hz(system, band) - frequency_hz) < _SAME_HZ]
    return exact + ([_NEAR_L1[system]] if frequency_hz == L1_HZ and system in _NEAR_L1 else [])


def _read_single_tracks(columns: _Columns, frequency_hz: float) -> Iterator[SingleTrack]:
    # In alphabetical order the open codes (A, C) come before the semi-codeless ones (P, W).
    codes = [
        kind
        for band in _bands(columns.system, frequency_hz)
        for kind in sorted(columns.types)
        if kind[:2] == f"C{band}" and phase_for(kind, columns.types)
    ]
    for satellite, own in columns.by_satellite():
        tracks = {code: _read_single_track(satellite, own, code) for code in codes}
        if best := choose_pair({code: len(track.time_s) for code, track in tracks.items()}):
            yield tracks[best]


def _read_single_track(satellite: str, columns: _Columns, code: str) -> SingleTrack:
    carrier, rows = columns.carrier(code), np.flatnonzero(columns.complete(code))
    return SingleTrack(
        satellite,
        band=code[1],
        glonass_channel=columns.header.glonass_channels.get(satellite),
        time_s=columns.records.time_s[rows],
        code_m=columns.values(code)[rows],
        phase_cycles=carrier.cycles[rows],
        lost_lock=carry_lost_lock(carrier.lost_lock, rows) | carrier.breaks(rows),
    )


def _join(pieces: list[SingleTrack]) -> tuple[SingleTrack, ...]:
    """One track for each satellite and carrier, without repeated epochs."""
    groups = defaultdict(list)
    for piece in pieces:
        groups[piece.satellite, piece.band].append(piece)
    tracks = []
    for (satellite, band), own in sorted(groups.items()):
        columns = [(p.time_s, p.code_m, p.phase_cycles, p.lost_lock) for p in own]
        joined = [np.concatenate(column) for column in zip(*columns)]
        rows = np.unique(joined[0], return_index=True)[1]
        kept = (column[rows] for column in joined)
        tracks.append(SingleTrack(satellite, band, own[0].glonass_channel, *kept))
    return tuple(tracks)
