"""RINEX 3 and 4 observation files. Only the columns of the chosen code pairs are parsed."""

from collections.abc import Iterator
from copy import deepcopy
from dataclasses import dataclass, field

import numpy as np

from givd.errors import InputError
from givd.formats.fixed_width import clock_reading_s, label_of, reading, readings_to_utc_s
from givd.formats.rinex_obs_header import Header
from givd.formats.rinex_obs_lines import FIELD_WIDTH, VALUE_WIDTH, Lines
from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.signals import SYSTEM_NAMES, pair_frequencies_hz
from givd.gnss.tracks import CODE_PAIRS, DEFAULT_SYSTEMS, Recording, Track, choose_pair, join_tracks

_NAME_WIDTH = 3
_MOST_HEADER_LINES = 10_000
_POWER_FAILURE, _SLIP_RECORDS = 1, 6


@dataclass
class _Section:
    """Epochs under one header: the file's own, or that one as changed by an event record."""

    header: Header
    epochs: list[tuple[float, int, int, int]] = field(default_factory=list)


@dataclass(frozen=True)
class _Records:
    """Satellite lines, as columns."""

    row: Ints
    time_s: Floats
    restarted: Bools

    def __getitem__(self, chosen: Bools) -> "_Records":
        return _Records(self.row[chosen], self.time_s[chosen], self.restarted[chosen])


