"""GPS-TEC's .Cmn: a day of GPS slant TEC, levelled and with both biases taken out."""

import re
from dataclasses import dataclass

import numpy as np

from givd.errors import InputError
from givd.formats.receivers import rows as text_rows
from givd.formats.receivers.rows import Rows, is_direction, is_tec, is_time, is_whole, read_lines
from givd.formats.tables.observations import MAX_ARC
from givd.formats.tables.text import HEADER_SEARCH_BYTES
from givd.gnss.arcs import arc_starts
from givd.gnss.arrays import Floats, Ints
from givd.gnss.geometry import Site
from givd.gnss.observations import STATION_PATTERN, Observations
from givd.gnss.timescales import DAY_S, gps_to_utc_s

SIGNALS = "C1W-C2W"  # the file does not say; with the biases out, any L1-L2 pair is the same
MAX_GAP_S = 120.0
_MISSING = -99.0
_POSIX_EPOCH_MJD = 40_587
_COLUMNS = ("prn", "az", "ele", "stec")
_HEADER = re.compile(rb"(?im)^[ \t]{0,20}M?Jdate.*\n?")


@dataclass(frozen=True)
class Calibrated:
    """Finished slant TEC from one station."""

    station: str
    site: Site | None
    observations: Observations
    notes: tuple[str, ...]


def looks_like_cmn(head: bytes) -> bool:
    """Whether an early line is the header row of a .Cmn file."""
    return (header := _HEADER.search(head)) is not None and b"stec" in header[0].lower()


def parse_cmn(data: bytes, source: str, station: str | None = None) -> Calibrated:
    """The file's debiased slant TEC. `station` is used if the file names none."""
    text = read_lines(data, source)
    if (header := _HEADER.search(text, 0, HEADER_SEARCH_BYTES)) is None:
        raise InputError("no header row that starts with MJdatet.", source)
    header_line = text.count(b"\n", 0, header.start()) + 1
    names = header[0].decode(errors="replace").lower().split()
    if missing := [name for name in _COLUMNS if name not in names]:
        raise InputError(f"no column {', '.join(missing)}.", source, header_line)
    title, place, *_ = [*filter(str.strip, text[: header.start()].decode().split("\n")), "", ""]
    station = _station(title, station, source)

    rows = Rows(text[header.end() :], header_line + 1)
    prn, azimuth_deg, elevation_deg, stec_tecu = (rows.numbers(names.index(n)) for n in _COLUMNS)
    time_s = _time_s(rows.numbers(0))
    readable = (rows.width == len(names)) & is_time(time_s) & is_whole(prn, 1, 32)
    readable &= is_direction(azimuth_deg, elevation_deg) & (elevation_deg >= 0) & is_tec(stec_tecu)
    faults = {"with no TEC": stec_tecu == _MISSING, "that cannot be read": ~readable}
    kept = np.flatnonzero(readable & (stec_tecu != _MISSING))
    kept = kept[np.unique(np.column_stack([prn, time_s])[kept], axis=0, return_index=True)[1]]
    observations = Observations.of(
        station=station,
        satellite=[f"G{number:02.0f}" for number in prn[kept].tolist()],
        signals=SIGNALS,
        time_s=time_s[kept],
        azimuth_deg=azimuth_deg[kept] % 360,
        elevation_deg=elevation_deg[kept],
        stec_tecu=stec_tecu[kept],
        arc=_arcs(prn[kept], time_s[kept]),
    )
    notes = text_rows.describe_skipped(rows.line, faults)
    return Calibrated(station, text_rows.site_of(place.split()), observations, tuple(notes))


def _station(title: str, given: str | None, source: str) -> str:
    """The title holds a name and the path of the RINEX file."""
    name, _, made_from = title.partition(",")
    name = name.strip().upper()
    if re.fullmatch(STATION_PATTERN, name) and not name.startswith("UNKNOWN"):
        return name
    return text_rows.name_station(given, source, made_from.strip(' \t"'))


def _time_s(day: Floats) -> Floats:
    """The hour column is wrong at midnight, so the day count serves; old versions wrote JD."""
    mjd = np.where(day > 2_400_000, day - 2_400_000.5, day)
    return gps_to_utc_s(np.round((mjd - _POSIX_EPOCH_MJD) * DAY_S))


def _arcs(prn: Floats, time_s: Floats) -> Ints:
    """Each arc is numbered by the second at which it began."""
    interval_s = float(np.median(np.diff(time_s))) if len(time_s) > 1 else 0.0
    starts = arc_starts(time_s, prn, max_gap_s=max(MAX_GAP_S, 1.5 * interval_s))
    return time_s[starts].astype(np.int64)[np.cumsum(starts) - 1] % (MAX_ARC + 1)
