"""A text file as arrays of lines, from which a column of numbers is read in one step."""

import numpy as np

from givd.errors import InputError
from givd.formats.fixed_width import line_bounds, plain_text
from givd.gnss.arrays import Bools, Floats, Ints

FIELD_WIDTH = 16  # F14.3, then the loss-of-lock and signal-strength digits
VALUE_WIDTH = 14
_POINT = 10
_PLACE_VALUES = np.array([*(10.0 ** np.arange(12, 2, -1)), 0, 100, 10, 1])
_SPACE, _ZERO = ord(" "), ord("0")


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
