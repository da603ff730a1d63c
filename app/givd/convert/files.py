"""Receiver files and observation tables in; one batch of slant TEC out."""

import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from givd.convert.handover import Inputs
from givd.convert.identity import (
    count_stations,
    describe_doubt,
    doubtful_names,
    is_abbreviated,
    own_biases,
    renamed,
    station_names,
)
from givd.convert.inputs import read_biases, read_observations, read_orbits
from givd.convert.recordings import needs_orbits, station_tec
from givd.errors import InputError, about
from givd.formats.readers import Content, ReadOptions
from givd.formats.receivers.accord import AccordFile
from givd.formats.receivers.cmn import Calibrated
from givd.formats.tables.observations import Table
from givd.formats.tables.stations import station_name
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.orbits import Orbits
from givd.gnss.published_biases import PublishedBias
from givd.gnss.signals import SYSTEM_NAMES
from givd.gnss.timescales import DAY_S, format_time
from givd.gnss.tracks import Recording
from givd.tec.code_jumps import CodeJump, describe_jumps
from givd.tec.debias import debias_published, describe_raw

STALE_BIASES_S = 31 * DAY_S
SAME_STATION_M = 10_000.0  # header positions further apart are of two stations
_REJECTIONS_SHOWN = 5

# From a station, its header position and its known one: why not to use the file, or "".
Misplacement = Callable[[str, Site | None, Site | None], str]


@dataclass
class Converted:
    observations: Observations
    sites: dict[str, Site]  # the positions given, and header positions for the other stations
    notes: list[str] = field(default_factory=list)  # what was skipped, and why
    failed: dict[Path, str] = field(default_factory=dict)  # with `keep_going`: files and causes
    files: int = 0  # how many were given
    jumps: dict[str, list[CodeJump]] = field(default_factory=dict)  # by station
    inputs: Inputs = field(default_factory=lambda: Inputs(()))  # with the orbits and biases used

    def summary(self) -> str:
        rows, raw = len(self.observations), int(self.observations.is_raw.sum())
        stations = self.observations.station_names()
        who = " ".join(stations) if 0 < len(stations) <= 4 else f"{len(stations)} stations"
        return f"{rows:,} rows from {who}: {rows - raw:,} debiased, {raw:,} raw."

    def coverage(self) -> str:
        """The files, systems and span that were used."""
        used = f"Read {self.files - len(self.failed)} of {self.files} file{'s' * (self.files != 1)}"
        if not len(rows := self.observations):
            return f"{used}."
        systems = rows.per_row([link.system for link in rows.links], np.str_)
        counts = {name: int((systems == letter).sum()) for letter, name in SYSTEM_NAMES.items()}
        shares = ", ".join(f"{name} {count:,}" for name, count in counts.items() if count)
        span = f"{format_time(rows.time_s.min())} to {format_time(rows.time_s.max())}"
        return f"{used}: {shares}; {span}."

    def failures(self) -> list[str]:
        return list(dict.fromkeys(self.failed.values()))

    def require_rows(self) -> None:
        if not len(self.observations):
            causes = [*self.failures(), *self.notes][:5]
            raise InputError(" ".join(["no slant TEC came of these files.", *causes]))

    def require_all_files(self) -> None:
        """For a command to call last, once the other files' rows are safe."""
        if self.failed:
            names = ", ".join(str(path) for path in list(self.failed)[:5])
            count = f"{len(self.failed)} of {self.files} files"
            raise InputError(f"{count} could not be used ({names}). The others were.")


