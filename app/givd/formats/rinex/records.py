"""The records of a RINEX 2, 3 or 4 navigation file, read a column at a time."""

import re
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from numpy.typing import NDArray

from givd.errors import InputError, LimitError
from givd.formats.fixed_width import Skipped, plain_text
from givd.gnss.arrays import Bools, Floats, Ints, Texts
from givd.gnss.signals import SYSTEM_NAMES
from givd.gnss.timescales import DAY_S, HOUR_S

MAX_LINES = 2_000_000
LEGACY_MESSAGES = ("", "LNAV", "INAV", "FNAV", "D1", "D2", "FDMA")  # unnamed before version 4
MODERN_MESSAGES = ("CNAV", "CNV1", "CNV2", "CNV3", "L1NV")
NO_EPHEMERIS = f"the file holds no whole ephemeris of {', '.join(SYSTEM_NAMES.values())}."

_WIDTH, _INDENT, _FIELD_WIDTH = 80, 4, 19
_SPACE = ord(" ")
_GLONASS_LINES, _KEPLER_LINES = 4, 8
_HEADER_END = re.compile(rb"END OF HEADER.*\n?")
_VERSION = re.compile(rb" *([234])(?:\.\d*)? +(\w)")
_LATER_HEADER = re.compile(rb"(?m)^.{60}RINEX VERSION / TYPE.*\n(?:.{60}[A-Z#].*\n)*")
_WHOLE_NUMBER = re.compile(rb".*E[-+]\d\d+ *| *[-+]?0*\.?0* *")
_SYSTEM_OF_TYPE = {"N": "G", "G": "R", "H": "S", "L": "E"}
_SYSTEM_WORDS = {
    "M": "MIX",
    "E": "GAL",
    "R": "GLO",
    "C": "BEIDOU|BDS|COMPASS",
    "J": "QZS",
    "I": "IRN|NAVIC",
    "S": "SBAS|GEO",
    "G": "GPS",
}
_MOST_EXTRA_LINES = 2  # modern messages have up to ten lines, and GLONASS's up to five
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
    damaged: Bools  # set as fields are read
    skipped: Skipped

    def text(self, rows: Ints, start: int, end: int) -> NDArray[np.bytes_]:
        return np.ascontiguousarray(self.characters[rows, start:end]).view(f"S{end - start}")[:, 0]

    def numbers(self, rows: Ints, start: int, end: int) -> Floats:
        """NaN where the field is blank, and where it is no number, which marks its line."""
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
            for index in np.flatnonzero(filled):
                with suppress(ValueError):
                    values[index] = float(fields[index])
        if width == _FIELD_WIDTH:
            for index in np.flatnonzero(filled & (self.characters[rows, end - 1] == _SPACE)):
                if not _WHOLE_NUMBER.fullmatch(fields[index].upper()):  # the line was cut
                    values[index] = np.nan
        is_bad = filled & ~np.isfinite(values)
        self.damaged[rows[is_bad]] = True
        return np.where(is_bad, np.nan, values)

    def require(self, rows: Ints, is_right: Bools, cause: str) -> Bools:
        """Count the records that start at the rows that are not right. Returns `is_right`."""
        for row in rows[~is_right]:
            start = self.characters[row, :23].tobytes().decode("latin-1").strip()
            self.skipped.causes.setdefault(int(self.line_number[row]), f"{start!r} {cause}.")
        return is_right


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

    def intact(self) -> Bools:
        """Which records have no damage in the fields read so far. The others are counted."""
        before = np.r_[0, np.cumsum(self.lines.damaged)]
        is_intact = before[self.first_row + self.row_count] == before[self.first_row]
        cause = "starts a record with a field that is not a number"
        return self.lines.require(self.first_row, is_intact, cause)


def read_records(data: bytes, source: str) -> NavigationRecords:
    """The ephemeris records, without SBAS or unknown messages. Bad ones are counted."""
    records = find_records(data, source)
    if not len(records):
        raise records.lines.skipped.refusal(NO_EPHEMERIS)
    return records


def find_records(data: bytes, source: str) -> NavigationRecords:
    """As `read_records`, but there may be none."""
    lines = _read_lines(plain_text(data), source)
    starts = np.flatnonzero((lines.characters[:, :3] != _SPACE).any(axis=1))
    count = np.diff(starts, append=len(lines.characters))
    message = _messages(lines, starts)
    system = lines.characters[starts, 0]
    wanted = ~np.isin(system, list(b"S>")) & np.isin(message, LEGACY_MESSAGES + MODERN_MESSAGES)
    first, count, message, system = starts[wanted], count[wanted], message[wanted], system[wanted]
    satellite, is_named = _satellites(lines, first)
    reading_s, is_dated = _readings_s(lines, first)
    needed = np.where(system == ord("R"), _GLONASS_LINES, _KEPLER_LINES)
    is_good = lines.require(first, is_named, "does not start with a satellite")
    is_good &= lines.require(first, is_dated, "is not a satellite and a date")
    is_good &= lines.require(first, count >= needed, "starts a record that lacks some of its lines")
    has_strays = is_good & (count > needed + _MOST_EXTRA_LINES)
    lines.require(first + needed, ~has_strays, "belongs to a record that lacks its first line")
    count = np.where(has_strays, needed, count)
    return NavigationRecords(lines, satellite, message, reading_s, first, count)[is_good]


