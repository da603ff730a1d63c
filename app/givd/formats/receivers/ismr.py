"""Septentrio's ISMR: a row a minute per satellite, with code TEC and changes of phase TEC."""

import re

import numpy as np

from givd.formats.receivers.rows import (
    Rows,
    describe_skipped,
    is_direction,
    is_tec,
    is_time,
    is_whole,
    name_station,
    read_lines,
    within,
)
from givd.formats.receivers.sightings import SightedRecording, Sightings, track_of_tec
from givd.gnss.signals import SYSTEM_NAMES
from givd.gnss.timescales import GPS_EPOCH_S, WEEK_S, gps_to_utc_s

STEP_S = 15.0
SIGNALS = {"G": "C1W-C2W", "R": "C1C-C2C", "E": "C1C-C5Q", "C": "C2I-C7I", "J": "C1C-C2L"}
# System, first and last of Septentrio's satellite numbers, and the first one's PRN or slot.
_NUMBERING = (
    ("G", 1, 37, 1),
    ("R", 38, 61, 1),
    ("R", 63, 68, 25),
    ("E", 71, 106, 1),
    ("C", 141, 180, 1),
    ("J", 181, 187, 1),
    ("I", 191, 197, 1),
    ("I", 216, 222, 8),
    ("C", 223, 245, 41),
)
_SATELLITES = {
    number: f"{system}{number - first + prn:02}"
    for system, first, last, prn in _NUMBERING
    for number in range(first, last + 1)
}
# Counted from 0. Each TEC is followed by the change since 15 s before.
_TEC_COLUMNS, _TEC_AGES_S = (16, 18, 20, 22), np.array([45.0, 30.0, 15.0, 0.0])
_MIN_FIELDS = 25
_ROW = re.compile(rb"(?im)^ {0,8}\d{4}, *\d{1,6}, *\d{1,3},(?: *(?:[-\d.]+|-?nan)?,){21}")


def looks_like_ismr(head: bytes) -> bool:
    """Whether an early line has the week, second, satellite and fields of an ISMR row."""
    return _ROW.search(head) is not None


def parse_ismr(
    data: bytes, source: str, systems: str, station: str | None = None
) -> SightedRecording:
    """Tracks at 15 s. They count as debiased, as the receiver removes the satellites' biases."""
    station = name_station(station, source)
    rows = Rows(read_lines(data, source), separator=",")
    week, second, number, _, azimuth_deg, elevation_deg = map(rows.numbers, range(6))
    minute_s = gps_to_utc_s(GPS_EPOCH_S + week * WEEK_S + second)
    readable = (rows.width >= _MIN_FIELDS) & is_whole(number, 1, 255) & is_time(minute_s)
    readable &= is_whole(week, 1024, 9999) & within(second, 0, WEEK_S)
    code_tecu, change_tecu = (
        np.column_stack([rows.numbers(column + shift) for column in _TEC_COLUMNS])
        for shift in (0, 1)
    )
    measured = is_tec(code_tecu) & is_tec(change_tecu)
    present = {n: _SATELLITES[n] for n in _SATELLITES if (readable & (number == n)).any()}
    wanted = {n: satellite for n, satellite in present.items() if satellite[0] in systems}
    paired = {n: satellite for n, satellite in wanted.items() if satellite[0] in SIGNALS}
    selected = readable & np.isin(number, list(paired))
    faults = {
        "that cannot be read": ~readable,
        "of SBAS or unknown satellites": ~np.isin(number, list(present)),
        "with no TEC": selected & ~measured.any(axis=1),
        "with no look angles": selected & ~is_direction(azimuth_deg, elevation_deg),
    }
    good = measured & (selected & ~faults["with no look angles"])[:, None]
    tracks, sightings = [], []
    for n, satellite in paired.items():
        row, quarter = np.nonzero(good & (number == n)[:, None])
        time_s, first = np.unique(minute_s[row] - _TEC_AGES_S[quarter], return_index=True)
        row, quarter = row[first], quarter[first]
        tec = code_tecu[row, quarter], change_tecu[row, quarter]
        unbroken = np.zeros(len(row), dtype=bool)
        tracks.append(track_of_tec(satellite, SIGNALS[satellite[0]], time_s, *tec, unbroken))
        sightings.append(Sightings.of(satellite, time_s, azimuth_deg[row], elevation_deg[row]))
    single = sorted({satellite[0] for satellite in wanted.values()} - SIGNALS.keys())
    notes = [f"{SYSTEM_NAMES[system]} is on one frequency, so it has no TEC." for system in single]
    return SightedRecording(
        source,
        station,
        None,
        tuple(tracks),
        (*notes, *describe_skipped(rows.line, faults)),
        sightings=Sightings.merge(sightings),
        is_raw=False,
        phase_step_s=STEP_S,
    )
