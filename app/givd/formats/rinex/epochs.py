"""The body of a RINEX observation file: its epochs, its events and each satellite's record.

The text is indexed by line, so that a column of numbers is parsed in one array operation.
"""

from copy import deepcopy
from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from givd.errors import InputError
from givd.formats.fixed_width import (
    clock_reading_s,
    label_of,
    line_bounds,
    plain_text,
    reading,
    readings_to_utc_s,
)
from givd.formats.rinex.header import FIELD_WIDTH, NAME_WIDTH, Header
from givd.gnss.arrays import Bools, Floats, Ints, Selection

VALUE_WIDTH = 14
_POINT = 10
_PLACE_VALUES = np.array([*(10.0 ** np.arange(12, 2, -1)), 0, 100, 10, 1])
_SPACE, _ZERO = ord(" "), ord("0")

MAX_HEADER_LINES = 10_000
_FIRST_LABEL = "RINEX VERSION / TYPE"
_POWER_FAILURE, _SLIP_RECORDS = 1, 6
# RINEX 2 lists an epoch's satellites after its time.
_NAMES_COLUMN, _NAMES_PER_LINE = 32, 12


class Lines:
    """Rows count from 0. The text is not copied, as it may be most of the memory in use."""

    def __init__(self, data: bytes, source: str) -> None:
        self.source = source
        self._text = plain_text(data)
        self.is_terminated = self._text.endswith(b"\n")
        offset = np.int32 if len(self._text) < 2**31 - 2**20 else np.int64
        starts, ends = line_bounds(self._text, source)
        self._starts: Ints = starts.astype(offset)
        self._ends: Ints = ends.astype(offset)
        self._numbers = np.arange(1, len(self._starts) + 1, dtype=np.int32)

    def drop_empty(self, row: int) -> int:
        """Leave out the empty lines. Returns the new row of the line at or after `row`."""
        filled = self._ends > self._starts
        self._starts, self._ends = self._starts[filled], self._ends[filled]
        self._numbers = self._numbers[filled]
        return int(filled[:row].sum())

    def __len__(self) -> int:
        return len(self._starts)

    def __getitem__(self, row: int) -> str:
        return self._text[self._starts[row] : self._ends[row]].decode("latin-1")

    def number(self, row: int) -> int:
        """The line's number in the file."""
        return int(self._numbers[row])

    def numbered(self, start: int, stop: int) -> list[tuple[int, str]]:
        """The number in the file and the text of each row from `start` to before `stop`."""
        return [(self.number(row), self[row]) for row in range(start, stop)]

    def characters(self, rows: Ints, column: int | Ints, width: int) -> Ints:
        """Character codes shaped (rows, width); spaces past the end of a line."""
        ends = self._ends[rows]
        starts = np.minimum(self._starts[rows] + column, ends)
        # One item for each `width` bytes, overlapping, so that a field is fetched in one piece.
        last = len(self._text) - width
        windows = np.ndarray(last + 1, f"V{width}", self._text, strides=1)
        codes = windows[np.minimum(starts, last)].view(np.uint8).reshape(-1, width)
        for at in np.flatnonzero(starts > last):
            codes[at] = list(self._text[starts[at] :].ljust(width))
        short = np.flatnonzero(ends - starts < width)
        inside = np.arange(width) < (ends - starts)[short, None]
        codes[short] = np.where(inside, codes[short], _SPACE)
        return codes

    def has_value(self, rows: Ints, column: int) -> Bools:
        """Whether the observation field at a column is filled, without parsing it."""
        return self.characters(rows, column + _POINT, 1)[:, 0] != _SPACE

    def values(self, rows: Ints, column: int) -> Floats:
        """An observation field; NaN where it is blank or zero, as RINEX marks a missing one."""
        codes = self.characters(rows, column, VALUE_WIDTH)
        digits = codes - np.uint8(_ZERO)
        is_digit, is_space, is_minus = digits < 10, codes == _SPACE, codes == ord("-")
        valid = is_digit | is_space | is_minus
        is_blank = is_space[:, _POINT]
        valid[:, _POINT] = is_blank | (codes[:, _POINT] == ord("."))
        valid[is_blank] = is_space[is_blank]
        if not valid.all():
            row = int(rows[np.argmin(valid.all(axis=1))])
            text = self[row][column : column + VALUE_WIDTH]
            cause = f"{text!r} at column {column + 1} is not a number with three decimals."
            raise InputError(cause, self.source, self.number(row))
        value = (digits * is_digit).astype(float) @ _PLACE_VALUES / 1000
        value[np.flatnonzero(is_minus) // VALUE_WIDTH] *= -1
        return np.where(value == 0, np.nan, value)

    def lost_lock(self, rows: Ints, column: int) -> Bools:
        """Bit 0 of a field's loss-of-lock digit. A space, like an even digit, has it clear."""
        return self.characters(rows, column + VALUE_WIDTH, 1)[:, 0] % 2 == 1


class _Epoch(NamedTuple):
    reading_s: float
    row: int
    first_record: int
    count: int  # type: ignore[assignment]
    flag: int


@dataclass(frozen=True)
class Records:
    """Each satellite's observations at each epoch, by the row on which they start."""

    row: Ints
    letter: Ints  # the system's, as a character code
    prn: Ints
    time_s: Floats
    restarted: Bools

    def __len__(self) -> int:
        return len(self.row)

    def __getitem__(self, chosen: Selection) -> Self:
        return type(self)(*(column[chosen] for column in vars(self).values()))


@dataclass
class Section:
    """Epochs under one header: the file's own, or that one as changed by an event record."""

    header: Header
    epochs: list[_Epoch] = field(default_factory=list)

    def records(self, lines: Lines) -> Records:
        """Locates each satellite's record in each of the epochs."""
        header = self.header
        reading_s, epoch_row, first, count, flag = map(np.array, zip(*self.epochs))
        place = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count, count)
        row = np.repeat(first, count) + place * header.lines_per_record
        if header.is_legacy:
            name_row = np.repeat(epoch_row, count) + place // _NAMES_PER_LINE
            column = _NAMES_COLUMN + NAME_WIDTH * (place % _NAMES_PER_LINE)
            names = lines.characters(name_row, column, NAME_WIDTH)
            names[names[:, 0] == ord(" "), 0] = ord("G")
        else:
            name_row, names = row, lines.characters(row, 0, NAME_WIDTH)
        time_s = readings_to_utc_s(reading_s, header.time_system, header.source)
        return Records(
            row.astype(np.int32),
            *_satellites(names, lines, name_row),
            np.repeat(time_s, count),
            np.repeat(flag == _POWER_FAILURE, count),
        )