def version_2_system(first_line: str) -> str:
    """The system of a file whose records name none; M if it is mixed."""
    kind, stated = first_line[20:60].upper().strip(), first_line[40:42].upper().strip(": ")
    for system, words in _SYSTEM_WORDS.items():
        if stated == system or re.search(rf"\b({words})", kind):
            return system
    return _SYSTEM_OF_TYPE.get(kind[:1], kind[:1])


def _read_lines(text: bytes, source: str) -> _Lines:
    version, header_end = _VERSION.match(text), _HEADER_END.search(text)
    if not version:
        raise InputError("the first line names no RINEX version from 2 to 4.", source, 1)
    if not header_end:
        raise InputError("the header has no END OF HEADER line.", source)
    if text.count(b"\n") > MAX_LINES:
        raise LimitError(f"longer than the limit of {MAX_LINES:,} lines.", source)
    body = text[header_end.end() :]
    if b"RINEX VERSION" in body:  # files that were joined
        body = _LATER_HEADER.sub(lambda header: b"\n" * header[0].count(b"\n"), body)
    lines = body.split(b"\n")
    # Version 2.12 is written with and without a system letter before each record.
    is_lettered = version[1] != b"2" or _has_letters(lines)
    indent = _INDENT - (not is_lettered)
    if (len(lines[-1].rstrip()) - indent) % _FIELD_WIDTH:  # cut within a number
        lines[-1] = b""
    characters = np.array(lines, dtype=f"S{_WIDTH}").view(np.uint8).reshape(-1, _WIDTH)
    np.maximum(characters, _SPACE, out=characters)
    rows = np.flatnonzero(characters.view(f"S{_WIDTH}")[:, 0] != b" " * _WIDTH)
    characters = characters[rows]
    if not is_lettered:
        system = version_2_system(text[:_WIDTH].decode("latin-1"))
        if system == "M" and len(rows):
            raise InputError("the file is of mixed systems, but its records name none.", source, 1)
        characters = _with_letters(characters, system)
    if version[1] == b"2":
        characters = _with_centuries(characters)
    line_number = rows + text.count(b"\n", 0, header_end.end()) + 1
    return _Lines(characters, line_number, source, np.zeros(len(rows), bool), Skipped(source))


def _has_letters(lines: list[bytes]) -> bool:
    starts = [line[:1] for line in lines[:200] if line[:2].strip()]
    return 2 * sum(start.isalpha() for start in starts) > len(starts)


def _with_letters(old: NDArray[np.uint8], system: str) -> NDArray[np.uint8]:
    new = np.full_like(old, _SPACE)
    new[:, 1:] = old[:, :-1]
    new[old[:, 1] != _SPACE, 0] = ord(system)
    return new


def _with_centuries(old: NDArray[np.uint8]) -> NDArray[np.uint8]:
    """Version 2 has no century, and gives tenths of a second."""
    new = old.copy()
    starts = np.flatnonzero((old[:, 0] != _SPACE) & (old[:, 6] == _SPACE))
    new[starts, 4:6] = np.where(old[starts, 4:5] >= ord("8"), list(b"19"), list(b"20"))
    new[starts, 6:23] = old[starts, 4:21]
    new[starts, 6] = np.maximum(new[starts, 6], ord("0"))
    return new


def _messages(lines: _Lines, starts: Ints) -> Texts:
    """What the `> EPH G01 LNAV` line above each record calls it; empty with no such line."""
    above = np.maximum(starts - 1, 0)
    name = np.minimum(lines.characters[above, 10:14], 127).view("S4")[:, 0].astype("U4")
    return np.where(lines.text(above, 0, 5) == b"> EPH", np.char.strip(name), "")


def _satellites(lines: _Lines, rows: Ints) -> tuple[Texts, Bools]:
    names = np.minimum(lines.characters[rows, :3], 127)
    names[names[:, 1] == _SPACE, 1] = ord("0")
    is_named = ((names[:, 1:] >= ord("0")) & (names[:, 1:] <= ord("9"))).all(axis=1)
    is_named &= np.isin(names[:, 0], [ord(letter) for letter in SYSTEM_NAMES])
    return names.view("S3")[:, 0].astype("U3"), is_named


def _readings_s(lines: _Lines, rows: Ints) -> tuple[Floats, Bools]:
    parts, is_dated = [], np.ones(len(rows), dtype=bool)
    for start, end, lowest, highest in _DATE_FIELDS:
        part = lines.numbers(rows, start, end)
        is_dated &= (part >= lowest) & (part <= highest)
        parts.append(np.where(is_dated, part, lowest).astype(np.int64))
    year, month, day, hour, minute, second = parts
    month_s = (12 * (year - 1970) + month - 1).astype("datetime64[M]").astype("datetime64[s]")
    day_s = month_s.astype(float) + (day - 1) * DAY_S
    return day_s + hour * HOUR_S + minute * 60 + second, is_dated
