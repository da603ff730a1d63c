"""The observation table as CSV or JSON: its reader, the checks on each row, and its writer.

A text column is checked once for each distinct value.
"""

import json
import re
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from itertools import islice
from typing import Any, NamedTuple, TypeVar

import numpy as np
import orjson
import polars as pl

from givd.errors import InputError
from givd.formats.tables.frames import frame_csv
from givd.formats.tables.text import (
    HEADER_SEARCH_BYTES,
    MAX_COLUMNS,
    Sheet,
    check_columns,
    check_row_count,
    column_name,
    find_header,
    misspelt,
    read_sheet,
    read_time_s,
    to_utf8,
)
from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.geometry import Site
from givd.gnss.observations import NO_ARC, STATION_PATTERN, Link, Observations
from givd.gnss.signals import (
    SATELLITE_PATTERN,
    SIGNALS_PATTERN,
    pair_frequencies_hz,
    satellite_name,
)
from givd.gnss.timescales import GPS_EPOCH_S, calendar_s
from givd.tec.table import observation_table

CLOCK_TOLERANCE_S = 300
MAX_TIME_S = calendar_s(2200, 1, 1)
# Beyond the greatest slant TEC at the horizon plus the greatest receiver bias.
MAX_TECU = 3000
MAX_LEVEL_TECU = 10**11  # a level may hold the ambiguity of a ten-digit carrier phase
MAX_ARC = 2**31 - 1

Value = TypeVar("Value")

REQUIRED = ("station", "time", "satellite", "signals", "azimuth_deg", "elevation_deg", "stec_tecu")
OPTIONAL = ("calibration", "removed_bias_tecu", "arc", "sigma_tecu", "level_tecu")


class Rejection(NamedTuple):
    row: int
    reason: str


def check_rows(sheet: Sheet, now_s: float | None) -> tuple[Observations, Ints, list[Rejection]]:
    """The valid rows, their numbers, and the first fault of each of the others."""
    rows = _Rows(sheet)
    rows.reject(
        sheet.overflows.to_numpy(),
        lambda _: "the row has more fields than the header; is there a decimal comma in it?",
    )
    links, link, station = _links(rows)
    times_s, time = rows.text("time", lambda text: _time_s(text, now_s), 0.0)
    azimuth_deg = rows.number("azimuth_deg", -180, 360)
    elevation_deg = rows.number("elevation_deg", 0, 90)
    stec_tecu = rows.number("stec_tecu", -MAX_TECU, MAX_TECU)
    kinds, kind = rows.text("calibration", _is_raw, False, required=False)
    is_raw = np.array(kinds, dtype=bool)[kind]
    removed_tecu = rows.number("removed_bias_tecu", -MAX_TECU, MAX_TECU, required=False)
    rows.reject(
        is_raw & (np.abs(removed_tecu) > 0),
        lambda _: "removed_bias_tecu belongs on debiased rows, and this one is raw.",
    )
    arc = rows.number("arc", 0, MAX_ARC, required=False)
    rows.reject(arc > np.floor(arc), lambda i: f"arc {arc[i]:g} is not a whole number.")
    sigma_tecu = rows.number("sigma_tecu", 0, MAX_TECU, required=False)
    level_tecu = rows.number("level_tecu", -MAX_LEVEL_TECU, MAX_LEVEL_TECU, required=False)
    rows.reject(
        _in_radians(station, azimuth_deg, elevation_deg, rows.valid),
        lambda _: "no elevation_deg of this station is above 1.571: are its angles in radians?",
    )
    observations = Observations(
        links,
        link,
        np.array(times_s, dtype=float)[time],
        np.where(azimuth_deg < 0, azimuth_deg + 360, azimuth_deg),
        elevation_deg,
        stec_tecu,
        is_raw,
        np.where(is_raw, np.nan, removed_tecu),
        np.where(np.isnan(arc), NO_ARC, arc).astype(np.int64),
        np.where(sigma_tecu > 0, sigma_tecu, np.nan),
        level_tecu,
    )
    return observations[rows.valid].compact(), rows.numbers[rows.valid], sorted(rows.rejected)