def convert_files(
    paths: Sequence[Path],
    *,
    orbits: Sequence[Path] = (),
    biases: Sequence[Path] = (),
    sites: Mapping[str, Site] | None = None,
    systems: str | None = None,
    on_file: Callable[[Path], None] | None = None,
    find_site: Callable[[str], Site | None] | None = None,
    options: ReadOptions | None = None,
    jobs: int | None = None,
    keep_going: bool = False,
    misplacement: Misplacement | None = None,
    names: Mapping[Path, str] | None = None,
) -> Converted:
    """Convert files of any stations, in any order. Arcs run on from one file into the next.

    A path may be a folder, an archive or a pipe, and orbit and bias files may be among them.
    `systems` overrules that of `options`. `on_file` is called as each file has been read.
    `find_site` is asked for the position of a receiver that is not in `sites`, before its header
    is believed. Both are called in the caller's thread. With `keep_going` and several files, one
    that cannot be used is listed in `failed` instead of raising, as is one that
    `misplacement` objects to. `names` gives the station of a path, and of all that is within it.
    """
    options = options or ReadOptions()
    options = replace(options, systems=systems or options.systems)
    inputs = Inputs(paths, orbits, biases)
    try:
        run = _Conversion(
            options, [], dict(sites or {}), keep_going and len(inputs.observations) > 1
        )
        run.misplacement = misplacement
        run.named = _named_files(inputs, names) if names else {}
        converted = _convert(inputs, run, jobs, on_file, find_site)
    except InputError as error:
        source = error.source and inputs.relabelled(error.source)
        raise type(error)(inputs.relabelled(error.cause), source, error.line) from None
    converted.notes = [inputs.relabelled(note) for note in converted.notes]
    converted.failed = {
        Path(inputs.relabelled(str(path))): inputs.relabelled(cause)
        for path, cause in converted.failed.items()
    }
    return converted


def _named_files(inputs: Inputs, names: Mapping[Path, str]) -> dict[Path, str]:
    given = ((path, Path(inputs.relabelled(str(path)))) for path in inputs.observations)
    return {
        path: names[place]
        for path, known in given
        for place in (*reversed(known.parents), known)
        if place in names
    }


def _convert(
    inputs: Inputs,
    run: "_Conversion",
    jobs: int | None,
    on_file: Callable[[Path], None] | None,
    find_site: Callable[[str], Site | None] | None,
) -> Converted:
    paths, published = inputs.observations, read_biases(inputs.biases)
    run.orbits = [read_orbits(inputs.orbits, run.options.letters)] if inputs.orbits else []
    run.notes += inputs.notes
    for product in (*run.orbits, published):
        run.notes += getattr(product, "notes", [])
    # Threads suffice: the time goes to NumPy, Polars and the decompressors.
    pool = ThreadPoolExecutor(jobs or os.cpu_count() or 1)
    try:
        run.read(paths, pool, on_file)
        run.name_stations()
        run.level(pool, find_site)
    finally:
        pool.shutdown(cancel_futures=True)
    observations, notes = Observations.concatenate(run.batches), run.notes
    rows, more = with_published_biases(observations, published, inputs.biases, run.abbreviated)
    notes += more + (describe_raw(rows, "the bias files") if published else [])
    return Converted(rows.sorted(), run.sites, notes, run.failed, len(paths), run.jumps, inputs)


def with_published_biases(
    rows: Observations,
    published: Sequence[PublishedBias],
    paths: Sequence[Path],
    abbreviated: Iterable[str],
) -> tuple[Observations, list[str]]:
    """The rows less the biases read from `paths`, and warnings about those files."""
    if not published or not len(rows):
        return rows, []
    doubtful = doubtful_names(abbreviated, published, paths)
    rows = debias_published(rows, own_biases(published, rows.station_names(), doubtful))
    notes = describe_doubt(doubtful) + _describe_age(rows, published) + _describe_datum(published)
    return rows, notes