def _satellites(names: Ints, lines: Lines, rows: Ints) -> tuple[Ints, Ints]:
    letter, tens, units = names.T
    tens, units = np.where(tens == ord(" "), 0, tens - ord("0")), units - ord("0")
    prn = 10 * tens + units
    valid = (letter >= ord("A")) & (tens <= 9) & (units <= 9) & (prn > 0)
    if not valid.all():
        row = int(rows[np.argmin(valid)])
        cause = f"expected a satellite's name, but found {lines[row][:68].strip()!r}."
        raise InputError(cause, lines.source, lines.number(row))
    return letter, prn


def split_sections(lines: Lines, notes: list[str]) -> list[Section]:
    """Indexes the epochs, with a new section wherever the header's layout changes."""
    header, row = _read_header(lines, 0)
    if not header.is_legacy:  # in RINEX 2 an empty line is five missing values
        row = lines.drop_empty(row)
    sections, end = [Section(header)], _whole_lines(lines, header)
    while row < end:
        line = lines[row]
        if not line.strip() or label_of(line) == "COMMENT":
            row += 1
        elif label_of(line) == _FIRST_LABEL:
            row = _read_joined_header(lines, row, sections)
        elif (after := _read_epoch(lines, row, end, sections)) <= end:
            row = after
        else:
            break
    if row < len(lines) and lines[row].strip():
        notes.append(f"cut short in the epoch at line {lines.number(row)}; whole epochs are kept.")
    return sections