class _Rows:
    """A sheet, and which of its rows are still valid."""

    def __init__(self, sheet: Sheet) -> None:
        self.sheet = sheet
        self.numbers: Ints = sheet.row.to_numpy().astype(np.int64)
        self.valid: Bools = np.ones(len(self.numbers), dtype=bool)
        self.rejected: list[Rejection] = []

    def reject(self, bad: Bools, reason: Callable[[int], str]) -> None:
        for index in np.flatnonzero(bad & self.valid).tolist():
            self.rejected.append(Rejection(int(self.numbers[index]), reason(index)))
        self.valid &= ~bad

    def read_categories(
        self, count: int, code: Ints, read: Callable[[int], Value], fallback: Value
    ) -> list[Value]:
        """Read each of `count` categories, rejecting the rows of those that raise."""
        values, faults = [], {}
        for category in range(count):
            try:
                values.append(read(category))
            except InputError as error:
                values.append(fallback)
                faults[category] = error.cause
        if faults:
            self.reject(np.isin(code, list(faults)), lambda i: faults[int(code[i])])
        return values

    def text(
        self, name: str, read: Callable[[str], Value], fallback: Value, required: bool = True
    ) -> tuple[list[Value], Ints]:
        """A column's distinct values, and each row's index into them."""
        distinct, code = _categories(self.sheet.cells[name].fill_null(""))
        texts = [text.strip() for text in distinct.to_list()]

        def read_category(category: int) -> Value:
            if required and not texts[category]:
                raise InputError(f"{name} is missing.")
            return read(texts[category])

        return self.read_categories(len(texts), code, read_category, fallback), code

    def number(self, name: str, low: float, high: float, required: bool = True) -> Floats:
        """A column of numbers; NaN where empty or bad."""
        column, cells = self.sheet.numbers(name), self.sheet.cells[name]
        values, empty = column.to_numpy(), column.is_null().to_numpy()
        within = (low <= values) & (values <= high)
        if required:
            self.reject(empty, lambda _: f"{name} is missing.")
        self.reject(
            ~empty & ~np.isfinite(values),
            lambda i: f"{name} {cells[i][:40]!r} is not a finite number.",
        )
        self.reject(
            ~empty & ~within, lambda i: f"{name} {values[i]:.10g} is outside {low} to {high}."
        )
        return np.where(within, values, np.nan)


def _categories(column: pl.Series) -> tuple[pl.Series, Ints]:
    distinct = column.unique()
    if column.dtype == pl.String:
        code = column.cast(pl.Enum(distinct)).to_physical()
    else:
        code = column.replace_strict(distinct, pl.Series(np.arange(len(distinct))))
    return distinct, code.to_numpy().astype(np.int64)


def _links(rows: _Rows) -> tuple[tuple[Link, ...], Ints, Ints]:
    """The distinct links, each row's link, and a number for each row's station."""
    station_rule = "up to 16 letters, digits, _ or -"
    stations, station = rows.text("station", _name("station", STATION_PATTERN, station_rule), "")
    satellite_rule = "a system (G, I, E, C, R, J) and two digits, such as I02"
    satellites, satellite = rows.text(
        "satellite", _name("satellite", SATELLITE_PATTERN, satellite_rule, satellite_name), ""
    )
    pair_rule = "a RINEX code pair such as C1W-C2W"
    pairs, pair = rows.text("signals", _name("signals", SIGNALS_PATTERN, pair_rule), "")
    combined = (station * len(satellites) + satellite) * len(pairs) + pair
    distinct, code = _categories(pl.Series(combined))
    keys = distinct.to_list()

    def read_link(category: int) -> Link:
        rest, third = divmod(keys[category], len(pairs))
        first, second = divmod(rest, len(satellites))
        link = Link(stations[first], satellites[second], pairs[third])
        if all(link):
            pair_frequencies_hz(link.system, link.signals)
        return link

    spelled = rows.read_categories(len(keys), code, read_link, Link("", "", ""))
    # Spellings that differ only in case or spaces are one link.
    index = {link: i for i, link in enumerate(dict.fromkeys(spelled))}
    return tuple(index), np.array([index[link] for link in spelled], dtype=np.int64)[code], station


def _name(
    column: str, pattern: str, rule: str, spell: Callable[[str], str] = str.upper
) -> Callable[[str], str]:
    def read(text: str) -> str:
        name = spell(text)
        if not (text.isascii() and re.fullmatch(pattern, name)):
            raise InputError(f"{column} {text[:40]!r} is not {rule}.")
        return name

    return read


def _time_s(text: str, now_s: float | None) -> float:
    time_s = read_time_s(text)
    if time_s < GPS_EPOCH_S:
        raise InputError(f"time {text[:40]} is before GPS began, in 1980.")
    if time_s > (MAX_TIME_S if now_s is None else now_s + CLOCK_TOLERANCE_S):
        raise InputError(f"time {text[:40]} is in the future; is it local time rather than UTC?")
    return time_s


def _is_raw(text: str) -> bool:
    if text.lower() not in ("", "debiased", "raw"):
        raise InputError(f"calibration {text[:40]!r} is not debiased or raw.")
    return text.lower() == "raw"


