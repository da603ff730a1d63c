"""Turns the watched files into rows as they appear and grow, even while they are being written."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path

from givd.convert.identity import RunningNames
from givd.errors import InputError, about
from givd.formats.files import read_bytes
from givd.formats.readers import (
    BIAS_READERS,
    OBSERVATION_READERS,
    ORBIT_READERS,
    Content,
    Kind,
    ReadOptions,
    detect,
)
from givd.formats.receivers.accord import AccordFile
from givd.formats.receivers.cmn import Calibrated
from givd.formats.tables.observations import Table
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.timescales import DAY_S, to_datetime
from givd.gnss.tracks import Recording
from givd.station.delivery.outbox import Outbox
from givd.station.follow import arcs
from givd.station.follow.arcs import ArcLeveller, File
from givd.station.follow.checkpoint import Wait
from givd.station.follow.products import ORBITS
from givd.station.follow.watch import SWEEP_S, Version, Watch

SETTLED_S = 600.0  # a file unchanged for this long is taken to be complete
LIVE_S = 900.0  # a live file's last epoch is this close to its modification time
MAX_ORBIT_WAIT_S = 21 * DAY_S  # final orbits take up to 19 days
MAX_FILES_PER_STEP, MAX_BYTES_PER_STEP = 24, 8 << 20
_MAX_SKIPPED_ROWS_NAMED = 5


@dataclass(frozen=True)
class Reading:
    content: Recording | AccordFile | Observations
    notes: list[str]
    is_whole: bool  # False if a last line was held back
    site: Site | None = None  # in the header


def read_whole_lines(version: Version, options: ReadOptions) -> Reading:
    """A last line with no end may be cut within a number, so it waits until the file settles."""
    data, source = read_bytes(version.path), str(version.path)
    if (kind := detect(data)) not in OBSERVATION_READERS:
        raise InputError(f"this is {kind.value}.", source)
    end = len(data)
    if kind not in (Kind.RTCM, Kind.PARQUET) and abs(time.time() - version.modified_s) < SETTLED_S:
        end = _end_of_lines(data)
    content = _parse(kind, data[:end], version, options)
    if isinstance(content, Table):
        named = content.rejected[:_MAX_SKIPPED_ROWS_NAMED]
        notes = [f"row {bad.row} skipped: {bad.reason}" for bad in named]
    else:
        notes = list(content.notes)
    notes = [about(source, note) for note in notes]
    if isinstance(content, Table | Calibrated):
        rows = content.observations
        wanted = rows.per_row([link.system in options.letters for link in rows.links], bool)
        return Reading(rows[wanted], notes, end == len(data), getattr(content, "site", None))
    return Reading(content, notes, end == len(data), getattr(content, "site", None))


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


class FileFollower:
    def __init__(
        self,
        outbox: Outbox,
        roots: Sequence[Path],
        orbit_roots: Sequence[Path],
        bias_roots: Sequence[Path],
        options: ReadOptions,
        should_stop: Callable[[], bool],
    ) -> None:
        self._outbox, self._state, self._journal = outbox, outbox.state, outbox.journal
        self._products, self._options, self._should_stop = outbox.products, options, should_stop
        self._watch = Watch(
            [*roots, *orbit_roots, *bias_roots], outbox.spool.folder, outbox.journal
        )
        self._roots, self._bias_roots = roots, bias_roots
        self._arcs = ArcLeveller(outbox, self._reread)
        self._pending: dict[Path, Version] = {}
        self._without_site: dict[str, dict[Path, Version]] = defaultdict(dict)
        self._held: dict[Path, tuple[Version, str, Site]] = {}
        self._unreadable: tuple[Path, str] | None = None
        self._sweep_due_s = 0.0
        self._names = outbox.names = RunningNames(options.station, self._state.markers)

    def look(self) -> None:
        """Register new orbits and biases, and queue the observations that can now be used."""
        if sweep := time.monotonic() >= self._sweep_due_s:
            self._sweep_due_s = time.monotonic() + SWEEP_S
        changed = self._watch.poll(sweep)
        for version in changed:
            if self._should_stop():
                return
            self._classify(version)
        files, covers = self._watch.files, self._products.covers
        self._products.covers = {v: cover for v, cover in covers.items() if files.get(v.path) == v}
        if sweep:
            self._prune_deleted_files()
        self._state.waiting = {
            key: wait
            for key, wait in self._state.waiting.items()
            if key in self._watch.by_key or not files
        }
        if any(version in covers for version in changed):
            self._requeue_files_with_new_orbits()
        for station in [name for name in self._without_site if self._outbox.site(name)]:
            self._pending = self._without_site.pop(station) | self._pending
        for path, (version, station, site) in list(self._held.items()):
            if files.get(path) != version:
                del self._held[path]
            elif not self._misplacement(station, site):
                self._pending[path] = self._held.pop(path)[0]

    def fault(self) -> str:
        """Why some files give no rows until somebody acts, or ""."""
        for path, (_, station, site) in self._held.items():
            return f"{path.name} is held back: {self._misplacement(station, site)}"
        for station in self._without_site:
            return f"{station} is not registered, so its files wait."
        if self._unreadable and self._unreadable[0] in self._watch.files:
            return self._unreadable[1]
        return ""

    def convert_some(self) -> bool:
        """Spool the rows of the next few files. True if more are ready."""
        if not self._pending or not self._outbox.has_room("files are left unread for now"):
            return False
        readings = {}
        for version in self._take_pending():
            if self._should_stop():
                break
            if reading := self._read(version):
                readings[version] = reading
        self._names.expect([own for one in readings.values() for own in _sites_of(one.content)])
        rows, stations = [], defaultdict[str, dict[Version, File]](dict)
        for version, reading in readings.items():
            for content in self._accept(version, reading):
                if isinstance(content, Observations):
                    rows.append(content)
                else:
                    stations[content.station][version] = content
        waits: dict[int, Wait] = {}  # a file of two sites waits for the orbits that either lacks
        for station, files in stations.items():
            rows += self._level(station, files)
            for key in self._state.waiting.keys() & {version.key for version in files}:
                wait = self._state.waiting[key]
                waits[key] = replace(wait, gaps=waits.get(key, wait).gaps | wait.gaps)
        self._state.waiting |= waits
        self._outbox.post(Observations.concatenate(rows))
        return bool(self._pending)

    def _level(self, station: str, files: dict[Version, File]) -> list[Observations]:
        """If the files fail together, each is tried alone, so that only the bad one is lost."""
        tail = self._state.tails.get(station, [])
        try:
            return [self._arcs.extend(station, files)]
        except Exception as error:
            self._state.tails[station] = tail
            if len(files) == 1:
                self._skip(next(iter(files)), error)
                return []
        return [rows for v, file in files.items() for rows in self._level(station, {v: file})]

    def _classify(self, version: Version) -> None:
        if version.key not in self._state.covers and version.key not in self._state.read:
            try:
                kind = detect(read_bytes(version.path))
                if product := self._product_kind(version.path, kind):
                    self._state.covers[version.key] = self._products.examine(version, product)
                elif kind is not Kind.EMPTY and _is_under(version.path, self._roots):
                    self._pending[version.path] = version
            except Exception as error:
                self._skip(version, error)
        if cover := self._state.covers.get(version.key):
            self._products.covers[version] = cover

    def _product_kind(self, path: Path, kind: Kind) -> str | None:
        """A navigation file gives its group delays only where biases were asked for."""
        if kind in OBSERVATION_READERS and _is_under(path, self._roots):
            return None
        is_asked = _is_under(path, self._bias_roots)
        if kind in ORBIT_READERS:
            return f"{ORBITS} and {kind.name}" if is_asked and kind in BIAS_READERS else ORBITS
        return kind.name if kind in BIAS_READERS else None

    def _skip(self, version: Version, error: Exception) -> None:
        """Bad content is read again when it changes, and a failing disk at the next sweep.

        An unexpected exception counts as bad content, so that no file can stop the station.
        """
        if not isinstance(error, InputError | OSError):
            error = InputError(f"cannot be converted ({error!r}).", str(version.path))
        if isinstance(error, InputError):
            self._state.read.add(version.key)
        if not isinstance(error, FileNotFoundError):
            self._journal.counts["unreadable files"] += 1
            if _is_under(version.path, self._roots):
                self._unreadable = version.path, str(error)
            self._journal(f"Skipped until it changes: {error}")

    def _prune_deleted_files(self) -> None:
        state, keys = self._state, set(self._watch.by_key)
        if not keys:  # the disk may be unmounted
            return
        oldest_s = time.time() - MAX_ORBIT_WAIT_S
        for key in [key for key, wait in state.waiting.items() if wait.since_s < oldest_s]:
            del state.waiting[key]
            self._journal.counts["files whose orbits never all came"] += 1
        state.read &= keys
        state.covers = {key: cover for key, cover in state.covers.items() if key in keys}

    def _requeue_files_with_new_orbits(self) -> None:
        for key, wait in self._state.waiting.items():
            version = self._watch.by_key.get(key)
            if version and arcs.fills_a_gap(self._products, wait.gaps):
                self._pending[version.path] = version

    def _take_pending(self) -> list[Version]:
        """In the order of their names, which for receiver files is the order of time."""
        taken, size_bytes = [], 0
        for path in sorted(self._pending, key=lambda path: path.name)[:MAX_FILES_PER_STEP]:
            if size_bytes < MAX_BYTES_PER_STEP:
                taken.append(self._pending.pop(path))
                size_bytes += taken[-1].size_bytes
        return taken

    def _read(self, version: Version) -> Reading | None:
        try:
            return read_whole_lines(version, self._options)
        except Exception as error:
            self._skip(version, error)
            return None

    def _accept(self, version: Version, reading: Reading) -> list[File | Observations]:
        """The parts that can be sent now. The file is read again when the others can."""
        if isinstance(reading.content, Observations):
            placed: list[tuple[File | Observations, Site | None]]
            placed = [(self._names.of_table(reading.content), reading.site)]
        else:
            placed = [(f, getattr(f, "site", None)) for f in self._by_station(reading.content)]
        parts = [part for part, site in placed if self._is_placed(version, part, site)]
        if not parts:
            return []
        self._unreadable = None
        if reading.is_whole and len(parts) == len(placed):
            self._state.read.add(version.key)
        self._journal.counts["readings of files"] += 1
        for note in reading.notes:
            self._journal(note)
        return parts

    def _by_station(self, content: File) -> list[File]:
        named: dict[str, Recording] = {}
        for own in _sites_of(content):
            name = self._names.of(own)
            if name != (wanted := (self._options.station or own.station).upper()):
                self._journal(f"{name} is not named {wanted}, as that could merge two stations.")
            tracks = (*named[name].tracks, *own.tracks) if name in named else own.tracks
            named[name] = replace(named.get(name, own), station=name, tracks=tracks, later=())
        return [*named.values()] or [content]

    def _misplacement(self, station: str, site: Site) -> str:
        return self._outbox.misplacement(station, site, is_file=True)

    def _is_placed(self, version: Version, content: File | Observations, site: Site | None) -> bool:
        names = content.station_names() if isinstance(content, Observations) else [content.station]
        for name in names:
            if site and (cause := self._misplacement(name, site)):
                self._held[version.path] = version, name, site
                self._journal(f"{version.path} is held back: {cause}")
                return False
        if not isinstance(content, Observations) and not self._outbox.site(content.station):
            self._without_site[content.station][version.path] = version
            return False
        return True

    def _reread(self, key: int) -> File | None:
        if version := self._watch.by_key.get(key):
            with suppress(Exception):
                content = read_whole_lines(version, self._options).content
                return None if isinstance(content, Observations) else self._by_station(content)[0]
        return None


def _sites_of(content: File | Observations) -> tuple[Recording, ...]:
    return (content, *content.later) if isinstance(content, Recording) else ()


def _is_under(path: Path, roots: Sequence[Path]) -> bool:
    return any(path.is_relative_to(root.absolute()) for root in roots)
