"""RINEX observation files (versions 2.11, 3.04 and 4.00), as code pairs or on one frequency.

Only the columns of the chosen signals are parsed.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from givd.errors import InputError
from givd.formats.rinex.epochs import Lines, Records, Section, split_sections
from givd.formats.rinex.header import Header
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
    Recording,
    Track,
    carry_lost_lock,
    choose_pair,
    join_tracks,
)

# Receivers and RINEX 2 count GLONASS G1 and BeiDou B1I as L1. Each keeps its own frequency.
_NEAR_L1 = {"R": "1", "C": "2"}
_SAME_HZ = 1e3


@dataclass(frozen=True)
class _Columns:
    """Some records of one system under one header, read an observation type at a time."""

    lines: Lines
    header: Header
    system: str
    records: Records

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

    def has_value(self, kind: str) -> Bools:
        return self.lines.has_value(*self._field(kind))

    def values(self, kind: str) -> Floats:
        return self.lines.values(*self._field(kind)) / self.header.scale(self.system, kind)

    def lost_lock(self, phase: str) -> Bools:
        """By the phase's loss-of-lock indicator, or by a power failure."""
        return self.lines.lost_lock(*self._field(phase)) | self.records.restarted

    def _field(self, kind: str) -> tuple[Ints, int]:
        line, column = self.header.place(self.system, kind)
        return self.records.row + line, column


def _by_system(lines: Lines, section: Section, systems: Iterable[str]) -> Iterator[_Columns]:
    if section.epochs:
        records = section.records(lines)
        for system in systems:
            yield _Columns(lines, section.header, system, records[records.letter == ord(system)])


def parse_rinex_obs(
    data: bytes, source: str, systems: str = DEFAULT_SYSTEMS, every_pair: bool = False
) -> Recording:
    """Dual-frequency tracks: each satellite's best pair, or with `every_pair` each epoch's."""
    lines, notes = Lines(data, source), list[str]()
    sections = split_sections(lines, notes)
    tracks = [
        track
        for section in sections
        for track in _read_tracks(_by_system(lines, section, systems), notes, every_pair)
    ]
    if not any(section.epochs for section in sections):
        notes.append("the file holds no whole epoch.")
    header = sections[0].header
    return Recording(
        source,
        header.station,
        header.site,
        tuple(join_tracks(tracks)),
        tuple(dict.fromkeys(header.notes + notes)),
        header.site_line,
    )


def _read_tracks(
    systems: Iterable[_Columns], notes: list[str], every_pair: bool
) -> Iterator[Track]:
    single_band, incomplete = [], 0
    for columns in systems:
        system, types = columns.system, columns.types
        pairs = _possible_pairs(types, system)
        if len(columns) and not pairs:
            codes = " ".join(kind for kind in types if kind[0] == "C") or "the header"
            notes.append(f"{SYSTEM_NAMES[system]} skipped: no dual-frequency pair in {codes}.")
            continue
        for satellite, own in columns.by_satellite():
            if every_pair:
                tracks = _read_each_pair(satellite, own, pairs)
            else:
                tracks = [track] if (track := _read_track(satellite, own, pairs)) else []
            if tracks:
                incomplete += len(own) - sum(map(len, tracks))
                yield from tracks
            else:
                single_band.append(satellite)
    if single_band:
        notes.append(f"{' '.join(single_band)} skipped: not tracked on two frequencies.")
    if incomplete:
        notes.append(f"{incomplete:,} rows skipped: a code or a phase of the pair is missing.")


def _possible_pairs(types: tuple[str, ...], system: str) -> dict[str, list[str]]:
    """Each code pair in the file, best first, with its two codes and two phases."""
    pairs = {}
    for signals in CODE_PAIRS[system]:
        codes = signals.split("-")
        phases = [phase_for(code, types) for code in codes]
        if all(kind in types for kind in codes + phases):
            pairs[signals] = codes + phases
    return pairs


def phase_for(code: str, types: tuple[str, ...]) -> str:
    """The code's own carrier if it is recorded; any carrier on that band serves as well."""
    own = f"L{code[1:]}"
    return own if own in types else next((kind for kind in types if kind[:2] == own[:2]), "")


def _read_each_pair(satellite: str, columns: _Columns, pairs: dict[str, list[str]]) -> list[Track]:
    """Each pair, best first, at the epochs that the better ones lack."""
    tracks = []
    for signals, kinds in pairs.items():
        if len(columns) and (track := _read_track(satellite, columns, {signals: kinds})):
            tracks.append(track)
            columns = columns[~np.isin(columns.records.time_s, track.time_s)]
    return tracks


def _read_track(satellite: str, columns: _Columns, pairs: dict[str, list[str]]) -> Track | None:
    present = {kind: columns.has_value(kind) for kind in set().union(*pairs.values())}
    epochs = {
        signals: int(np.all([present[kind] for kind in kinds], axis=0).sum())
        for signals, kinds in pairs.items()
    }
    while signals := choose_pair(epochs):
        kinds = pairs[signals]
        code_high, code_low, phase_high, phase_low = map(columns.values, kinds)
        complete = np.isfinite(code_high + code_low + phase_high + phase_low)
        if complete.sum() < epochs[signals]:  # zeros stood for missing values: choose again
            epochs[signals] = int(complete.sum())
            continue
        lost_high, lost_low = map(columns.lost_lock, kinds[2:])
        channel = columns.header.glonass_channels.get(satellite)
        return Track(
            satellite,
            signals,
            "-".join(kinds[2:]),
            *pair_frequencies_hz(columns.system, signals, channel or 0),
            columns.records.time_s,
            code_high,
            code_low,
            phase_high,
            phase_low,
            lost_high | lost_low,
            lacks_channel=columns.system == "R" and channel is None,
        )[complete]
    return None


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


def parse_single_frequency(
    data: bytes, source: str, frequency_hz: float | None = None
) -> SingleRecording:
    """Every system that has the frequency: by default, the first of L1, L5 and S in the file."""
    lines, notes = Lines(data, source), list[str]()
    sections = split_sections(lines, notes)
    parts = [
        part for section in sections for part in _by_system(lines, section, BAND_FREQUENCIES_HZ)
    ]
    header = sections[0].header
    named = {name: NAMED_FREQUENCIES_HZ[name] for name in ("L1", "L5", "S")}
    for hz in [frequency_hz] if frequency_hz else named.values():
        pieces = [track for part in parts for track in _read_single_tracks(part, hz)]
        if tracks := _join(pieces):
            place = header.station, header.site, header.site_line
            return SingleRecording(source, *place, hz, tracks, tuple(notes))
    held = [
        name
        for name, hz in named.items()
        if any(any(_read_single_tracks(part, hz)) for part in parts)
    ]
    wanted = f"{frequency_hz / 1e6:g} MHz" if frequency_hz else "L1, L5 or S"
    hint = f" It has {' and '.join(held)}: choose with --frequency." if held else ""
    raise InputError(f"no epoch has both code and carrier on {wanted}.{hint}", source)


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
    phase = phase_for(code, columns.types)
    code_m, phase_cycles = columns.values(code), columns.values(phase)
    complete = np.isfinite(code_m + phase_cycles)
    return SingleTrack(
        satellite,
        band=code[1],
        glonass_channel=columns.header.glonass_channels.get(satellite),
        time_s=columns.records.time_s[complete],
        code_m=code_m[complete],
        phase_cycles=phase_cycles[complete],
        lost_lock=carry_lost_lock(columns.lost_lock(phase), complete),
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
