"""A worker's first look at an input file: its stations and days, by content."""

import hashlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path

import numpy as np

from givd.archive import storage
from givd.archive.sources import Source
from givd.archive.workspace import LostError, Workspace
from givd.convert.files import describe_rejections, of_systems
from givd.convert.handover import Inputs
from givd.convert.identity import renamed
from givd.convert.inputs import Content, ReadOptions, read_biases, read_observations, read_orbits
from givd.convert.recordings import needs_orbits
from givd.errors import InputError
from givd.formats.readers import BIAS_READERS, OBSERVATION_READERS, ORBIT_READERS, Kind
from givd.formats.receivers.accord import AccordFile
from givd.formats.receivers.cmn import Calibrated
from givd.formats.receivers.sightings import SightedRecording
from givd.formats.tables.observations import Table
from givd.gnss.arrays import Floats
from givd.gnss.broadcast import BroadcastOrbits
from givd.gnss.geometry import Site
from givd.gnss.orbits import SampledOrbits
from givd.gnss.timescales import DAY_S
from givd.gnss.tracks import Recording
from givd.models.codec import encode_value

# A day of GPS time starts some seconds before UTC midnight, and some files end at 24:00.
EDGE_S = 60
# An orbit file serves the days that have this share of its fullest day's epochs.
MIN_ORBIT_SHARE = 0.2


@dataclass(frozen=True, slots=True)
class Item:
    """A file as a worker can fetch it."""

    label: str
    name: str
    sha256: str
    address: str = ""  # none if it is among the workspace's copies

    def place(self, workspace: Workspace) -> str:
        return self.address or workspace.copy_address(self.sha256)


@dataclass(frozen=True, slots=True)
class Holding:
    """One station's part of a file. Days are counted from 1970, in UTC."""

    item: Item
    station: str
    days: tuple[int, ...]
    systems: str
    site: Site | None = None
    marker: str | None = None  # None if the station's name is settled
    part: int = 0  # among the sites of a receiver that was moved
    rows_sha256: str = ""  # of a table, which is split at once: the copy with this day's rows
    sighted_at: Site | None = None  # with no position, where its look angles put it
    needs_orbits: bool = False


@dataclass(frozen=True, slots=True)
class OrbitFile:
    item: Item
    days: tuple[int, ...]
    systems: str
    has_group_delays: bool


@dataclass(frozen=True, slots=True)
class BiasFile:
    item: Item
    start_s: float
    end_s: float


@dataclass(frozen=True, slots=True)
class Survey:
    sha256: str = ""
    found: tuple[Holding | OrbitFile | BiasFile, ...] = ()
    notes: tuple[str, ...] = ()  # what was passed over
    failures: tuple[str, ...] = ()
    edge_rows: int = 0  # left out, as all that the file has of a day


TYPES = Survey, Holding, OrbitFile, BiasFile, Item, Site


def survey(workspace: Workspace, source: Source, systems: str, copy: str = "") -> Survey:
    """`copy` is the SHA-256 of a file that the client has uploaded."""
    name, inputs = storage.name_of(source.address), Inputs(())
    address = workspace.copy_address(copy) if copy else source.address
    with storage.on_disk(address, name) as path:
        whole = Item(source.label, name, _file_sha256(path), "" if copy else address)
        run = _Surveyor(workspace, source, ReadOptions(systems, source.station or None))

        def relabelled(text: str) -> str:
            return inputs.relabelled(text).replace(str(path), source.label)

        members = []
        with run.recording_failure():
            members = inputs.contents(path)
        for member, kind in members:
            item = whole
            if len(members) > 1:  # or each station-day would extract them all
                digest = workspace.keep_copy(member.read_bytes())
                item = Item(relabelled(str(member)), member.name, digest)
            with run.recording_failure():
                run.add(item, member, kind, source.is_named and len(members) == 1)
        notes, failures = (tuple(map(relabelled, own)) for own in (run.notes, run.failures))
    return Survey(whole.sha256, tuple(run.found), notes, failures, run.edge_rows)


@contextmanager
def fetched(workspace: Workspace, item: Item) -> Iterator[Path]:
    """The file as it was surveyed, out of its zip if it had one to itself."""
    address, inputs = item.place(workspace), Inputs(())
    try:
        with storage.on_disk(address, item.name) as path:
            if _file_sha256(path) != item.sha256:
                raise LostError(address)
            yield inputs.contents(path)[0][0]
    except FileNotFoundError:
        raise LostError(address) from None


def _file_sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def parts_of(content: Recording | AccordFile) -> list[Recording | AccordFile]:
    return [content, *content.later] if isinstance(content, Recording) else [content]


def days_of(time_s: Floats) -> tuple[list[int], int]:
    """The UTC days of a file's times, and how many times only spill over from the next or last."""
    day, into_s = np.divmod(time_s, DAY_S)
    days = set(np.unique(day).astype(int).tolist())
    spilt = (into_s >= DAY_S - EDGE_S) & np.isin(day + 1, list(days))
    spilt |= (into_s < EDGE_S) & np.isin(day - 1, list(days))
    own = np.unique(day[~spilt])
    return own.astype(int).tolist(), int(np.count_nonzero(~np.isin(day, own)))