@dataclass
class _Conversion:
    """Files are read side by side, then stations are levelled side by side, both kept in order."""

    options: ReadOptions
    orbits: Sequence[Orbits]
    sites: dict[str, Site]
    keep_going: bool
    batches: list[Observations] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failed: dict[Path, str] = field(default_factory=dict)
    recordings: list[tuple[Path, Recording | AccordFile]] = field(default_factory=list)
    stations: dict[str, list[tuple[Path, Recording | AccordFile]]] = field(default_factory=dict)
    abbreviated: set[str] = field(default_factory=set)  # names cut from a longer marker
    jumps: dict[str, list[CodeJump]] = field(default_factory=dict)
    header_sites: dict[str, Site] = field(default_factory=dict)
    named: Mapping[Path, str] = field(default_factory=dict)  # files whose station was given
    misplacement: Misplacement | None = None
    placed_tables: list[tuple[Path, int, Site]] = field(default_factory=list)  # with their batch

    def read(
        self, paths: Sequence[Path], pool: Executor, on_file: Callable[[Path], None] | None
    ) -> None:
        pending = {path: pool.submit(self._read, path) for path in paths}
        for path in paths:
            with self._recording_failure([path]):
                self._add_content(path, pending.pop(path).result())
            if on_file:
                on_file(path)

    def _read(self, path: Path) -> Content:
        name = self.named.get(path)
        content = read_observations(
            path, replace(self.options, station=name or self.options.station)
        )
        if name and isinstance(content, Table) and len(content.observations.station_names()) == 1:
            sites = dict(zip([name], content.sites.values()))
            return replace(content, observations=renamed(content.observations, name), sites=sites)
        return content

    def name_stations(self) -> None:
        """`--station` names the files unless they are of several stations, which keep their own."""
        chosen = self.options.station and station_name(self.options.station)
        rinex = [own for _, own in self.recordings if type(own) is Recording]
        named = rinex if chosen else [r for _, r in self.recordings if isinstance(r, Recording)]
        names = dict(zip(map(id, named), station_names(named)))
        first = list(dict(reversed(self.recordings)).values())
        first_rinex = [own for own in first if type(own) is Recording]
        tabled = {name for batch in self.batches for name in batch.station_names()}
        is_one = count_stations(first_rinex) <= 1 and len(first) == len(first_rinex) and not tabled
        if chosen:
            names |= {id(own): chosen for own in first_rinex if is_one or not own.marker}
            if len(tabled) == 1 and not self.recordings:
                self._rename_tables(tabled.pop(), chosen)
            elif chosen not in {*tabled, *(names.get(id(own), own.station) for own in first)}:
                raise InputError(f"--station {chosen} cannot name files of several stations.")
        first_of = dict(reversed(self.recordings))
        names |= {id(first_of[path]): self.named[path] for path in self.named.keys() & first_of}
        for path, own in self.recordings:
            if isinstance(own, Recording) and id(own) in names:
                short, own = own.station, replace(own, station=names[id(own)])
                given = self.named.get(path, chosen)
                if own.station not in (short, given):
                    self.notes.append(f"{path}: named {own.station}, as another is also {short}.")
                if own.station != given and is_abbreviated(own):
                    self.abbreviated.add(own.station)
            self.stations.setdefault(own.station, []).append((path, own))
        self.recordings = []

    def _rename_tables(self, old: str, new: str) -> None:
        self.batches = [renamed(batch, new) for batch in self.batches]
        if old in self.header_sites:
            self.header_sites[new] = self.header_sites.pop(old)

    def _at_one_site(self, station: str) -> None:
        """With no position to go by, files of one name from distant sites are two stations'."""
        placed = [
            (path, own.site)
            for path, own in self.stations[station]
            if isinstance(own, Recording) and own.site
        ]
        for path, site in placed[1:]:
            if (distance_m := apart_m(site, placed[0][1])) > SAME_STATION_M:
                with self._recording_failure([path]):
                    raise InputError(
                        f"this is {distance_m / 1000:,.0f} km from {placed[0][0]}, yet both are "
                        f"called {station}. Convert it alone, and name it with --station.",
                        str(path),
                    )
                self.stations[station] = [own for own in self.stations[station] if own[0] != path]

    def _is_misplaced(self, path: Path, name: str, stated: Site | None, given: Site | None) -> bool:
        cause = self.misplacement(name, stated, given) if self.misplacement else ""
        if cause:
            with self._recording_failure([path]):
                raise InputError(f"held back: {cause}", str(path))
        return bool(cause)

    def level(self, pool: Executor, find_site: Callable[[str], Site | None] | None) -> None:
        pending = {}
        for path, index, site in self.placed_tables if self.misplacement else ():
            for name in self.batches[index].station_names():
                if self._is_misplaced(path, name, site, find_site(name) if find_site else None):
                    self.batches[index] = Observations.empty()
        for station in list(self.stations):
            given = self.sites.get(station) or (find_site(station) if find_site else None)
            if not given:
                self._at_one_site(station)
            self.stations[station] = [
                (path, own)
                for path, own in self.stations[station]
                if not self._is_misplaced(path, station, getattr(own, "site", None), given)
            ]
            if not (files := [own for _, own in self.stations[station]]):
                continue
            pending[station] = pool.submit(
                station_tec, files, given, self.orbits, self.options.levelling
            )
        for station, result in pending.items():
            with self._recording_failure([path for path, _ in self.stations.pop(station)]):
                tec = result.result()
                self.batches.append(tec.observations)
                self.notes += tec.notes + describe_jumps(station, tec.jumps)
                self.jumps[station] = tec.jumps
                self.sites |= {station: tec.site} if tec.site else {}
        self.sites = self.header_sites | self.sites

    def _place(self, path: Path, sites: Mapping[str, Site]) -> None:
        """Keep the positions that a table states, unless an earlier one's are far from them."""
        for station, site in sites.items():
            if apart_m(self.header_sites.get(station, site), site) > SAME_STATION_M:
                cause = f"another file calls a distant site {station} too."
                raise InputError(
                    f"{cause} Convert it alone, and name it with --station.", str(path)
                )
        self.header_sites = {**sites, **self.header_sites}

    def _add_content(self, path: Path, content: Content) -> None:
        systems = self.options.letters
        if isinstance(content, Table):
            self._place(path, content.sites)
            self.batches.append(of_systems(content.observations, systems))
            self.notes += describe_rejections(content, path)
            return
        if isinstance(content, Calibrated):
            self._place(path, {content.station: content.site} if content.site else {})
            self.batches.append(of_systems(content.observations, systems))
            if content.site:
                self.placed_tables.append((path, len(self.batches) - 1, content.site))
        elif isinstance(content, AccordFile) and "I" not in systems:
            self.notes.append(f"{path}: NavIC is not in {systems}.")
        elif isinstance(content, Recording) and needs_orbits(content) and not self.orbits:
            raise InputError("receiver files need orbits. Give them with --orbits.", str(path))
        else:
            later = content.later if isinstance(content, Recording) else ()
            self.recordings += [(path, own) for own in (content, *later)]
        self.notes += [about(path, note) for note in content.notes]

    @contextmanager
    def _recording_failure(self, paths: Sequence[Path]) -> Iterator[None]:
        try:
            yield
        except (InputError, OSError) as error:
            if not self.keep_going:
                raise
            cause = f"{paths[0]}: {error.strerror}." if isinstance(error, OSError) else str(error)
            self.failed |= dict.fromkeys(paths, cause)


