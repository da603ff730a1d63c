"""The orbit and bias files among the watched ones, loaded only for the days that need them."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from threading import RLock
from typing import NamedTuple, TypeVar

import numpy as np
from cachetools import LRUCache, cached

from givd.convert.inputs import read_biases, read_orbits
from givd.errors import InputError
from givd.gnss.arrays import Floats
from givd.gnss.broadcast import BroadcastOrbits
from givd.gnss.orbits import CombinedOrbits, Orbits, SampledOrbits, propagators
from givd.gnss.propagation import MAX_AGE_S, Propagator
from givd.gnss.published_biases import PublishedBias
from givd.gnss.timescales import DAY_S
from givd.station.follow.watch import Version

ORBITS = "orbits"
MAX_ORBIT_DISTANCE_S = 6 * 3600.0
MAX_BIAS_FILES_PER_KIND = 4
_MAX_OLD_ORBIT_FILES = 4
_MAX_CACHED_ORBIT_FILES = 8
_MAX_CACHED_BIAS_FILES = 3 * MAX_BIAS_FILES_PER_KIND
_MAX_CACHED_COMBINATIONS = 4
_File = TypeVar("_File")


class Cover(NamedTuple):
    """The kind of product in a file, and the span that it covers."""

    kind: str  # ORBITS, the format of a bias file, or both
    first_s: float
    last_s: float

    def distance_s(self, first_s: float, last_s: float) -> float:
        return max(self.first_s - last_s, first_s - self.last_s, 0.0)


class ProductFiles:
    """The last few files read. Threads may share them."""

    def __init__(self) -> None:
        self._lock = RLock()  # held while reading, so that a file is read once
        self._orbits = cached(LRUCache(_MAX_CACHED_ORBIT_FILES))(_read_orbit_file)
        self._biases = cached(LRUCache(_MAX_CACHED_BIAS_FILES))(_read_bias_file)
        self._combined = LRUCache[frozenset[Version], Orbits](_MAX_CACHED_COMBINATIONS)

    def orbits(self, version: Version) -> Orbits:
        with self._lock:
            return self._orbits(version)

    def biases(self, version: Version) -> Sequence[PublishedBias]:
        with self._lock:
            return self._biases(version)

    def combined(
        self, combine: Callable[[frozenset[Version]], Orbits], versions: frozenset[Version]
    ) -> Orbits:
        with self._lock:
            if versions not in self._combined:
                self._combined[versions] = combine(versions)
            return self._combined[versions]


class Products:
    """Implements `Orbits`. Only each file's `Cover` stays in memory, besides a few cached files."""

    def __init__(self, report: Callable[[str], None], files: ProductFiles | None = None) -> None:
        self.covers: dict[Version, Cover] = {}
        self._report = report
        files = files or ProductFiles()
        self._orbit_file, self._bias_file = files.orbits, files.biases
        self._combined = partial(files.combined, self._combine)

    def examine(self, version: Version, kind: str) -> Cover:
        if ORBITS in kind:
            times_s = [t for part in _parts(self._orbit_file(version)) for t in _times_s(part)]
        else:
            times_s = [t for bias in self._bias_file(version) for t in (bias.start_s, bias.end_s)]
        read = self._orbit_file if ORBITS in kind else self._bias_file
        for note in getattr(read(version), "notes", []):
            self._report(note)
        if not times_s:
            raise InputError("it holds nothing of use yet.", str(version.path))
        return Cover(kind, float(min(times_s)), float(max(times_s)))

    def position_ecef_m(self, satellite: str, time_s: Floats) -> Floats:
        return self._orbits(np.unique(time_s // DAY_S)).position_ecef_m(satellite, time_s)

    def glonass_channel(self, satellite: str, time_s: float) -> int | None:
        return self._orbits([time_s // DAY_S]).glonass_channel(satellite, time_s)

    def propagators(self, time_s: Floats) -> list[Propagator]:
        """Those of the nearest few files within a week of each day, which `look` falls back on."""
        chosen = set[Version]()
        for day in np.unique(time_s // DAY_S):
            distances_s = {
                version: cover.distance_s(day * DAY_S, (day + 1) * DAY_S)
                for version, cover in self.covers.items()
                if ORBITS in cover.kind
            }
            near = sorted(
                (version for version, distance_s in distances_s.items() if distance_s <= MAX_AGE_S),
                key=lambda version: (distances_s[version], -version.modified_s),
            )
            # Files that reach the day do not count, since they may hold only other systems.
            reaching = sum(distances_s[version] <= MAX_ORBIT_DISTANCE_S for version in near)
            chosen.update(near[: reaching + _MAX_OLD_ORBIT_FILES])
        return propagators(self._combined(frozenset(chosen)), time_s)

    def biases(self, first_s: float, last_s: float) -> list[PublishedBias]:
        """From the nearest dated files of each format; of two as near, the newer comes first."""
        chosen: dict[str, list[Version]] = {}
        for version, cover in sorted(
            self.covers.items(),
            key=lambda item: (
                np.isinf(item[1].first_s) and np.isinf(item[1].last_s),
                item[1].distance_s(first_s, last_s),
                -item[0].modified_s,
            ),
        ):
            if cover.kind != ORBITS:
                chosen.setdefault(cover.kind, []).append(version)
        nearest = [version for own in chosen.values() for version in own[:MAX_BIAS_FILES_PER_KIND]]
        return [bias for file in self._load(self._bias_file, nearest) for bias in file]

    def _orbits(self, days: Iterable[float]) -> Orbits:
        near = {
            version
            for day in days
            for version, cover in self.covers.items()
            if ORBITS in cover.kind
            and cover.distance_s(day * DAY_S, (day + 1) * DAY_S) <= MAX_ORBIT_DISTANCE_S
        }
        return self._combined(frozenset(near))

    def _combine(self, versions: frozenset[Version]) -> Orbits:
        files = self._load(self._orbit_file, sorted(versions, key=lambda v: -v.modified_s))
        return CombinedOrbits.of([part for file in files for part in _parts(file)])

    def _load(self, read: Callable[[Version], _File], versions: list[Version]) -> list[_File]:
        files = []
        for version in versions:
            try:
                files.append(read(version))
            except (InputError, OSError) as error:  # it has changed; the next poll finds it
                self._report(f"Passed over for now: {error}")
        return files


def _read_orbit_file(version: Version) -> Orbits:
    return read_orbits([version.path])


def _read_bias_file(version: Version) -> Sequence[PublishedBias]:
    return read_biases([version.path])


def _parts(orbits: Orbits) -> list[Orbits]:
    return list(orbits.sources) if isinstance(orbits, CombinedOrbits) else [orbits]


def _times_s(orbits: Orbits) -> list[float]:
    if isinstance(orbits, SampledOrbits):
        return [time_s for rows in orbits.samples.values() for time_s in rows[:, 0]]
    if isinstance(orbits, BroadcastOrbits):
        return [ephemeris.time_s for ephemeris in orbits.ephemerides]
    return [-np.inf, np.inf]
