"""A RINEX observation file indexed by line, so that a column is parsed in one array operation."""

import re
from collections.abc import Iterator

import numpy as np

from givd.formats.fixed_width import line_bounds, plain_text
from givd.formats.rinex.header import FIRST_LABEL
from givd.gnss.arrays import Bools, Floats, Ints

VALUE_WIDTH = 14
_POINT = 10
_PLACE_VALUES = np.array([*(10.0 ** np.arange(12, 2, -1)), 0, 100, 10, 1])
_OVERFLOWS = (9_999_999_999.999, -999_999_999.999)
_SPACE, _ZERO = ord(" "), ord("0")
_EPOCH = re.compile(rb"> \d{4}(?: [ \d]\d){5}\.\d{7}  \d")
_LABEL_COLUMN = 60


class Lines:
    """Rows count from 0. The text is not copied, as it may be most of the memory in use."""

    def __init__(self, data: bytes, source: str) -> None:
        self.source = source
        self._text = plain_text(data)
        self.is_terminated = self._text.endswith(b"\n")
        offset = np.int32 if len(self._text) < 2**31 - 2**20 else np.int64
        starts, ends = line_bounds(self._text, source)
        numbers = np.arange(1, len(starts) + 1, dtype=np.int32)
        # Logging that resumes after a cut may start in the middle of a line.
        openings = np.array(sorted(self._openings()), dtype=int)
        rows = np.searchsorted(starts, openings, side="right") - 1
        is_inside = (rows >= 0) & (openings > starts[rows]) & (openings < ends[rows])
        if is_inside.any():
            openings, rows = openings[is_inside], rows[is_inside]
            starts, ends = np.insert(starts, rows + 1, openings), np.insert(ends, rows, openings)
            numbers = np.insert(numbers, rows, numbers[rows])
        self._starts: Ints = starts.astype(offset)
        self._ends: Ints = ends.astype(offset)
        self._numbers = numbers
        self.damaged: dict[int, str] = {}  # what is wrong, by line number

    def _openings(self) -> list[int]:
        """Where epochs and later headers start."""
        first_end = self._text.find(b"\n")
        headers = [at - _LABEL_COLUMN for at in self._find(FIRST_LABEL) if at > first_end]
        return headers + [at for at in self._find(">") if _EPOCH.match(self._text, at)]

    def _find(self, text: str) -> Iterator[int]:
        # A search for one rare byte is many times faster than one for a string.
        wanted = text.encode()
        before = max(wanted.find(b"/"), 0)
        at, rare = before - 1, wanted[before]
        while (at := self._text.find(rare, at + 1)) >= 0:
            if self._text.startswith(wanted, at - before):
                yield at - before

    def report(self, row: int, fault: str) -> None:
        """Records that something at a row is skipped."""
        self.damaged.setdefault(self.number(row), fault)

    def rows_with(self, label: str) -> list[int]:
        """The rows that hold some text."""
        places = list(self._find(label))
        return (np.searchsorted(self._starts, places, side="right") - 1).tolist()

    def first_characters(self) -> Ints:
        """The code of each line's first character."""
        return np.frombuffer(self._text, np.uint8).take(self._starts, mode="clip")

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

    @property
    def text(self) -> bytes:
        """The whole file, with a line feed after each line."""
        return self._text

    def spans(self, rows: Ints) -> tuple[Ints, Ints]:
        """Where each row starts and ends in `text`."""
        return self._starts[rows], self._ends[rows]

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
        """An observation field; NaN where it is damaged, or blank or zero as a missing one is."""
        codes = np.ascontiguousarray(self.characters(rows, column, VALUE_WIDTH).T)
        digits = codes - np.uint8(_ZERO)
        is_digit, is_space, is_minus = digits < 10, codes == _SPACE, codes == ord("-")
        valid = is_digit | is_space
        valid[0] |= is_minus[0]
        valid[1:_POINT] = is_digit[1:_POINT] | (
            is_space[: _POINT - 1] & (is_space | is_minus)[1:_POINT]
        )
        valid[_POINT] = codes[_POINT] == ord(".")
        value = _PLACE_VALUES @ (digits * is_digit) / 1000
        value[is_minus.any(axis=0)] *= -1
        is_whole = self._ends[rows] - self._starts[rows] >= column + VALUE_WIDTH
        is_number = valid.all(axis=0) & (is_whole | (value == 0))
        is_number &= (value < _OVERFLOWS[0]) & (value > _OVERFLOWS[1])
        for row in rows[~is_number & ~is_space.all(axis=0)].tolist():
            text = self[row][column : column + VALUE_WIDTH]
            self.report(row, f"{text!r} at column {column + 1} is not a number with three decimals")
        return np.where(is_number & (value != 0), value, np.nan)

    def lost_lock(self, rows: Ints, column: int) -> Bools:
        """Bit 0 of a field's loss-of-lock digit."""
        return self.lock_digits(rows, column) & 1 == 1

    def lock_digits(self, rows: Ints, column: int) -> Ints:
        """A field's loss-of-lock indicator; 0 where it is not a digit."""
        places = self._starts[rows] + (column + VALUE_WIDTH)
        digits = np.frombuffer(self._text, np.uint8).take(places, mode="clip") - np.uint8(_ZERO)
        return np.where((digits < 10) & (places < self._ends[rows]), digits, 0)
