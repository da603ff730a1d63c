"""The Accord NavIC receiver's CSV export: one frequency a file, timed by the second of the week."""

from collections import defaultdict
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from givd.errors import InputError
from givd.formats import accord_columns
from givd.formats.accord_columns import REQUIRED, band_named
from givd.formats.accord_pairing import AccordFile, Carrier
from givd.formats.sightings import Sightings
from givd.formats.text import Sheet, read_columns
from givd.formats.text_rows import (
    describe_skipped,
    file_name,
    finite_numbers,
    is_direction,
    is_time,
    is_whole,
    name_station,
    read_lines,
    within,
)
from givd.formats.text_times import read_time_s
from givd.gnss.arrays import Floats
from givd.gnss.signals import NAMED_FREQUENCIES_HZ, SPEED_OF_LIGHT_M_S
from givd.gnss.timescales import DAY_S, GPS_EPOCH_S, WEEK_S, calendar_s, gps_to_utc_s, to_datetime

FIRST_NAVIC_WEEK = 1747  # the GPS week of the first launch
_WEEK_ROLLOVER = 1024  # NavIC also counts its weeks from GPS week 1024
_LAST_PRN = 32  # the receiver also writes GPS files
_RANGE_M = (1e7, 1e8)
_ORBIT_RADIUS_M = (2e7, 5e7)
_BASELINE_EPOCHS = 30
_SHORTEST_BASELINE_M = 50.0
_BAND_TOLERANCE = 0.05
_EXPECTED = {"time": "TOWC", "satellite": "PRN", "code": "pseudorange", "phase": "carrier (cycles)"}

Columns = dict[str, Floats]


@dataclass(frozen=True)
class _Start:
    """What the user says of when the file starts."""

    week: int | None
    day: date | None


def parse_accord(
    data: bytes,
    source: str,
    station: str | None = None,
    week: int | None = None,
    day: date | None = None,
) -> AccordFile:
    """`week` or `day` is that of the first row. See `pair_bands` for the step to TEC."""
    text = read_lines(data, source)
    header = accord_columns.find_accord_header(text)
    found = header.names if header else []
    if header is None or not set(REQUIRED) <= set(found):
        missing = ", ".join(_EXPECTED[name] for name in REQUIRED if name not in found)
        raise InputError(f"no column for {missing}.", source, header.line if header else None)
    station = name_station(station, source)
    channels = list(accord_columns.channels(header))
    if not channels:
        raise InputError("no band has both a pseudorange and a carrier.", source, header.line)
    places = {str(place): place for _, columns in channels for place in columns.values()}
    sheet = read_columns(text, header, places)
    by_band = defaultdict(list)
    for band, columns in channels:
        by_band[band].append(_read_channel(sheet, columns))
    title = b"\n".join(text[: header.end].split(b"\n")[: header.line - 1]).decode()
    carriers, sightings, notes = [], [], list[str]()
    for band, parts in by_band.items():
        rows = {name: np.concatenate([part[name] for part in parts]) for name in parts[0]}
        rows = _usable(rows, source, notes)
        rows["time_s"] = gps_to_utc_s(_gps_s(rows, _Start(week, day), source, notes))
        satellites = _by_satellite(rows)
        named = band or band_named(title) or band_named(file_name(source))
        carriers += _carriers(satellites, named, source, notes)
        sightings.append(Sightings({name: _sighted(own) for name, own in satellites.items()}))
    notes = list(dict.fromkeys(notes))
    return AccordFile(source, station, tuple(carriers), Sightings.merge(sightings), tuple(notes))


def _read_channel(sheet: Sheet, columns: Mapping[str, int | None]) -> Columns:
    cells = sheet.cells.select(**{name: str(place) for name, place in columns.items()})
    prn = pl.col("satellite").str.replace(r"^\s*[Ii]", "")
    channel = replace(sheet, cells=cells.with_columns(prn))
    rows = {name: finite_numbers(channel.numbers(name)) for name in columns}
    rows["line"] = (sheet.header_line + sheet.row).to_numpy().astype(float)
    rows["gps_s"] = np.full(len(cells), np.nan)
    if np.isnan(rows["time"]).all():
        rows["gps_s"] = _clock_readings_s(cells["time"].fill_null(""))
    rows["code"][sheet.overflows.to_numpy()] = np.inf  # its columns have shifted
    idle = (rows["satellite"] == 0) | channel.numbers("satellite").is_null().to_numpy()
    return {name: values[~idle] for name, values in rows.items()}


def _clock_readings_s(texts: pl.Series) -> Floats:
    readings_s = {}
    for text in texts.unique():
        with suppress(InputError):
            readings_s[text] = read_time_s(text)
    return np.array([readings_s.get(text, np.nan) for text in texts], dtype=float)


