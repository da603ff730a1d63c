"""One frequency of a RINEX 2, 3 or 4 observation file, which need hold no other."""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from givd.errors import InputError
from givd.formats.rinex_obs import phase_for
from givd.formats.rinex_obs_epochs import Records, split_sections
from givd.formats.rinex_obs_header import Header
from givd.formats.rinex_obs_lines import Lines
from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.geometry import Site
from givd.gnss.signals import BAND_FREQUENCIES_HZ, L1_HZ, NAMED_FREQUENCIES_HZ, band_frequency_hz
from givd.gnss.tracks import choose_pair

# Receivers and RINEX 2 count GLONASS G1 and BeiDou B1I as L1. Each keeps its own frequency.
_NEAR_L1 = {"R": "1", "C": "2"}
_SAME_HZ = 1e3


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
    parts = [(section.header, section.records(lines)) for section in sections if section.epochs]
    header = sections[0].header
    named = {name: NAMED_FREQUENCIES_HZ[name] for name in ("L1", "L5", "S")}
    for hz in [frequency_hz] if frequency_hz else named.values():
        pieces = [track for part in parts for track in _read_tracks(lines, *part, hz)]
        if tracks := _join(pieces):
            place = header.station, header.site, header.site_line
            return SingleRecording(source, *place, hz, tracks, tuple(notes))
    held = [
        name for name, hz in named.items() if any(any(_read_tracks(lines, *p, hz)) for p in parts)
    ]
    wanted = f"{frequency_hz / 1e6:g} MHz" if frequency_hz else "L1, L5 or S"
    hint = f" It has {' and '.join(held)}: choose with --frequency." if held else ""
    raise InputError(f"no epoch has both code and carrier on {wanted}.{hint}", source)


def _bands(system: str, frequency_hz: float) -> list[str]:
    own = BAND_FREQUENCIES_HZ[system]
    exact = [band for band in own if abs(band_frequency_hz(system, band) - frequency_hz) < _SAME_HZ]
    return exact + ([_NEAR_L1[system]] if frequency_hz == L1_HZ and system in _NEAR_L1 else [])


def _read_tracks(
    lines: Lines, header: Header, records: Records, frequency_hz: float
) -> Iterator[SingleTrack]:
    for system in BAND_FREQUENCIES_HZ:
        own, types = records[records.letter == ord(system)], header.types.get(system, ())
        # In alphabetical order the open codes (A, C) come before the semi-codeless ones (P, W).
        codes = [
            kind
            for band in _bands(system, frequency_hz)
            for kind in sorted(types)
            if kind[:2] == f"C{band}" and phase_for(kind, types)
        ]
        for prn in np.unique(own.prn).tolist():
            satellite, its = f"{system}{prn:02d}", own[own.prn == prn]
            tracks = {code: _read_track(lines, header, satellite, its, code) for code in codes}
            if best := choose_pair({code: len(track.time_s) for code, track in tracks.items()}):
                yield tracks[best]


def _read_track(
    lines: Lines, header: Header, satellite: str, records: Records, code: str
) -> SingleTrack:
    system = satellite[0]

    def field(kind: str) -> tuple[Ints, int]:
        line, column = header.place(system, kind)
        return records.row + line, column

    phase = phase_for(code, header.types[system])
    code_m, cycles = (lines.values(*field(k)) / header.scale(system, k) for k in (code, phase))
    whole = np.isfinite(code_m + cycles)
    losses = np.cumsum(lines.lost_lock(*field(phase)) | records.restarted)[whole]
    columns = records.time_s[whole], code_m[whole], cycles[whole], np.diff(losses, prepend=0) > 0
    return SingleTrack(satellite, code[1], header.glonass_channels.get(satellite), *columns)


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
