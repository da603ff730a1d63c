"""The records of a RINEX 2, 3 or 4 navigation file, read a column at a time."""

import re
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from givd.errors import InputError, LimitError
from givd.formats.fixed_width import number, plain_text, reading
from givd.gnss.arrays import Bools, Floats, Ints, Texts
from givd.gnss.signals import SYSTEM_NAMES
from givd.gnss.timescales import DAY_S, HOUR_S

MAX_LINES = 2_000_000
LEGACY_MESSAGES = ("", "LNAV", "INAV", "FNAV", "D1", "D2", "FDMA")  # unnamed before version 4
MODERN_MESSAGES = ("CNAV", "CNV1", "CNV2", "CNV3", "L1NV")

_WIDTH, _INDENT, _FIELD_WIDTH = 80, 4, 19
_SPACE = ord(" ")
_GLONASS_LINES, _KEPLER_LINES = 4, 8
_HEADER_END = re.compile(rb"END OF HEADER.*\n?")
_VERSION = re.compile(rb" *([234])(?:\.\d*)? +(\w)")
_SYSTEM_OF_TYPE = {b"N": "G", b"G": "R"}
_FORTRAN_EXPONENTS = bytes.maketrans(b"Dd\0", b"EE?")
# Columns, lowest and highest value of year, month, day, hour, minute and second.
_DATE_FIELDS = (
    (4, 8, 1980, 2200),
    (9, 11, 1, 12),
    (12, 14, 1, 31),
    (15, 17, 0, 24),
    (18, 20, 0, 59),
    (21, 23, 0, 60),
)


@dataclass(frozen=True)
class _Lines:
    """The lines that are not blank, as a table of characters in the columns of version 3."""

    characters: NDArray[np.uint8]
    line_number: Ints
    source: str

    def text(self, rows: Ints, start: int, end: int) -> NDArray[np.bytes_]:
        return np.ascontiguousarray(self.characters[rows, start:end]).view(f"S{end - start}")[:, 0]

    def numbers(self, rows: Ints, start: int, end: int) -> Floats:
        """NaN where the field is blank."""
        width = end - start
        fields = np.frombuffer(
            self.text(rows, start, end).tobytes().translate(_FORTRAN_EXPONENTS), f"S{width}"
        )
        filled, values = fields != b" " * width, np.full(len(rows), np.nan)
        try:
            with np.errstate(over="ignore"):
                values[filled] = fields[filled].astype(float)
        except ValueError:
            values[filled] = np.nan
        for index in np.flatnonzero(filled & ~np.isfinite(values)):
            field = self.characters[rows[index], start:end].tobytes().decode("latin-1")
            with reading("a number", field, self.source, int(self.line_number[rows[index]])):
                values[index] = number(field)
        return values

    def require(self, rows: Ints, is_right: Bools, cause: str) -> None:
        if not is_right.all():
            row = rows[np.argmin(is_right)]
            start = self.characters[row, :23].tobytes().decode("latin-1").strip()
            raise InputError(f"{start!r} {cause}.", self.source, int(self.line_number[row]))


@dataclass(frozen=True)
class NavigationRecords:
    """Whole ephemeris records of the six systems, as columns."""

    lines: _Lines
    satellite: Texts
    message: Texts
    reading_s: Floats  # the record's date, on its system's clock
    first_row: Ints
    row_count: Ints

    def __len__(self) -> int:
        return len(self.satellite)

    def __getitem__(self, rows: Bools) -> Self:
        columns = {name: column for name, column in vars(self).items() if name != "lines"}
        return replace(self, **{name: column[rows] for name, column in columns.items()})

    @property
    def system(self) -> Texts:
        """Each record's system letter."""
        return self.satellite.astype("U1")

    def field(self, line: int, place: int) -> Floats:
        """One of the four numbers on a line of each record, both counted from 0; NaN if absent."""
        values, present = np.full(len(self), np.nan), line < self.row_count
        start = _INDENT + place * _FIELD_WIDTH
        rows = self.first_row[present] + line
        values[present] = self.lines.numbers(rows, start, start + _FIELD_WIDTH)
        return values