def _read_header(lines: Lines, start: int) -> tuple[Header, int]:
    rows = range(start, min(len(lines), start + MAX_HEADER_LINES))
    end = next((row for row in rows if label_of(lines[row]) == "END OF HEADER"), None)
    if end is None:
        raise InputError("the header has no END OF HEADER line.", lines.source)
    if label_of(lines[start]) != _FIRST_LABEL:
        cause = f"expected {_FIRST_LABEL} in columns 61 to 80."
        raise InputError(cause, lines.source, lines.number(start))
    header = Header(lines.source)
    header.update(lines.numbered(start, end))
    if not header.types:
        raise InputError("the header lists no observation types.", lines.source)
    return header, end + 1


def _read_joined_header(lines: Lines, row: int, sections: list[Section]) -> int:
    """The header of a file that was appended to another."""
    first, (header, after) = sections[0].header, _read_header(lines, row)
    if (header.station, header.is_legacy) != (first.station, first.is_legacy):
        cause = "a file of another station or RINEX version starts here. Keep them apart."
        raise InputError(cause, lines.source, lines.number(row))
    _open_section(sections, header)
    return after


def _open_section(sections: list[Section], header: Header) -> None:
    if header.layout != sections[-1].header.layout:
        sections.append(Section(header))


def _whole_lines(lines: Lines, header: Header) -> int:
    """All the lines, but for a last one that stops in the middle of a field."""
    last = lines[len(lines) - 1]
    in_field = (len(last) - header.first_column) % FIELD_WIDTH
    if header.is_legacy:
        whole_fields = last[len(last) - (in_field or FIELD_WIDTH) :][10:11] == "."
    else:
        whole_fields = not last.startswith(">")
    whole_fields &= in_field in (0, VALUE_WIDTH, VALUE_WIDTH + 1)
    return len(lines) if lines.is_terminated or whole_fields else len(lines) - 1


def _read_epoch(lines: Lines, row: int, end: int, sections: list[Section]) -> int:
    """Take in the epoch or event at a row, unless it runs past `end`. Returns the row after it."""
    line, header = lines[row], sections[-1].header
    with reading("an epoch record", line, lines.source, lines.number(row)):
        clock, flag, count = _split_legacy_epoch(line) if header.is_legacy else _split_epoch(line)
        if count < 0 or flag > _SLIP_RECORDS:
            raise ValueError
        is_event = _POWER_FAILURE < flag < _SLIP_RECORDS
        first = row + 1
        if header.is_legacy and not is_event:
            first += max(count - 1, 0) // _NAMES_PER_LINE
        after = first + count * (1 if is_event else header.lines_per_record)
        if after <= end and flag <= _POWER_FAILURE:
            sections[-1].epochs.append(_Epoch(clock_reading_s(clock), row, first, count, flag))
        elif after <= end and is_event and count:
            changed = deepcopy(header)
            changed.update(lines.numbered(first, after))
            _open_section(sections, changed)
    return after


def _split_epoch(line: str) -> tuple[str, int, int]:
    """The clock reading, the flag, and the number of satellites or of header lines to come."""
    if line[0] != ">":
        raise ValueError
    return line[1:29], int(line[31]), int(line[32:35].strip() or 0)


def _split_legacy_epoch(line: str) -> tuple[str, int, int]:
    if line[26:28] != "  ":
        raise ValueError
    year = int(line[:3].strip() or 0)
    year += 2000 if year < 80 else 1900
    return f"{year}{line[3:26]}", int(line[28].strip() or 0), int(line[29:32].strip() or 0)
