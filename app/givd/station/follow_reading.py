"""Reading a file that may still be being written."""

import time
from dataclasses import dataclass, replace

from givd.errors import InputError
from givd.formats.accord_pairing import AccordFile, Carrier
from givd.formats.cmn import Calibrated
from givd.formats.detect import Kind, detect
from givd.formats.files import read_bytes
from givd.formats.observation_table import Table
from givd.gnss.observations import Observations
from givd.gnss.timescales import to_datetime
from givd.gnss.tracks import Recording, Track
from givd.station.inputs import OBSERVATION_READERS, Content, ReadOptions
from givd.station.watch import Version

SETTLED_S = 600.0
LIVE_S = 900.0


@dataclass(frozen=True)
class Reading:
    content: Recording | AccordFile | Observations
    notes: list[str]
    is_whole: bool  # False if a last line was held back


def read_whole_lines(version: Version, options: ReadOptions) -> Reading:
    """A last line with no end may be cut within a number, so it waits until the file settles."""
    data, source = read_bytes(version.path), str(version.path)
    if (kind := detect(data)) not in OBSERVATION_READERS:
        raise InputError(f"this is {kind.value}.", source)
    end = len(data)
    if kind is not Kind.RTCM and abs(time.time() - version.modified_s) < SETTLED_S:
        end = _end_of_lines(data)
    content = _parse(kind, data[:end], version, options)
    if isinstance(content, Table):
        notes = [f"row {bad.row} skipped: {bad.reason}" for bad in content.rejected[:5]]
    else:
        notes = list(content.notes)
    notes = [f"{source}: {note}" for note in notes]
    if isinstance(content, Table | Calibrated):
        rows = content.observations
        wanted = rows.per_row([link.system in options.letters for link in rows.links], bool)
        return Reading(rows[wanted], notes, end == len(data))
    return Reading(content, notes, end == len(data))


def series_in(content: Recording | AccordFile) -> list[Track | Carrier]:
    series = content.carriers if isinstance(content, AccordFile) else content.tracks
    return [own for own in series if len(own.time_s)]


def _end_of_lines(data: bytes) -> int:
    head = data[:64].removeprefix(b"\xef\xbb\xbf").lstrip()
    if b"\0" in head or head.startswith((b"{", b"[")):  # UTF-16 or JSON, which no logger appends to
        return len(data)
    return max(data.rfind(b"\n"), data.rfind(b"\r")) + 1


def _parse(kind: Kind, data: bytes, version: Version, options: ReadOptions) -> Content:
    """An Accord file with no week is dated by the clock, if its last row agrees with it."""
    read, source = OBSERVATION_READERS[kind], str(version.path)
    try:
        return read(data, source, options)
    except InputError:
        if kind is not Kind.ACCORD or options.week is not None or options.day:
            raise
        dated = read(data, source, replace(options, day=to_datetime(version.modified_s).date()))
        ends_s = [c.time_s[-1] for c in dated.carriers] if isinstance(dated, AccordFile) else []
        if abs(max(ends_s, default=0.0) - version.modified_s) > LIVE_S:
            raise
        return dated
