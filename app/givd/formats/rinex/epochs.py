"""The body of a RINEX observation file: its epochs, its events and each satellite's record.

A damaged record is entered in `Lines.damaged`, and reading goes on at the next epoch.
"""

import re
from bisect import bisect_right
from copy import deepcopy
from dataclasses import dataclass, field
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from givd.errors import InputError, LimitError
from givd.formats.fixed_width import clock_reading_s, label_of, readings_to_utc_s
from givd.formats.rinex.header import (
    FIELD_WIDTH,
    FIRST_LABEL,
    LAST_LABEL,
    NAME_WIDTH,
    Header,
    split_record,
)
from givd.formats.rinex.lines import VALUE_WIDTH, Lines
from givd.gnss.arrays import Bools, Floats, Ints, Selection

MAX_HEADER_LINES = 10_000
_POWER_FAILURE, _STARTS_MOVING, _NEW_SITE, _SLIP_RECORDS = 1, 2, 3, 6
# RINEX 2 lists an epoch's satellites after its time.
NAMES_COLUMN, NAMES_PER_LINE = 32, 12
_SAME_SITE_M = 1000.0  # a header's position is approximate, and some receivers keep revising it
_SATELLITE = re.compile(r"[A-Z][ 0-9][0-9]")
_WORD, _MEASUREMENT = re.compile("[A-Za-z]{3}"), re.compile(r"\d\.\d{3}")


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
    occupation: int = 0  # how many times the site has changed
    is_moving: bool = False
    other_rows: list[range] = field(default_factory=list)  # headers, events and slip records

    def records(self, lines: Lines) -> Records:
        """Locates each satellite's record in each of the epochs."""
        header = self.header
        reading_s, epoch_row, first, count, flag = map(np.array, zip(*self.epochs))
        place = np.arange(count.sum()) - np.repeat(np.cumsum(count) - count, count)
        row = np.repeat(first, count) + place * header.lines_per_record
        if header.is_legacy:
            name_row = np.repeat(epoch_row, count) + place // NAMES_PER_LINE
            column = NAMES_COLUMN + NAME_WIDTH * (place % NAMES_PER_LINE)
            names = lines.characters(name_row, column, NAME_WIDTH)
            names[names[:, 0] == ord(" "), 0] = ord("G")
        else:
            name_row, names = row, lines.characters(row, 0, NAME_WIDTH)
        time_s = readings_to_utc_s(reading_s, header.time_system, header.source)
        letter, tens, units = names.T
        tens, units = np.where(tens == ord(" "), 0, tens - ord("0")), units - ord("0")
        prn = 10 * tens + units
        is_named = (letter >= ord("A")) & (letter <= ord("Z")) & (tens <= 9) & (units <= 9)
        is_named &= prn > 0
        records = Records(
            row.astype(np.int32),
            letter,
            prn,
            np.repeat(time_s, count),
            np.repeat(flag == _POWER_FAILURE, count),
        )
        for at in np.flatnonzero(~is_named):
            lines.report(int(name_row[at]), "a satellite's name is not valid")
        return records if is_named.all() else records[is_named]


def split_sections(lines: Lines, notes: list[str]) -> list[Section]:
    """Indexes the epochs, with a new section wherever the header's layout or the site changes."""
    header, row = _read_header(lines, 0)
    if not header.is_legacy:  # in RINEX 2 an empty line is five missing values
        row = lines.drop_empty(row)
    body = _Body(lines, header, notes)
    body.keep(0, row)
    while row < body.end and (after := body.read(row)) <= body.end:
        row = after
    if row < len(lines) and lines[row].strip():
        notes.append(f"cut short in the epoch at line {lines.number(row)}; whole epochs are kept.")
    return body.sections


class _UnendedHeaderError(InputError):
    """The file stops in a header."""