def apart_m(one: Site, other: Site) -> float:
    return float(np.linalg.norm(one.ecef_m - other.ecef_m))


def of_systems(observations: Observations, systems: str) -> Observations:
    wanted = [link.system in systems for link in observations.links]
    return observations[observations.per_row(wanted, bool)]


def describe_rejections(table: Table, path: Path) -> list[str]:
    shown = table.rejected[:_REJECTIONS_SHOWN]
    notes = [f"{path}: row {rejection.row} skipped: {rejection.reason}" for rejection in shown]
    if more := len(table.rejected) - len(shown):
        notes.append(f"{path}: {more:,} more rows skipped.")
    return notes


def _describe_age(observations: Observations, published: Sequence[PublishedBias]) -> list[str]:
    middle_s = float(np.median(observations.time_s))
    age_s = min(bias.distance_s(middle_s) for bias in published)
    stale = f"the bias files are {age_s / DAY_S:,.0f} days from the observations."
    return [stale] if age_s > STALE_BIASES_S else []


def _describe_datum(published: Sequence[PublishedBias]) -> list[str]:
    only_broadcast = all(bias.is_broadcast for bias in published if not bias.station)
    mixed = (
        "the satellites' biases are broadcast group delays, which an analysis centre's receiver "
        "biases do not match: TEC can be 10 TECU off. Use `givd calibrate` for the receiver's."
    )
    return [mixed] if only_broadcast and any(bias.station for bias in published) else []