def parse_rinex_obs(data: bytes, source: str, systems: str = DEFAULT_SYSTEMS) -> Recording:
    lines = Lines(data, source)
    notes: list[str] = []
    sections = _split_sections(lines, notes)
    tracks = [
        track
        for section in sections
        if section.epochs
        for track in _read_tracks(lines, section, systems, notes)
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


def _read_header(lines: Lines) -> tuple[Header, int]:
    rows = range(min(len(lines), _MOST_HEADER_LINES))
    end = next((row for row in rows if label_of(lines[row]) == "END OF HEADER"), None)
    if end is None:
        raise InputError("the header has no END OF HEADER line.", lines.source)
    header = Header(lines.source)
    header.update(lines.numbered(0, end))
    if not header.types:
        raise InputError("the header has no SYS / # / OBS TYPES line.", lines.source)
    return header, end + 1


def _whole_lines(lines: Lines) -> int:
    """All the lines, but for a last one that stops in the middle of a field."""
    last = lines[len(lines) - 1]
    whole_fields = (len(last) - _NAME_WIDTH) % FIELD_WIDTH in (0, VALUE_WIDTH, VALUE_WIDTH + 1)
    is_whole = lines.is_terminated or (whole_fields and not last.startswith(">"))
    return len(lines) if is_whole else len(lines) - 1


def _split_sections(lines: Lines, notes: list[str]) -> list[_Section]:
    header, row = _read_header(lines)
    sections, end = [_Section(header)], _whole_lines(lines)
    while row < end:
        line = lines[row]
        if line.isspace() or label_of(line) == "COMMENT":
            row += 1
            continue
        with reading("an epoch record", line, lines.source, lines.number(row)):
            flag, count = int(line[31]), int(line[32:35].strip() or 0)
            if line[0] != ">" or count < 0:
                raise ValueError
            if row + count >= end:
                break
            if flag <= _POWER_FAILURE:
                sections[-1].epochs.append((clock_reading_s(line[1:29]), row + 1, count, flag))
            elif flag != _SLIP_RECORDS:
                _apply_event(sections, lines.numbered(row + 1, row + 1 + count))
        row += 1 + count
    if row < len(lines) and lines[row].strip():
        notes.append(f"cut short in the epoch at line {lines.number(row)}; whole epochs are kept.")
    return sections


def _apply_event(sections: list[_Section], numbered_lines: list[tuple[int, str]]) -> None:
    before = sections[-1].header
    after = deepcopy(before)
    after.update(numbered_lines)
    if (after.types, after.scales) != (before.types, before.scales):
        sections.append(_Section(after))


def _list_records(section: _Section) -> _Records:
    reading_s, first, count, flag = map(np.array, zip(*section.epochs))
    time_s = readings_to_utc_s(reading_s, section.header.time_system, section.header.source)
    rows = np.repeat(first - (np.cumsum(count) - count), count) + np.arange(count.sum())
    return _Records(rows, np.repeat(time_s, count), np.repeat(flag == _POWER_FAILURE, count))


def _read_tracks(
    lines: Lines, section: _Section, systems: str, notes: list[str]
) -> Iterator[Track]:
    header, records = section.header, _list_records(section)
    letter, prn = _satellite_names(lines, records.row)
    for system in systems:
        in_system = letter == ord(system)
        own, own_prn = records[in_system], prn[in_system]
        pairs = _possible_pairs(header.types.get(system, ()), system)
        if not pairs and in_system.any():
            codes = " ".join(kind for kind in header.types.get(system, ()) if kind[0] == "C")
            notes.append(f"{SYSTEM_NAMES[system]} skipped: no dual-frequency pair in {codes}.")
            continue
        skipped: dict[str, list[str]] = {}
        for number in np.unique(own_prn).tolist():
            satellite, its = f"{system}{number:02d}", own[own_prn == number]
            if system == "R" and satellite not in header.glonass_channels:
                skipped.setdefault("no frequency channel in the header", []).append(satellite)
            elif track := _read_track(lines, header, satellite, its, pairs):
                yield track
            else:
                skipped.setdefault("not tracked on two frequencies", []).append(satellite)
        notes.extend(f"{' '.join(names)} skipped: {why}." for why, names in skipped.items())


def _satellite_names(lines: Lines, rows: Ints) -> tuple[Ints, Ints]:
    """Each record's system letter, as a character code, and its number."""
    letter, tens, units = lines.characters(rows, 0, _NAME_WIDTH).astype(int).T
    tens, units = np.where(tens == ord(" "), 0, tens - ord("0")), units - ord("0")
    valid = (letter >= ord("A")) & (np.minimum(tens, units) >= 0) & (np.maximum(tens, units) <= 9)
    if not valid.all():
        row = int(rows[np.argmin(valid)])
        cause = f"expected a satellite's observations, but found {lines[row][:35]!r}."
        raise InputError(cause, lines.source, lines.number(row))
    return letter, 10 * tens + units


def _possible_pairs(types: tuple[str, ...], system: str) -> dict[str, list[str]]:
    """Each code pair in the file, best first, with its two codes and two phases."""
    pairs = {}
    for signals in CODE_PAIRS[system]:
        codes = signals.split("-")
        phases = [_phase_for(code, types) for code in codes]
        if all(kind in types for kind in codes + phases):
            pairs[signals] = codes + phases
    return pairs


def _phase_for(code: str, types: tuple[str, ...]) -> str:
    """The code's own carrier if it is recorded; any carrier on that band serves as well."""
    own = f"L{code[1:]}"
    return own if own in types else next((kind for kind in types if kind[:2] == own[:2]), "")


def _read_track(
    lines: Lines, header: Header, satellite: str, records: _Records, pairs: dict[str, list[str]]
) -> Track | None:
    system, rows = satellite[0], records.row
    column = {kind: _NAME_WIDTH + FIELD_WIDTH * i for i, kind in enumerate(header.types[system])}
    present = {kind: lines.has_value(rows, column[kind]) for kind in set().union(*pairs.values())}
    epochs = {
        signals: int(np.all([present[kind] for kind in kinds], axis=0).sum())
        for signals, kinds in pairs.items()
    }
    while signals := choose_pair(epochs):
        kinds = pairs[signals]
        values = [lines.values(rows, column[kind]) / header.scale(system, kind) for kind in kinds]
        complete = np.isfinite(np.sum(values, axis=0))
        if complete.sum() < epochs[signals]:  # zeros stood for missing values: choose again
            epochs[signals] = int(complete.sum())
            continue
        lost = [lines.lost_lock(rows, column[kind]) for kind in kinds[2:]]
        channel = header.glonass_channels.get(satellite, 0)
        high_hz, low_hz = pair_frequencies_hz(system, signals, channel)
        code_high, code_low, phase_high, phase_low = values
        return Track(
            satellite,
            signals,
            "-".join(kinds[2:]),
            high_hz,
            low_hz,
            records.time_s,
            code_high,
            code_low,
            phase_high,
            phase_low,
            lost[0] | lost[1] | records.restarted,
        )[complete]
    return None
