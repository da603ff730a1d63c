"""What the fixed-width GNSS text formats share: encoding, labelled records and clock readings."""

import codecs
import math
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field

import numpy as np

from givd.errors import InputError, LimitError
from givd.gnss.arrays import Floats, Ints
from givd.gnss.timescales import BEIDOU_BEHIND_GPS_S, calendar_s, gps_to_utc_s

MAX_LINE_LENGTH = 16_384  # RINEX 3 allows 999 fields of 16 characters
MAX_LINES = 20_000_000
MAX_PRODUCT_BYTES = 256 << 20
MAX_PRODUCT_LINES = 4_000_000
MAX_BIAS_NS = 1e5
_SCAN_BYTES = 1 << 20

_BEHIND_GPS_S = {"GPS": 0, "GAL": 0, "QZS": 0, "IRN": 0, "BDT": BEIDOU_BEHIND_GPS_S, "TAI": -19}
_UTC_SYSTEMS = ("UTC", "GLO")


def plain_text(data: bytes) -> bytes:
    """One byte a column and a line feed a line, whatever an editor made of the file."""
    if data.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        data = data.decode("utf-16", "replace").encode("latin-1", "replace")
    data = data.removeprefix(codecs.BOM_UTF8)
    if b"\xa0" in data:
        data = data.replace("\N{NO-BREAK SPACE}".encode(), b" ")
    if b"\r" in data:
        data = data.replace(b"\r\n", b"\n").replace(b"\r", b"\n")
    return data.lstrip(b"\n").rstrip(b"\x1a")


def line_bounds(text: bytes, source: str | None, most_lines: int = MAX_LINES) -> tuple[Ints, Ints]:
    """Where each line starts and ends. The scan stops as soon as it passes a limit."""
    codes, count = np.frombuffer(text, np.uint8), 0
    found = [np.array([-1])]
    for at in range(0, len(text), _SCAN_BYTES):
        stop = min(at + _SCAN_BYTES, len(text))
        ends = at + np.flatnonzero(codes[at:stop] == ord("\n"))
        too_long = np.diff(ends, prepend=found[-1][-1], append=stop) > MAX_LINE_LENGTH + 1
        if too_long.any():
            cause = f"longer than the limit of {MAX_LINE_LENGTH:,} characters."
            raise LimitError(cause, source, count + int(np.argmax(too_long)) + 1)
        if (count := count + len(ends)) > most_lines:
            raise LimitError(f"longer than the limit of {most_lines:,} lines.", source)
        if len(ends):
            found.append(ends)
    if not text.endswith(b"\n"):
        found.append(np.array([len(text)]))
    breaks = np.concatenate(found)
    return breaks[:-1] + 1, breaks[1:]


def text_lines(data: bytes, source: str | None = None) -> list[str]:
    """The lines of an orbit, bias or map file."""
    if len(data) > MAX_PRODUCT_BYTES:
        raise LimitError(f"larger than the limit of {MAX_PRODUCT_BYTES:,} bytes.", source)
    text = plain_text(data)
    line_bounds(text, source, MAX_PRODUCT_LINES)
    return text.decode("latin-1").split("\n")


def label_of(line: str) -> str:
    """The label of a RINEX or IONEX header record."""
    return line[60:].strip()


def number(text: str, limit: float = math.inf) -> float:
    """A finite number smaller in size than the limit, perhaps with Fortran's D exponent."""
    try:
        value = float(text)
    except ValueError:
        value = float(text.upper().replace("D", "E"))
    if not abs(value) < limit:
        raise ValueError(text)
    return value


def bias_ns(text: str) -> float:
    """A code bias or its sigma, within the limit."""
    return number(text, MAX_BIAS_NS)


def clock_reading_s(text: str) -> float:
    """Year, month, day, hour, minute and second, set apart by spaces."""
    *whole, second = text.split()
    year, month, day, hour, minute = map(int, whole)
    if not (0 <= hour <= 24 and 0 <= minute <= 60 and 0 <= number(second) < 61):
        raise ValueError(text)
    return calendar_s(year, month, day, hour, minute, number(second))


def readings_to_utc_s(reading_s: Floats, time_system: str, source: str) -> Floats:
    """The UTC times of clock readings in a time system such as GPS, BDT or GLO."""
    if time_system in _UTC_SYSTEMS:
        return reading_s
    if time_system not in _BEHIND_GPS_S:
        known = ", ".join([*_BEHIND_GPS_S, *_UTC_SYSTEMS])
        raise InputError(f"time system {time_system!r} is not one of {known}.", source)
    return gps_to_utc_s(np.add(reading_s, _BEHIND_GPS_S[time_system]))


@contextmanager
def reading(what: str, line: str, source: str, line_number: int) -> Iterator[None]:
    """Turn a failure to parse one line into an error that names it."""
    try:
        yield
    except InputError:
        raise
    except (ValueError, IndexError, OverflowError):
        raise InputError(f"{line.strip()[:60]!r} is not {what}.", source, line_number) from None


@dataclass
class Skipped:
    """The bad records of one file, by line number."""

    source: str
    causes: dict[int, str] = field(default_factory=dict)

    @contextmanager
    def reading(self, what: str, line: str, line_number: int) -> Iterator[None]:
        """Count a record that cannot be parsed, and go on after the block."""
        try:
            with reading(what, line, self.source, line_number):
                yield
        except LimitError:
            raise
        except InputError as error:
            self.causes[error.line or line_number] = error.cause

    @property
    def notes(self) -> list[str]:
        """One note with the count and the first cause, or none."""
        if not self.causes:
            return []
        count, first = len(self.causes), min(self.causes)
        what = "1 bad record," if count == 1 else f"{count:,} bad records, the first"
        return [f"{self.source}: skipped {what} at line {first}: {self.causes[first]}"]

    def refusal(self, cause: str) -> InputError:
        """The error for a file with nothing left to use, which names its first bad record."""
        if not self.causes:
            return InputError(cause, self.source)
        first = min(self.causes)
        return InputError(f"{self.causes[first]} So {cause}", self.source, first)