def _read_header(lines: Lines, start: int) -> tuple[Header, int]:
    if split_record(lines[start])[1] != FIRST_LABEL:
        cause = f"expected {FIRST_LABEL} in columns 61 to 80."
        raise InputError(cause, lines.source, lines.number(start))
    limit = start + MAX_HEADER_LINES
    for end in range(start + 1, min(len(lines), limit)):
        label = split_record(lines[end][:200])[1]
        if label == LAST_LABEL:
            break
        if label == FIRST_LABEL:
            lines.report(start, "a header is cut short by the next")
            start = end
    else:
        if any(row >= limit for row in lines.rows_with(LAST_LABEL)):
            cause = f"the header is longer than the limit of {MAX_HEADER_LINES:,} lines."
            raise LimitError(cause, lines.source)
        raise _UnendedHeaderError(f"the header has no {LAST_LABEL} line.", lines.source)
    header = Header(lines.source)
    header.update(lines.numbered(start, end))
    if not header.types:
        raise InputError("the header lists no observation types.", lines.source)
    return header, end + 1


class _Body:
    """Reads what follows the first header into sections."""

    def __init__(self, lines: Lines, header: Header, notes: list[str]) -> None:
        self.lines, self.notes = lines, notes
        self.sections = [Section(header)]
        self.end = _whole_lines(lines, header)
        self._header = header  # as changed by every event so far
        self._headers = set(lines.rows_with(FIRST_LABEL))
        self._openings = sorted({*_epoch_rows(lines, header), *self._headers, len(lines)})
        notes += header.notes

    def read(self, row: int) -> int:
        """Takes in what starts at a row, unless it runs past `end`. Returns the row after it."""
        line, is_legacy = self.lines[row], self._header.is_legacy
        if row in self._headers and split_record(line)[1] == FIRST_LABEL:
            return self._read_joined_header(row)
        if is_filler(line):
            return row + 1
        stop = self._next_opening(row)
        try:
            clock, flag, count = _split_legacy_epoch(line) if is_legacy else _split_epoch(line)
            if count < 0 or flag > _SLIP_RECORDS:
                raise ValueError
            reading_s = _reading_s(clock) if flag <= _POWER_FAILURE else 0.0
        except (ValueError, IndexError, OverflowError):
            self.lines.report(row, "an epoch's first line is not valid")
            return stop
        if _POWER_FAILURE < flag < _SLIP_RECORDS:
            return self._read_event(row, flag, count)
        first = row + 1 + (max(count - 1, 0) // NAMES_PER_LINE if is_legacy else 0)
        after = first + count * self._header.lines_per_record
        if after > self.end and stop >= self.end:
            return after
        if flag <= _POWER_FAILURE:
            epoch = _Epoch(reading_s, row, first, count, flag)
            mend = self._mend_legacy if is_legacy else self._mend
            self.sections[-1].epochs += [epoch] if after == stop else mend(epoch, after, stop)
        else:
            self.keep(row, min(after, stop))
        return stop if stop <= self.end else self.end

    def keep(self, start: int, stop: int) -> None:
        """Notes rows that are valid and hold no observations."""
        self.sections[-1].other_rows.append(range(start, stop))

    def _next_opening(self, row: int) -> int:
        return self._openings[bisect_right(self._openings, row)]

    def _mend(self, epoch: _Epoch, _after: int, stop: int) -> list[_Epoch]:
        """The records of an epoch with too few or too many lines, up to a sign of the next one."""
        found: dict[str, int] = {}
        for row in range(epoch.first_record, min(stop, self.end)):
            line = self.lines[row]
            name = line[:NAME_WIDTH]
            if is_filler(line) or (name in found and line == self.lines[found[name]]):
                continue
            if len(found) == epoch.count or name in found:
                self.lines.report(row, "records follow that belong to no epoch")
                return _one_by_one(epoch, found)
            if _SATELLITE.match(name):
                found[name] = row
            else:
                self.lines.report(row, "a satellite's name is not valid")
        if len(found) < epoch.count:
            self.lines.report(epoch.row, f"the epoch has {len(found)} of its {epoch.count} records")
        return _one_by_one(epoch, found)

    def _mend_legacy(self, epoch: _Epoch, after: int, stop: int) -> list[_Epoch]:
        """RINEX 2 records bear no names, so a line lost or added puts the whole epoch in doubt."""
        if after > stop:
            self.lines.report(epoch.row, "the epoch is short of lines")
            return []
        extra = [row for row in range(after, min(stop, self.end)) if not is_filler(self.lines[row])]
        if extra and extra[-1] + 1 - after < max(2, (after - epoch.first_record) / 2):
            self.lines.report(epoch.row, "the epoch has too many lines")
            return []
        if extra:  # enough for an epoch whose first line is lost
            self.lines.report(extra[0], "records follow that belong to no epoch")
        return [epoch]

    def _read_event(self, row: int, flag: int, count: int) -> int:
        after = row + 1
        while after <= row + count and after < self.end and not _is_data(self.lines[after]):
            after += 1
        if after <= row + count:
            if after == self.end:
                return row + 1 + count
            self.lines.report(row, f"the event has {after - row - 1} of its {count} records")
            if self._next_opening(after - 1) != after:  # observations under a damaged flag
                return self._next_opening(after)
        self.keep(row, after)
        header = self._header
        if records := self.lines.numbered(row + 1, after):
            header = deepcopy(header)
            header.notes = []
            header.update(records)
        is_moved = flag == _NEW_SITE and not _is_same_marker(header, self._header)
        if is_moved and header.site_line == self._header.site_line:
            header.site, header.site_line = None, self.lines.number(row)
        stays_moving = self.sections[-1].is_moving and flag != _NEW_SITE
        self._open_section(header, flag == _STARTS_MOVING or stays_moving)
        return after

    def _read_joined_header(self, row: int) -> int:
        """The header of a file that was appended to another."""
        try:
            header, after = _read_header(self.lines, row)
        except _UnendedHeaderError:
            self.lines.report(row, f"a header has no {LAST_LABEL} line, so the rest is unread")
            return self.end
        if header.is_legacy != self._header.is_legacy:
            cause = "a file of another RINEX version starts here. Keep them apart."
            raise InputError(cause, self.lines.source, self.lines.number(row))
        self.keep(row, after)
        self._open_section(header, is_moving=False)
        return after

    def _open_section(self, header: Header, is_moving: bool) -> None:
        last, self._header = self.sections[-1], header
        self.notes += header.notes
        is_new_site = not _is_same_site(header, last.header)
        if is_new_site or (header.layout, is_moving) != (last.header.layout, last.is_moving):
            self.sections.append(Section(header, [], last.occupation + is_new_site, is_moving))


def _reading_s(clock: str) -> float:
    """As `clock_reading_s`, which is slow enough to be worth calling only once an hour."""
    hour, minute, second = clock.rsplit(maxsplit=2)
    minutes, seconds = int(minute), float(second)
    if 0 <= minutes < 60 and 0 <= seconds < 60:
        return _hour_s(hour) + 60 * minutes + seconds
    return clock_reading_s(clock)


@lru_cache(maxsize=1)
def _hour_s(hour: str) -> float:
    return clock_reading_s(f"{hour} 0 0")


def _one_by_one(epoch: _Epoch, rows: dict[str, int]) -> list[_Epoch]:
    return [epoch._replace(first_record=row, count=1) for row in rows.values()]


def is_filler(line: str) -> bool:
    return not line.strip() or label_of(line) == "COMMENT"


def _is_data(line: str) -> bool:
    """An epoch's line or a satellite's, as against a header record."""
    return bool(_MEASUREMENT.search(line)) and not _WORD.search(line)


def _is_same_marker(one: Header, other: Header) -> bool:
    """A short name is the same as the long one made from it: BRUX and BRUX00BEL."""
    short, long = sorted((one.marker.upper(), other.marker.upper()), key=len)
    return short == long or (short == long[:4] and bool(re.fullmatch(r"\d\d[A-Z]{3}", long[4:])))


def _is_same_site(one: Header, other: Header) -> bool:
    if (
        one.site
        and other.site
        and np.linalg.norm(one.site.ecef_m - other.site.ecef_m) > _SAME_SITE_M
    ):
        return False
    return _is_same_marker(one, other)


def _epoch_rows(lines: Lines, header: Header) -> list[int]:
    """The rows that look like the first of an epoch or event."""
    if not header.is_legacy:
        return np.flatnonzero(lines.first_characters() == ord(">")).tolist()
    # Year and month, where a record has one number; or a flag, where it has a decimal.
    rows = np.arange(len(lines))
    start, middle = lines.characters(rows, 2, 5).T, lines.characters(rows, 26, 3).T
    is_dated = (start[[0, 3]] != ord(" ")).all(axis=0) & (start[[1, 4]] == ord(" ")).all(axis=0)
    is_flagged = (middle[:2] == ord(" ")).all(axis=0) & (middle[2] - np.uint8(ord("0")) < 10)
    return np.flatnonzero(is_dated | is_flagged).tolist()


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
