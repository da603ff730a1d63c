"""tec-suite's .dat: a day of one satellite's code TEC and phase TEC, unlevelled and raw."""

import re
from collections.abc import Mapping
from datetime import date

import numpy as np
import polars as pl

from givd.errors import InputError
from givd.formats.receivers import rows as text_rows
from givd.formats.receivers.rows import (
    Rows,
    file_name,
    is_direction,
    is_tec,
    is_time,
    read_lines,
    within,
)
from givd.formats.receivers.sightings import SightedRecording, Sightings, track_of_tec
from givd.formats.tables.stations import station_name
from givd.formats.tables.text import HEADER_SEARCH_BYTES
from givd.gnss.arrays import Floats
from givd.gnss.signals import SATELLITE_PATTERN
from givd.gnss.timescales import DAY_S, HOUR_S, calendar_s, gps_to_utc_s
from givd.gnss.tracks import choose_pair

# Best first. Code column: its phase column, the validity bits of lost lock, and its signals.
_PAIRS = {
    "tec.p1p2": ("tec.l1l2", 0b11, {"G": "C1W-C2W", "R": "C1P-C2P"}),
    "tec.c1p2": ("tec.l1l2", 0b11, {"G": "C1C-C2W", "R": "C1C-C2P"}),
    "tec.c1c2": ("tec.l1l2", 0b11, {"G": "C1C-C2X", "R": "C1C-C2C", "J": "C1C-C2X"}),
    "tec.c1c5": ("tec.l1l5", 1 << 16 | 1, {"G": "C1C-C5X", "E": "C1X-C5X", "J": "C1C-C5X"}),
}
# In the names of a RINEX 3 file, a RINEX 2 file, and tec-suite's own.
_DAY_IN_NAME = (
    r"_[RSU]_\d\d(?P<year>\d\d)(?P<day>\d{3})\d{4}_",
    r"(?P<day>\d{3})[0a-xA-X](\d\d)?\.(?P<year>\d\d)[oOdD]",
    r"_(?P<day>\d{3})_(?P<year>\d\d)\.dat",
)
_COLUMNS_LINE = re.compile(rb"(?m)^# ?Columns:.*\btec\.")


def looks_like_tec_suite(head: bytes) -> bool:
    """Whether an early comment lists tec-suite's columns."""
    return _COLUMNS_LINE.search(head) is not None


def parse_tec_suite(
    data: bytes, source: str, systems: str, station: str | None = None, day: date | None = None
) -> SightedRecording:
    """The satellite's track on its best pair. `station` and `day` are used if the file has none."""
    text = read_lines(data, source)
    head = text[:HEADER_SEARCH_BYTES].decode(errors="replace")
    header = {k: v.strip() for k, v in re.findall(r"(?m)^# ?([^:\n]+):(.*)", head)}
    satellite = header.get("Satellite", "")[:3]
    station = _station(header, station, source)
    place = header.get("Position (L, B, H)", "").split(",")  # longitude first
    site = text_rows.site_of(place[1::-1] + place[2:])
    if not re.fullmatch(r"[A-Z]\d\d", satellite):
        raise InputError("the header names no satellite.", source)
    if not re.fullmatch(SATELLITE_PATTERN, satellite) or satellite[0] not in systems:
        return SightedRecording(source, station, site, (), (f"{satellite} is not in {systems}.",))

    rows = Rows(text)
    names = [name.strip() for name in header.get("Columns", "").split(",")]
    columns = {name: rows.numbers(index) for index, name in enumerate(names[:50])}
    if missing := [name for name in ("el", "az") if name not in columns]:
        raise InputError(f"no column {', '.join(missing)}; add it to recFields.", source)
    time_s = gps_to_utc_s(_gps_s(rows, columns, names, header, day, source))
    readable = (rows.width == len(names)) & is_time(time_s)
    readable &= is_direction(columns["az"], columns["el"])
    # Zero stands for a missing value.
    measured = {
        code: readable & is_tec(columns[code]) & (np.abs(columns[code] * columns[phase]) > 0)
        for code, (phase, _, signals) in _PAIRS.items()
        if code in columns and phase in columns and satellite[0] in signals
    }
    if (code := choose_pair({code: int(good.sum()) for code, good in measured.items()})) is None:
        note = f"{satellite} has no code TEC with phase TEC, such as tec.p1p2 with tec.l1l2."
        return SightedRecording(source, station, site, (), (note,))

    phase, lock_bits, signals = _PAIRS[code]
    validity = np.nan_to_num(columns.get("validity", np.zeros(len(time_s)))).astype(np.int64)
    track = track_of_tec(
        satellite,
        signals[satellite[0]],
        time_s,
        columns[code],
        columns[phase],
        validity & lock_bits > 0,
    )
    kept = np.flatnonzero(measured[code])
    kept = kept[np.unique(time_s[kept], return_index=True)[1]]
    faults = {"that cannot be read": ~readable, "with no TEC": ~measured[code]}
    return SightedRecording(
        source,
        station,
        site,
        (track[kept],),
        tuple(text_rows.describe_skipped(rows.line, faults)),
        sightings=Sightings.of(satellite, time_s[kept], columns["az"][kept], columns["el"][kept]),
    )


def _station(header: Mapping[str, str], given: str | None, source: str) -> str:
    try:
        return station_name(header.get("Site", ""))
    except InputError:
        return text_rows.name_station(given, source)


def _gps_s(
    rows: Rows,
    columns: Mapping[str, Floats],
    names: list[str],
    header: Mapping[str, str],
    day: date | None,
    source: str,
) -> Floats:
    """The epochs are those of the RINEX file."""
    if "hour" in columns and "datetime" not in columns:
        hour = np.where(within(columns["hour"], 0, 48), columns["hour"], np.nan)
        return _midnight_s(header, day, source) + np.round(hour * HOUR_S, 3)
    if "datetime" not in columns:
        raise InputError("no column hour or datetime; add one to recFields.", source)
    moments = rows.texts(names.index("datetime")).str.to_datetime(
        "%Y-%m-%dT%H:%M:%S%.f", time_unit="ms", strict=False
    )
    return moments.cast(pl.Int64).to_numpy() / 1000


def _midnight_s(header: Mapping[str, str], day: date | None, source: str) -> float:
    for name in (file_name(header.get("Sources", "").split(",")[0]), file_name(source)):
        for pattern in _DAY_IN_NAME:
            if (match := re.search(pattern, name)) and 1 <= int(match["day"]) <= 366:
                year = 1980 + (int(match["year"]) - 80) % 100
                return calendar_s(year, 1, 1) + (int(match["day"]) - 1) * DAY_S
    if day is None:
        raise InputError("the file does not give its date. Give it with --date.", source)
    return calendar_s(day.year, day.month, day.day)
