"""What the readers of receivers' tables share: rows of numbers, and facts from file names."""

import re
from collections.abc import Sequence
from pathlib import PureWindowsPath

import numpy as np
import polars as pl

from givd.errors import InputError
from givd.formats.tables.observations import MAX_TECU, MAX_TIME_S
from givd.formats.tables.stations import SITE_RANGES, station_name
from givd.formats.tables.text import check_row_count, read_text
from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.geometry import Site, wrap_longitude_deg
from givd.gnss.timescales import GPS_EPOCH_S

MAX_LINES = 5_000_000
_MAX_MAGNITUDE = 1e15  # no field comes near it, and products of such numbers stay finite


def read_lines(data: bytes, source: str) -> bytes:
    """The text of a receiver's table, within the limits on its lines."""
    text = read_text(data, source)
    check_row_count(text.count(b"\n"), MAX_LINES, source)
    return text


class Rows:
    """Lines of fields, without the blank ones and those that start with #."""

    def __init__(self, text: bytes, first_line: int = 1, separator: str | None = None) -> None:
        lines = pl.Series(text.decode().split("\n")).str.strip_chars()
        wanted = (lines != "") & ~lines.str.starts_with("#")
        lines = lines.filter(wanted)
        self.line: Ints = first_line + np.flatnonzero(wanted.to_numpy())
        self._fields = lines.str.split(separator) if separator else lines.str.extract_all(r"\S+")
        self.width: Ints = self._fields.list.len().to_numpy()

    def texts(self, column: int) -> pl.Series:
        """One field of each row; null where the row is too short."""
        return self._fields.list.get(column, null_on_oob=True).str.strip_chars()

    def numbers(self, column: int) -> Floats:
        """One field of each row as a number; NaN where it is not one."""
        return finite_numbers(self.texts(column).cast(pl.Float64, strict=False))


def finite_numbers(column: pl.Series) -> Floats:
    """NaN for whatever is missing or out of all range."""
    values = column.to_numpy().astype(float)
    return np.where(np.abs(values) < _MAX_MAGNITUDE, values, np.nan)


def within(values: Floats, low: float, high: float) -> Bools:
    """Marks the values from `low` to `high`, inclusive."""
    return (low <= values) & (values <= high)


def is_whole(values: Floats, low: int, high: int) -> Bools:
    """Marks the integers from `low` to `high`, inclusive."""
    return within(values, low, high) & (values == np.floor(values))


def is_time(time_s: Floats) -> Bools:
    """Marks the times from the GPS epoch to the year 2200."""
    return within(time_s, GPS_EPOCH_S, MAX_TIME_S)


def is_direction(azimuth_deg: Floats, elevation_deg: Floats) -> Bools:
    """Marks the azimuths and elevations that are both in range."""
    return within(azimuth_deg, -180, 360) & within(elevation_deg, -90, 90)


def is_tec(stec_tecu: Floats) -> Bools:
    """Marks the slant TEC within ±`MAX_TECU`."""
    return within(stec_tecu, -MAX_TECU, MAX_TECU)


def describe_skipped(line: Ints, faults: dict[str, Bools]) -> list[str]:
    """A note for each kind of fault. A row counts under its first."""
    notes, counted = [], np.zeros(len(line), dtype=bool)
    for why, rows in faults.items():
        if (lines := line[rows & ~counted]).size:
            count = f"{lines.size:,} rows" if lines.size > 1 else "1 row"
            notes.append(f"skipped {count} {why}, first at line {lines.min()}.")
        counted |= rows
    return notes


def site_of(fields: Sequence[str]) -> Site | None:
    """From latitude, longitude and height; None unless they are a place on the ground."""
    try:
        latitude_deg, longitude_deg, height_m = values = [float(field) for field in fields]
    except ValueError:
        return None
    if any(values) and all(a <= v <= b for v, (a, b) in zip(values, SITE_RANGES.values())):
        return Site(latitude_deg, float(wrap_longitude_deg(longitude_deg)), height_m)
    return None


def file_name(path: str) -> str:
    """The last part of a path from any operating system."""
    return PureWindowsPath(path).name


def name_station(given: str | None, source: str, *made_from: str) -> str:
    """The name given, or else the four characters that start a file's name, as in RINEX."""
    if given:
        return station_name(given)
    for path in (*made_from, source):
        if match := re.match(r"[A-Za-z][A-Za-z0-9]{3}(?![A-Za-z])", file_name(path)):
            return match[0].upper()
    raise InputError("the file does not name its station. Give it with --station.", source)