def _usable(rows: Columns, source: str, notes: list[str]) -> Columns:
    timed = within(rows["time"], 0, WEEK_S) | is_time(rows["gps_s"])
    readable = timed & is_whole(rows["satellite"], 1, _LAST_PRN) & ~np.isinf(rows["code"])
    measured = within(rows["code"], *_RANGE_M) & (np.abs(rows["phase"]) > 0)
    faults = {"that cannot be read": ~readable, "with no pseudorange or carrier": ~measured}
    skipped = describe_skipped(rows["line"].astype(int), faults)
    if not (readable & measured).any():
        raise InputError(" ".join(["no row holds a measurement.", *skipped]), source)
    notes += skipped
    kept = np.flatnonzero(readable & measured)
    kept = kept[np.argsort(rows["line"][kept], kind="stable")]
    return {name: values[kept] for name, values in rows.items()}


def _gps_s(rows: Columns, start: _Start, source: str, notes: list[str]) -> Floats:
    if np.isfinite(rows["gps_s"]).all():
        return rows["gps_s"]
    second = np.unwrap(rows["time"], period=WEEK_S)
    second = np.round(second - second.min() // WEEK_S * WEEK_S, 3)
    weeks = rows["week"][is_whole(rows["week"], 1, 9999) & (second < WEEK_S)]
    if (week := int(np.median(weeks)) if weeks.size else start.week) is not None:
        while week < FIRST_NAVIC_WEEK:
            week += _WEEK_ROLLOVER
    elif start.day:
        noon_s = calendar_s(start.day.year, start.day.month, start.day.day, 12)
        week = round((noon_s - GPS_EPOCH_S - second.min()) / WEEK_S)
        first_s = GPS_EPOCH_S + week * WEEK_S + second.min()
        if abs(first_s - noon_s) > DAY_S:
            notes.append(f"by its TOWC it starts on {to_datetime(first_s):%A %Y-%m-%d}.")
    else:
        raise InputError("the file does not give its week. Give --week or --date.", source)
    return GPS_EPOCH_S + week * WEEK_S + second


def _by_satellite(rows: Columns) -> dict[str, Columns]:
    """In time order, without repeats."""
    satellites = {}
    for prn in np.unique(rows["satellite"]):
        own = np.flatnonzero(rows["satellite"] == prn)
        own = own[np.unique(rows["time_s"][own], return_index=True)[1]]
        satellites[f"I{prn:02.0f}"] = {name: values[own] for name, values in rows.items()}
    return satellites


def _carriers(
    satellites: Mapping[str, Columns], named: str | None, source: str, notes: list[str]
) -> list[Carrier]:
    """The measurements prove the band; a name serves only where they cannot."""
    measured_hz = _measure_frequency_hz(satellites)
    proven = (
        band
        for band, hz in NAMED_FREQUENCIES_HZ.items()
        if abs(abs(measured_hz) / hz - 1) < _BAND_TOLERANCE
    )
    band = next(proven, None)
    if band is None and np.isfinite(measured_hz):
        cause = "the carrier does not follow the pseudorange as cycles of L5, S or L1 would."
        raise InputError(cause, source)
    if (band := band or named) is None:
        raise InputError("cannot tell the band. Put L5 or S in the file's name.", source)
    if named and named != band:
        notes.append(f"it is labelled {named}, but its carrier is that of {band}, which is used.")
    sign = -1 if measured_hz < 0 else 1
    return [
        Carrier(
            band,
            satellite,
            own["time_s"],
            own["code"],
            sign * own["phase"],
            np.diff(own["lock"], prepend=0) < 0,
        )
        for satellite, own in satellites.items()
    ]


def _measure_frequency_hz(satellites: Mapping[str, Columns]) -> float:
    """Cycles per second of light time: negative if the carrier counts down as the range grows."""
    ratios = []
    for own in satellites.values():
        lag = min(_BASELINE_EPOCHS, max(1, len(own["code"]) // 4))
        moved_m, cycles = (own[name][lag:] - own[name][:-lag] for name in ("code", "phase"))
        far = np.abs(moved_m) > _SHORTEST_BASELINE_M
        ratios += (cycles[far] / moved_m[far]).tolist()
    return float(np.median(ratios)) * SPEED_OF_LIGHT_M_S if ratios else np.nan


def _sighted(own: Columns) -> Floats:
    """The receiver writes zeros until it has an ephemeris."""
    angles_deg = np.column_stack([own["azimuth"], own["elevation"]])
    position_m = np.column_stack([own[axis] for axis in "xyz"])
    angles_deg[~(is_direction(*angles_deg.T) & angles_deg.any(axis=1))] = np.nan
    position_m[~within(np.linalg.norm(position_m, axis=1), *_ORBIT_RADIUS_M)] = np.nan
    rows = np.column_stack([own["time_s"], angles_deg, position_m])
    return rows[np.isfinite(rows[:, 1:]).any(axis=1)]
