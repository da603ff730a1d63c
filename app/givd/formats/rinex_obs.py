"""RINEX 2, 3 and 4 observation files. Only the columns of the chosen code pairs are parsed."""

from collections.abc import Iterator

import numpy as np

from givd.formats.rinex_obs_epochs import Records, split_sections
from givd.formats.rinex_obs_header import Header
from givd.formats.rinex_obs_lines import Lines
from givd.gnss.arrays import Floats, Ints
from givd.gnss.signals import SYSTEM_NAMES, pair_frequencies_hz
from givd.gnss.tracks import CODE_PAIRS, DEFAULT_SYSTEMS, Recording, Track, choose_pair, join_tracks


def parse_rinex_obs(
    data: bytes, source: str, systems: str = DEFAULT_SYSTEMS, every_pair: bool = False
) -> Recording:
    """Each satellite keeps its best-tracked pair, or with `every_pair` each epoch its best."""
    lines = Lines(data, source)
    notes: list[str] = []
    sections = split_sections(lines, notes)
    tracks = [
        track
        for section in sections
        if section.epochs
        for track in _read_tracks(
            lines, section.header, section.records(lines), systems, notes, every_pair
        )
    ]
    if not any(section.epochs for section in sections):
        notes.append("the file holds no whole epoch.")
    header = sections[0].header
    return Recording(
        source,
        header.station,
        header.site,
        tuple(join_tracks(tracks)),
        tuple(dict.fromkeys(notes)),
        header.site_line,
    )


def _read_tracks(
    lines: Lines, header: Header, records: Records, systems: str, notes: list[str], every_pair: bool
) -> Iterator[Track]:
    single_band, incomplete = [], 0
    for system in systems:
        own, types = records[records.letter == ord(system)], header.types.get(system, ())
        pairs = _possible_pairs(types, system)
        if len(own) and not pairs:
            codes = " ".join(kind for kind in types if kind[0] == "C") or "the header"
            notes.append(f"{SYSTEM_NAMES[system]} skipped: no dual-frequency pair in {codes}.")
            continue
        for prn in np.flatnonzero(np.bincount(own.prn)).tolist():
            satellite, its = f"{system}{prn:02d}", own[np.flatnonzero(own.prn == prn)]
            if every_pair:
                tracks = _read_each_pair(lines, header, satellite, its, pairs)
            else:
                tracks = [t] if (t := _read_track(lines, header, satellite, its, pairs)) else []
            if tracks:
                incomplete += len(its) - sum(map(len, tracks))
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


def _read_each_pair(
    lines: Lines, header: Header, satellite: str, records: Records, pairs: dict[str, list[str]]
) -> list[Track]:
    """Each pair, best first, at the epochs that the better ones lack."""
    tracks = []
    for signals, kinds in pairs.items():
        if len(records) and (
            track := _read_track(lines, header, satellite, records, {signals: kinds})
        ):
            tracks.append(track)
            records = records[np.flatnonzero(~np.isin(records.time_s, track.time_s))]
    return tracks


def _read_track(
    lines: Lines, header: Header, satellite: str, records: Records, pairs: dict[str, list[str]]
) -> Track | None:
    system = satellite[0]

    def field(kind: str) -> tuple[Ints, int]:
        line, column = header.place(system, kind)
        return records.row + line, column

    def values(kind: str) -> Floats:
        return lines.values(*field(kind)) / header.scale(system, kind)

    present = {kind: lines.has_value(*field(kind)) for kind in set().union(*pairs.values())}
    epochs = {
        signals: int(np.all([present[kind] for kind in kinds], axis=0).sum())
        for signals, kinds in pairs.items()
    }
    while signals := choose_pair(epochs):
        kinds = pairs[signals]
        code_high, code_low, phase_high, phase_low = map(values, kinds)
        complete = np.isfinite(code_high + code_low + phase_high + phase_low)
        if complete.sum() < epochs[signals]:  # zeros stood for missing values: choose again
            epochs[signals] = int(complete.sum())
            continue
        lost_high, lost_low = (lines.lost_lock(*field(kind)) for kind in kinds[2:])
        channel = header.glonass_channels.get(satellite)
        return Track(
            satellite,
            signals,
            "-".join(kinds[2:]),
            *pair_frequencies_hz(system, signals, channel or 0),
            records.time_s,
            code_high,
            code_low,
            phase_high,
            phase_low,
            lost_high | lost_low | records.restarted,
            lacks_channel=system == "R" and channel is None,
        )[complete]
    return None