@dataclass
class _Surveyor:
    workspace: Workspace
    source: Source
    options: ReadOptions
    found: list[Holding | OrbitFile | BiasFile] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)
    edge_rows: int = 0

    @contextmanager
    def recording_failure(self) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            self.failures.append(str(error))

    def add(self, item: Item, path: Path, kind: Kind, is_named: bool) -> None:
        """A named file of the wrong kind goes to the reader, which says what is wrong."""
        role = self.source.role
        if role == "any" and kind not in OBSERVATION_READERS:
            role = "orbits" if kind in ORBIT_READERS else "biases" if kind in BIAS_READERS else role
        readers = {"any": OBSERVATION_READERS, "orbits": ORBIT_READERS, "biases": BIAS_READERS}
        if not is_named and kind not in readers[role]:  # type: ignore[operator]
            self.notes.append(f"{path}: not used, as this is {kind.value}.")
        elif role == "orbits":
            self._add_orbits(item, path, kind)
        elif role == "biases":
            self._add_biases(item, path)
        else:
            self._add_observations(item, path, read_observations(path, self.options))

    def _add_orbits(self, item: Item, path: Path, kind: Kind) -> None:
        orbits, times_s = read_orbits([path], self.options.letters), dict[str, list[float]]()
        for part in getattr(orbits, "sources", ()):
            if isinstance(part, SampledOrbits):
                times_s |= {name: rows[:, 0].tolist() for name, rows in part.samples.items()}
            elif isinstance(part, BroadcastOrbits):
                for ephemeris in part.ephemerides:
                    times_s.setdefault(ephemeris.satellite, []).append(ephemeris.time_s)
        self.notes += getattr(orbits, "notes", [])
        if not times_s:
            return self.notes.append(f"{path}: it has no orbit of {self.options.letters}.")
        day = (np.concatenate(list(times_s.values())) + EDGE_S) // DAY_S
        days, counts = np.unique(day.astype(int), return_counts=True)
        served = tuple(days[counts >= MIN_ORBIT_SHARE * counts.max()].tolist())
        systems = "".join(sorted({name[0] for name in times_s}))
        return self.found.append(OrbitFile(item, served, systems, kind in BIAS_READERS))

    def _add_biases(self, item: Item, path: Path) -> None:
        if not (biases := read_biases([path])):
            return self.notes.append(f"{path}: it holds no biases.")
        self.notes += getattr(biases, "notes", [])
        # The satellites' spans, since a receiver's value may be carried over from long before.
        dating = [bias for bias in biases if not bias.station] or biases
        start_s, end_s = min(b.start_s for b in dating), max(b.end_s for b in dating)
        return self.found.append(BiasFile(item, float(start_s), float(end_s)))

    def _add_observations(self, item: Item, path: Path, content: Content) -> None:
        count = len(self.found)
        if isinstance(content, Table):
            self.notes += describe_rejections(content, path)
            self._split(item, content, None)
        elif isinstance(content, Calibrated):
            self.notes += [f"{path}: {note}" for note in content.notes]
            self._split(item, content, content.site)
        else:
            for part, own in enumerate(parts_of(content)):
                self._add_recording(item, own, part)
        if len(self.found) == count:
            causes = getattr(content, "notes", ())
            self.notes.append(" ".join([f"{path}: it holds nothing to use.", *causes]))

    def _add_recording(self, item: Item, own: Recording | AccordFile, part: int) -> None:
        is_accord = isinstance(own, AccordFile)
        tracks = own.carriers if isinstance(own, AccordFile) else own.tracks
        systems = "".join(sorted({t.satellite[0] for t in tracks} & set(self.options.letters)))
        days, edge_rows = days_of(np.concatenate([[], *(track.time_s for track in tracks)]))
        self.edge_rows += edge_rows
        if not days or not systems:
            return
        site, given = getattr(own, "site", None), "" if part else self.source.station
        is_sighted = not site and isinstance(own, SightedRecording | AccordFile)
        holding = Holding(item, given or own.station, tuple(days), systems, site, part=part)
        marker = None if given or is_accord else getattr(own, "marker", "")
        sighted_at = own.sightings.locate() if is_sighted else None  # type: ignore[union-attr]
        needs = isinstance(own, Recording) and needs_orbits(own)
        self.found.append(
            replace(holding, marker=marker, sighted_at=sighted_at, needs_orbits=needs)
        )

    def _split(self, item: Item, content: Table | Calibrated, site: Site | None) -> None:
        rows = of_systems(content.observations, self.options.letters).sorted()
        if self.source.station and len(rows.station_names()) == 1:
            rows = renamed(rows, self.source.station)
        names, first = np.unique([link.station for link in rows.links], return_index=True)
        edges = [*np.searchsorted(rows.link, first), len(rows)]
        for station, start, end in zip(names.tolist(), edges, edges[1:]):
            own = rows[start:end]
            place = content.sites.get(station) if isinstance(content, Table) else site
            days, edge_rows = days_of(own.time_s)
            self.edge_rows += edge_rows
            for day in days:
                piece = own[own.time_s // DAY_S == day].compact()
                systems = "".join(sorted({link.system for link in piece.links}))
                digest = self.workspace.keep_copy(encode_value(piece))
                self.found.append(
                    Holding(item, station, (day,), systems, place, rows_sha256=digest)
                )