def read_records(data: bytes, source: str) -> NavigationRecords:
    """The ephemeris records, without SBAS, unknown messages or a last one that is cut short."""
    lines = _read_lines(plain_text(data), source)
    starts = np.flatnonzero(lines.characters[:, 0] != _SPACE)
    count = np.diff(starts, append=len(lines.characters))
    message = _messages(lines, starts)
    system = lines.characters[starts, 0]
    is_short = count < np.where(system == ord("R"), _GLONASS_LINES, _KEPLER_LINES)
    wanted = np.isin(system, [ord(letter) for letter in SYSTEM_NAMES])
    wanted &= np.isin(message, LEGACY_MESSAGES + MODERN_MESSAGES)
    wanted[-1:] &= ~is_short[-1:]
    if not wanted.any():
        systems = ", ".join(SYSTEM_NAMES.values())
        raise InputError(f"the file holds no whole ephemeris of {systems}.", source)
    first = starts[wanted]
    lines.require(first, ~is_short[wanted], "starts a record that lacks some of its lines")
    return NavigationRecords(
        lines,
        _satellites(lines, first),
        message[wanted],
        _readings_s(lines, first),
        first,
        count[wanted],
    )


def _read_lines(text: bytes, source: str) -> _Lines:
    version, header_end = _VERSION.match(text), _HEADER_END.search(text)
    if not version:
        raise InputError("the first line names no RINEX version from 2 to 4.", source, 1)
    if not header_end:
        raise InputError("the header has no END OF HEADER line.", source)
    if text.count(b"\n") > MAX_LINES:
        raise LimitError(f"longer than the limit of {MAX_LINES:,} lines.", source)
    lines = text[header_end.end() :].split(b"\n")
    indent = _INDENT - (version[1] == b"2")
    if (len(lines[-1].rstrip()) - indent) % _FIELD_WIDTH:  # cut within a number
        lines[-1] = b""
    characters = np.array(lines, dtype=f"S{_WIDTH}").view(np.uint8).reshape(-1, _WIDTH)
    np.maximum(characters, _SPACE, out=characters)
    rows = np.flatnonzero(characters.view(f"S{_WIDTH}")[:, 0] != b" " * _WIDTH)
    characters = characters[rows]
    if version[1] == b"2":
        characters = _as_version_3(characters, _SYSTEM_OF_TYPE.get(version[2], "S"))
    return _Lines(characters, rows + text.count(b"\n", 0, header_end.end()) + 1, source)


def _as_version_3(old: NDArray[np.uint8], system: str) -> NDArray[np.uint8]:
    """Version 2 has no system letter and no century, and gives tenths of a second."""
    new = np.full_like(old, _SPACE)
    new[:, 1:] = old[:, :-1]
    starts = np.flatnonzero(old[:, 1] != _SPACE)
    new[starts, 0] = ord(system)
    new[starts, 4:6] = np.where(old[starts, 3:4] >= ord("8"), list(b"19"), list(b"20"))
    new[starts, 6:23] = old[starts, 3:20]
    new[starts, 6] = np.maximum(new[starts, 6], ord("0"))
    return new


def _messages(lines: _Lines, starts: Ints) -> Texts:
    """What the `> EPH G01 LNAV` line above each record calls it; empty with no such line."""
    above = np.maximum(starts - 1, 0)
    name = np.minimum(lines.characters[above, 10:14], 127).view("S4")[:, 0].astype("U4")
    return np.where(lines.text(above, 0, 5) == b"> EPH", np.char.strip(name), "")


def _satellites(lines: _Lines, rows: Ints) -> Texts:
    names = lines.characters[rows, :3]
    names[names == _SPACE] = ord("0")
    is_digit = (names[:, 1:] >= ord("0")) & (names[:, 1:] <= ord("9"))
    lines.require(rows, is_digit[:, 0] & is_digit[:, 1], "does not start with a satellite")
    return names.view("S3")[:, 0].astype("U3")


def _readings_s(lines: _Lines, rows: Ints) -> Floats:
    parts = []
    for start, end, lowest, highest in _DATE_FIELDS:
        part = lines.numbers(rows, start, end)
        lines.require(rows, (part >= lowest) & (part <= highest), "is not a satellite and a date")
        parts.append(part.astype(np.int64))
    year, month, day, hour, minute, second = parts
    month_s = (12 * (year - 1970) + month - 1).astype("datetime64[M]").astype("datetime64[s]")
    return month_s.astype(float) + (day - 1) * DAY_S + hour * HOUR_S + minute * 60 + second
