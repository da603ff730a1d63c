"""Turns the watched files into rows as they appear and grow."""

import time
from collections import defaultdict
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

from givd.errors import InputError
from givd.formats.detect import Kind, detect
from givd.formats.files import read_bytes
from givd.gnss.observations import Observations
from givd.gnss.timescales import DAY_S
from givd.station import tails
from givd.station.follow_arcs import ArcKeeper, File
from givd.station.follow_reading import read_whole_lines
from givd.station.inputs import BIAS_READERS, OBSERVATION_READERS, ORBIT_READERS, ReadOptions
from givd.station.outbox import Outbox
from givd.station.products import ORBITS
from givd.station.watch import SWEEP_S, Version, Watch

ORBIT_WAIT_S = 21 * DAY_S  # final orbits take up to 19 days
FILES_AT_ONCE, BYTES_AT_ONCE = 24, 8 << 20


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
        self._arcs = ArcKeeper(outbox, self._reread)
        self._pending: dict[Path, Version] = {}
        self._without_site: dict[str, dict[Path, Version]] = defaultdict(dict)
        self._sweep_due_s = 0.0

    def look(self) -> None:
        """Take in new orbits and biases, and line up the observations that can now be used."""
        if sweep := time.monotonic() >= self._sweep_due_s:
            self._sweep_due_s = time.monotonic() + SWEEP_S
        changed = self._watch.poll(sweep)
        for version in changed:
            if self._should_stop():
                return
            self._sort(version)
        files, covers = self._watch.files, self._products.covers
        self._products.covers = {v: cover for v, cover in covers.items() if files.get(v.path) == v}
        if sweep:
            self._forget_the_gone()
        self._state.waiting = {
            key: wait
            for key, wait in self._state.waiting.items()
            if key in self._watch.by_key or not files
        }
        if any(version in covers for version in changed):
            self._wake_the_waiting()
        for station in [name for name in self._without_site if self._outbox.site(name)]:
            self._pending = self._without_site.pop(station) | self._pending

    def convert_some(self) -> bool:
        """Spool the rows of the next few files. True if more are ready."""
        if not self._pending or not self._outbox.has_room("files are left unread for now"):
            return False
        rows, stations = [], defaultdict[str, dict[Version, File]](dict)
        for version in self._next_few():
            if self._should_stop():
                break
            if isinstance(content := self._read(version), Observations):
                rows.append(content)
            elif content:
                stations[content.station][version] = content
        for station, files in stations.items():
            rows += self._level(station, files)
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

    def _sort(self, version: Version) -> None:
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

        A fault of ours counts as bad content, or one file would stop the station for good.
        """
        if not isinstance(error, InputError | OSError):
            error = InputError(f"cannot be converted ({error!r}).", str(version.path))
        if isinstance(error, InputError):
            self._state.read.add(version.key)
        if not isinstance(error, FileNotFoundError):
            self._journal.counts["unreadable files"] += 1
            self._journal(f"Skipped until it changes: {error}")

    def _forget_the_gone(self) -> None:
        state, keys = self._state, set(self._watch.by_key)
        if not keys:  # the disk may be unmounted
            return
        oldest_s = time.time() - ORBIT_WAIT_S
        for key in [key for key, wait in state.waiting.items() if wait.since_s < oldest_s]:
            del state.waiting[key]
            self._journal.counts["files whose orbits never all came"] += 1
        state.read &= keys
        state.covers = {key: cover for key, cover in state.covers.items() if key in keys}

    def _wake_the_waiting(self) -> None:
        for key, wait in self._state.waiting.items():
            version = self._watch.by_key.get(key)
            if version and tails.fills_a_gap(self._products, wait.gaps):
                self._pending[version.path] = version

    def _next_few(self) -> list[Version]:
        """In the order of their names, which for receiver files is the order of time."""
        few, size_bytes = [], 0
        for path in sorted(self._pending, key=lambda path: path.name)[:FILES_AT_ONCE]:
            if size_bytes < BYTES_AT_ONCE:
                few.append(self._pending.pop(path))
                size_bytes += few[-1].size_bytes
        return few

    def _read(self, version: Version) -> File | Observations | None:
        try:
            reading = read_whole_lines(version, self._options)
        except Exception as error:
            self._skip(version, error)
            return None
        content = reading.content
        if not isinstance(content, Observations) and not self._outbox.site(content.station):
            self._without_site[content.station][version.path] = version
            return None
        if reading.is_whole:
            self._state.read.add(version.key)
        self._journal.counts["readings of files"] += 1
        for note in reading.notes:
            self._journal(note)
        return content

    def _reread(self, key: int) -> File | None:
        if version := self._watch.by_key.get(key):
            with suppress(Exception):
                content = read_whole_lines(version, self._options).content
                return None if isinstance(content, Observations) else content
        return None


def _is_under(path: Path, roots: Sequence[Path]) -> bool:
    return any(path.is_relative_to(root.absolute()) for root in roots)
