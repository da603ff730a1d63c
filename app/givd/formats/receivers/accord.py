"""The Accord NavIC receiver's CSV export: one frequency a file, timed by the second of the week.

Column names vary, so they are matched loosely. `parse_accord` reads one file, and `pair_bands`
joins a station's L5 files to its S files, epoch by epoch.
"""

import re
from collections import defaultdict
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import date

import numpy as np
import polars as pl

from givd.errors import InputError
from givd.formats.receivers.rows import (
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
from givd.formats.receivers.sightings import SightedRecording, Sightings
from givd.formats.tables.text import (
    Sheet,
    TableHeader,
    column_name,
    find_header,
    read_columns,
    read_time_s,
)
from givd.gnss.arrays import Bools, Floats
from givd.gnss.signals import L5_HZ, NAMED_FREQUENCIES_HZ, S_HZ, SPEED_OF_LIGHT_M_S
from givd.gnss.timescales import DAY_S, GPS_EPOCH_S, WEEK_S, calendar_s, gps_to_utc_s, to_datetime
from givd.gnss.tracks import Track, carry_lost_lock

REQUIRED = ("time", "satellite", "code", "phase")
PER_CHANNEL = ("satellite", "code", "phase", "azimuth", "elevation", "x", "y", "z", "lock")
BANDS = ("L5", "S", "L1")

# Matched against a name's letters, without its band and its channel number.
_PATTERNS = {
    "time": r"(gps|irnss|navic)?(towc?|sow|timeofweek(count)?|time)(sec|secs|seconds)?",
    "week": r"(gps|irnss|navic)?(week|wn)(no|num|number)?",
    "satellite": r"(prn|sv|sat|satellite)(prn|no|id|num|number)?",
    "code": r"(pr|psr|pseudorange|code)(m|metres|meters)?",
    "phase": r"(carrier(phase|delay)?|phase|adr)(cyc|cycles?)?",
    "azimuth": r"az(im|imuth)?(angle)?(deg|degrees?)?",
    "elevation": r"el(ev|evation)?(angle)?(deg|degrees?)?",
    "lock": r"locktime(sec|secs|seconds)?",
    **{axis: rf"(sat|satellite|sv)?(pos|position)?{axis}(pos|position)?m?" for axis in "xyz"},
}
_NAME = re.compile("|".join(f"(?P<{name}>{pattern})" for name, pattern in _PATTERNS.items()))

FIRST_NAVIC_WEEK = 1747  # the GPS week of the first launch
_WEEK_ROLLOVER = 1024  # NavIC also counts its weeks from GPS week 1024
_MAX_PRN = 32  # the receiver also writes GPS files
_RANGE_M = (1e7, 1e8)
_ORBIT_RADIUS_M = (2e7, 5e7)
_BASELINE_EPOCHS = 30
_MIN_BASELINE_M = 50.0
_BAND_TOLERANCE = 0.05
_EXPECTED = {"time": "TOWC", "satellite": "PRN", "code": "pseudorange", "phase": "carrier (cycles)"}

Columns = dict[str, Floats]


def looks_like_accord(head: bytes) -> bool:
    """True also if one column is lacking, so that the reader can name it."""
    header = find_accord_header(head)
    if header is None or "stec_tecu" in map(column_name, header.labels):
        return False
    return len(set(header.names) & set(REQUIRED)) >= 3


def find_accord_header(text: bytes) -> TableHeader | None:
    """The header row, with each column named by the quantity that it holds."""
    return find_header(text, REQUIRED, _quantity)


def band_named(text: str) -> str | None:
    """The band, if the text names just one."""
    named = {word.upper().removesuffix("BAND") for word in _words(text)} & set(BANDS)
    return named.pop() if len(named) == 1 else None


def channels(header: TableHeader) -> Iterator[tuple[str | None, dict[str, int | None]]]:
    """Each set of columns that holds one satellite on one band, and the band if it is named.

    A row has either one satellite, or a block of columns for each of the receiver's channels.
    """
    times = _places(header, "time")
    time = next((index for index in times if "tow" in header.labels[index].lower()), times[0])
    shared = {"time": time, "week": _nth(_places(header, "week"), 0)}
    bands = dict.fromkeys(band_named(header.labels[index]) for index in _places(header, "code"))
    for band in bands:
        places = {name: _places_on(header, name, band) for name in PER_CHANNEL}
        for channel in range(len(places["code"])):
            columns = shared | {name: _nth(own, channel) for name, own in places.items()}
            if all(columns[name] is not None for name in REQUIRED):
                yield band, columns


def _places(header: TableHeader, quantity: str) -> list[int]:
    return [index for index, name in enumerate(header.names) if name == quantity]


def _places_on(header: TableHeader, quantity: str, band: str | None) -> list[int]:
    """A column that names no band serves any."""
    return [i for i in _places(header, quantity) if band_named(header.labels[i]) in (band, None)]


def _nth(places: list[int], n: int) -> int | None:
    return places[n] if n < len(places) else None


def _words(text: str) -> list[str]:
    """Without the unit (s), which is not the S band."""
    return re.findall(r"(?<![a-z])l[15](?!\d)|[a-z]+", re.sub(r"[(\[/']s\b", " ", text.lower()))


def _quantity(label: str) -> str:
    words = [word for word in _words(label[:80]) if word.upper() not in (*BANDS, "BAND", "SBAND")]
    match = _NAME.fullmatch("".join(words))
    return (match.lastgroup or "") if match else ""


@dataclass(frozen=True)
class Carrier:
    """One satellite on one band, in time order."""

    band: str
    satellite: str
    time_s: Floats
    code_m: Floats
    phase_cycles: Floats
    lost_lock: Bools


@dataclass(frozen=True)
class AccordFile:
    source: str
    station: str
    carriers: tuple[Carrier, ...]
    sightings: Sightings
    notes: tuple[str, ...]


def pair_bands(files: Sequence[AccordFile]) -> SightedRecording:
    """Dual-frequency tracks from one station's files, of any order and any spans."""
    carriers = [carrier for file in files for carrier in file.carriers]
    tracks, unpaired = [], 0
    for satellite in sorted({carrier.satellite for carrier in carriers}):
        high, low = (_join(carriers, satellite, band) for band in ("S", "L5"))
        tracks.append(track := _track(high, low))
        unpaired += len(high.time_s) + len(low.time_s) - 2 * len(track)
    bands, notes = {carrier.band for carrier in carriers}, []
    if "L1" in bands:
        notes.append("L1 has no second frequency here, so it is not used.")
    if len(lacking := {"L5", "S"} - bands) == 1:
        notes.append(f"NavIC is on one frequency. Give the {lacking.pop()} file as well.")
    elif unpaired:
        notes.append(f"skipped {unpaired:,} rows that are on only one of L5 and S.")
    navic = [file for file in files if any(carrier.band != "L1" for carrier in file.carriers)]
    return SightedRecording(
        files[0].station,
        files[0].station,
        None,
        tuple(track for track in tracks if len(track)),
        tuple(notes),
        sightings=Sightings.merge([file.sightings for file in navic]),
    )


def _join(carriers: Sequence[Carrier], satellite: str, band: str) -> Carrier:
    own = [c for c in carriers if (c.satellite, c.band) == (satellite, band)]
    time_s, code_m, phase_cycles, lost_lock = (
        np.concatenate([[], *(getattr(carrier, name) for carrier in own)])
        for name in ("time_s", "code_m", "phase_cycles", "lost_lock")
    )
    time_s, first = np.unique(time_s, return_index=True)
    return Carrier(
        band, satellite, time_s, code_m[first], phase_cycles[first], lost_lock[first] > 0
    )


def _track(high: Carrier, low: Carrier) -> Track:
    time_s, in_high, in_low = np.intersect1d(high.time_s, low.time_s, return_indices=True)
    return Track(
        high.satellite,
        "C9A-C5A",
        "L9A-L5A",
        S_HZ,
        L5_HZ,
        time_s,
        high.code_m[in_high],
        low.code_m[in_low],
        high.phase_cycles[in_high],
        low.phase_cycles[in_low],
        carry_lost_lock(high.lost_lock, in_high) | carry_lost_lock(low.lost_lock, in_low),
    )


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
    """The code and phase in one file. `week` or `day` is that of its first row."""
    text = read_lines(data, source)
    header = find_accord_header(text)
    found = header.names if header else []
    if header is None or not set(REQUIRED) <= set(found):
        missing = ", ".join(_EXPECTED[name] for name in REQUIRED if name not in found)
        raise InputError(f"no column for {missing}.", source, header.line if header else None)
    station = name_station(station, source)
    blocks = list(channels(header))
    if not blocks:
        raise InputError("no band has both a pseudorange and a carrier.", source, header.line)
    places = {str(place): place for _, columns in blocks for place in columns.values()}
    sheet = read_columns(text, header, places)
    by_band = defaultdict(list)
    for band, columns in blocks:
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
    readable = timed & is_whole(rows["satellite"], 1, _MAX_PRN) & ~np.isinf(rows["code"])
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
    """The band comes from the measured wavelength, or failing that from the name."""
    measured_hz = _measure_frequency_hz(satellites)
    matching = (
        band
        for band, hz in NAMED_FREQUENCIES_HZ.items()
        if abs(abs(measured_hz) / hz - 1) < _BAND_TOLERANCE
    )
    band = next(matching, None)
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
        far = np.abs(moved_m) > _MIN_BASELINE_M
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