def _in_radians(station: Ints, azimuth_deg: Floats, elevation_deg: Floats, valid: Bools) -> Bools:
    """Rows of stations that never look above π/2, unless a lone row's azimuth is past 2π."""

    def count(rows: Bools) -> Ints:
        return np.bincount(station[rows & valid], minlength=station.max(initial=0) + 1)

    never_high = count(elevation_deg > 1.571) == 0
    lone_in_degrees = (count(valid) == 1) & (count(azimuth_deg > 6.284) == 1)
    return (never_high & ~lone_in_degrees)[station]


@dataclass(frozen=True)
class Table:
    observations: Observations
    rows: Ints  # the input row of each observation, counted from 1 below the header
    rejected: list[Rejection]
    sites: Mapping[str, Site] = field(default_factory=dict)  # where the file gives positions


def parse_table(
    data: bytes, source: str, *, now_s: float | None = None, max_rows: int | None = None
) -> Table:
    """Keep the valid rows and name the bad ones. With `now_s`, a row from the future is bad."""
    if _is_json(data):
        sheet = _read_json(to_utf8(data), source, max_rows)
    else:
        sheet = read_sheet(data, source, REQUIRED, OPTIONAL, max_rows)
    return Table(*check_rows(sheet, now_s))


def looks_like_table(data: bytes) -> bool:
    """True also for a table that lacks some columns, so that its reader can name them."""
    head = to_utf8(data[:HEADER_SEARCH_BYTES])
    if _is_json(head):
        return b'"observations"' in head or b'"stec_tecu"' in head
    header = find_header(head, REQUIRED)
    return header is not None and len(set(header.names) & set(REQUIRED)) >= 3


def write_csv(observations: Observations) -> bytes:
    """Times are kept to the microsecond, and other numbers to four decimals.

    `level_tecu` is left out if no row has one.
    """
    return frame_csv(observation_table(observations))


def _is_json(data: bytes) -> bool:
    return to_utf8(data[:1024]).lstrip().startswith((b"{", b"["))


def _read_json(text: bytes, source: str, max_rows: int | None) -> Sheet:
    document = _load_json(text, source)
    rows = document.get("observations") if isinstance(document, dict) else document
    if not isinstance(rows, list):
        raise InputError('expected {"observations": [...]}, with an object for each row.', source)
    check_row_count(len(rows), max_rows, source)
    for key in islice(document if isinstance(document, dict) else (), MAX_COLUMNS):
        if meant := misspelt(column_name(key), OPTIONAL):
            raise InputError(f"{key[:40]!r} is beside the rows; put {meant} in each.", source)
    rows = [row if isinstance(row, dict) else {} for row in rows]
    keys = set().union(*rows)
    if any(key != column_name(key) for key in keys):
        rows = [{column_name(key): value for key, value in row.items()} for row in rows]
    # A key that is absent rejects only its own row, so no column is required of the whole.
    names = sorted({column_name(key) for key in keys})
    check_columns(names, (), (), source)
    _mark_misspelt(rows, names, source)
    cells = {name: [_cell(row.get(name)) for row in rows] for name in (*REQUIRED, *OPTIONAL)}
    return Sheet(
        pl.DataFrame(cells, dict.fromkeys(cells, pl.String)),
        pl.Series(np.arange(1, len(rows) + 1)),
        pl.Series(np.zeros(len(rows), dtype=bool)),
    )


def _mark_misspelt(rows: list[dict[str, Any]], names: list[str], source: str) -> None:
    """A misspelt optional key spoils its own row, or the table if every row has it."""
    for name in names:
        if name not in (*REQUIRED, *OPTIONAL) and (meant := misspelt(name, OPTIONAL)):
            spoilt = [row for row in rows if name in row and meant not in row]
            if len(spoilt) == len(rows):
                check_columns([name], (), OPTIONAL, source)
            for row in spoilt:
                row[meant] = f"<misspelt as {name}>"


def _load_json(text: bytes, source: str) -> Any:
    try:
        return orjson.loads(text)
    except orjson.JSONDecodeError:
        pass
    try:
        # The lenient parser reads NaN, Infinity and 1e999, so that only their rows are lost.
        return json.loads(text, parse_int=str)
    except json.JSONDecodeError as error:
        cause = f"not valid JSON at column {error.colno}: {error.msg}."
        raise InputError(cause, source, error.lineno) from None
    except RecursionError:
        raise InputError("the JSON is nested too deeply.", source) from None


def _cell(value: Any) -> str | None:
    if isinstance(value, str):
        return value if value.isascii() else value.encode(errors="replace").decode()
    if isinstance(value, list | dict | bool):
        return f"<{type(value).__name__}>"
    return None if value is None else repr(value)
