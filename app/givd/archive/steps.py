"""The workers' tasks: a station-day's rows, a day's biases, and a day's products.

Each reads and writes the workspace and answers little, so a lost worker loses only its task.
"""

from collections.abc import Iterable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from givd.archive.manifest import DayRecord, day_manifest
from givd.archive.outputs import day_files
from givd.archive.plan import Day, StationDay, date_of, rows_folder
from givd.archive.survey import Holding, Item, fetched, parts_of
from givd.archive.workspace import HIDDEN, LostError, Workspace, sha256
from givd.convert.files import with_published_biases
from givd.convert.inputs import ReadOptions, read_biases, read_observations, read_orbits
from givd.convert.recordings import station_tec
from givd.errors import InputError, Routine, about
from givd.formats.receivers.accord import AccordFile
from givd.gnss.geometry import Site
from givd.gnss.observations import Link, Observations
from givd.gnss.orbits import Orbits
from givd.gnss.timescales import DAY_S
from givd.gnss.tracks import Recording
from givd.models.final.calibration import CalibratedDay, DayBiases, calibrate, estimate_biases
from givd.models.final.estimator import FinalDay
from givd.models.settings import ModelSettings
from givd.service.published_biases import read_priors
from givd.tec.code_jumps import describe_jumps


@dataclass(frozen=True)
class Rows:
    """A station-day's or a day's, with what became of its files."""

    rows: Observations
    sites: dict[str, Site]
    warnings: tuple[str, ...] = ()
    routine: tuple[str, ...] = ()
    failures: tuple[str, ...] = ()
    biases: DayBiases | None = None
    common_sigma_tecu: float = 0.0

    def noting(self, notes: Sequence[str]) -> "Rows":
        routine = [str(note) for note in notes if isinstance(note, Routine)]
        warnings = [note for note in notes if not isinstance(note, Routine)]
        return replace(
            self, warnings=(*self.warnings, *warnings), routine=(*self.routine, *routine)
        )


def convert(workspace: Workspace, job: StationDay) -> None:
    try:
        result = _convert(workspace, job)
    except InputError as error:
        failure = f"{job.station} on {date_of(job.day)}: {error}"
        result = Rows(Observations.empty(), {}, failures=(failure,))
    workspace.save(f"{rows_folder(job.day)}/{job.name}", result)


def _convert(workspace: Workspace, job: StationDay) -> Rows:
    site, notes = job.site, list[str]()
    tables = (own.rows_sha256 for own in job.holdings if own.rows_sha256)
    batches = list(map(_linked, _load(workspace, [f"{HIDDEN}/copies/{own}" for own in tables])))
    if files := [_recording(workspace, job, own) for own in job.holdings if not own.rows_sha256]:
        if not job.orbits and all(own.needs_orbits for own in job.holdings):
            raise InputError("no orbit file reaches this day. Give one with --orbits.")
        orbits = [_orbits(workspace, job.orbits, job.systems)] if job.orbits else []
        tec = station_tec(files, site, orbits)
        batches.append(tec.observations[tec.observations.time_s // DAY_S == job.day])
        notes += [about(own.source, note) for own in files for note in own.notes]
        notes += tec.notes + describe_jumps(job.station, tec.jumps)
        site = tec.site
    if not site:
        raise InputError("there is no position for it. Give it with --stations.")
    rows = Observations.concatenate(batches).sorted()
    is_first = (np.diff(rows.link, prepend=-1) != 0) | (np.diff(rows.time_s, prepend=-1) != 0)
    if repeats := np.count_nonzero(~is_first):
        notes.append(f"{job.station}: skipped {repeats:,} rows that another file also has.")
    return Rows(rows[is_first], {job.station: site}).noting(notes)


def _recording(workspace: Workspace, job: StationDay, holding: Holding) -> Recording | AccordFile:
    """Cut at midnight before it is levelled, so that the files' lengths change nothing."""
    with fetched(workspace, holding.item) as path:
        content = read_observations(path, ReadOptions(job.systems, job.station))
    assert isinstance(content, Recording | AccordFile)
    own = replace(parts_of(content)[holding.part], station=job.station, source=holding.item.name)
    if isinstance(own, AccordFile):
        return own
    tracks = (track[track.time_s // DAY_S == job.day] for track in own.tracks)
    return replace(own, tracks=tuple(filter(len, tracks)), later=())


@lru_cache(2)  # a day's stations share them
def _orbits(workspace: Workspace, items: tuple[Item, ...], systems: str) -> Orbits:
    with ExitStack() as stack:
        return read_orbits(_paths(stack, workspace, items), ReadOptions(systems).letters)


def _paths(stack: ExitStack, workspace: Workspace, items: Sequence[Item]) -> list[Path]:
    return [stack.enter_context(fetched(workspace, item)) for item in items]


def estimate(workspace: Workspace, day: Day, settings: ModelSettings) -> None:
    """The day's biases, and its rows less them."""
    parts = load_rows(workspace, [(day.day, own.name) for own in day.stations])
    whole = Rows(
        Observations.concatenate([part.rows for part in parts]),
        {name: site for part in parts if len(part.rows) for name, site in part.sites.items()},
        tuple(note for part in parts for note in part.warnings),
        tuple(note for part in parts for note in part.routine),
        tuple(note for part in parts for note in part.failures),
    )
    del parts
    if len(whole.rows):
        with ExitStack() as stack:
            files = _paths(stack, workspace, day.biases)
            rows, notes = with_published_biases(
                whole.rows, read_biases(files), files, day.abbreviated
            )
            priors = read_priors(files, _paths(stack, workspace, day.navigation))
            published = [bias for prior in priors for bias in prior.biases]
        whole = replace(whole, rows=rows.sorted())
        biases = estimate_biases(day.day * DAY_S, whole.rows, whole.sites, settings, published)
        done = calibrate(whole.rows, whole.sites, biases)
        whole = whole.noting(notes)
        whole = replace(
            whole, rows=done.rows, biases=biases, common_sigma_tecu=done.common_sigma_tecu
        )
    workspace.save(f"{rows_folder(day.day)}/{day.calibrated_name(settings.layered)}", whole)


def publish(
    workspace: Workspace,
    day: Day,
    calibrated: dict[int, str],
    settings: ModelSettings,
    record: DayRecord,
) -> DayRecord:
    """Write the day's products from its own and its neighbours' rows, and complete its record."""
    loaded = dict(zip(calibrated, load_rows(workspace, calibrated.items())))
    own, files = loaded[day.day], dict[str, bytes]()
    if biases := own.biases:
        sites = {n: s for part in (*loaded.values(), own) for n, s in part.sites.items()}
        days = [
            CalibratedDay(other * DAY_S, part.rows, part.common_sigma_tecu)
            for other, part in sorted(loaded.items())
            if part.biases
        ]
        final = FinalDay.of(day.day * DAY_S, days, sites)
        own = replace(own, rows=Observations.empty())
        del loaded, days
        made = day_files(final, biases, settings, record.settings["simulated"])
        files, own = made.files, own.noting(made.notes)
    else:
        own = own.noting(["no slant TEC came of its files, so it has no products."])
    record = replace(
        record, stations=len(own.sites), failures=own.failures, warnings=len(own.warnings)
    )
    neighbours = sorted(calibrated.keys() - {day.day})
    left_out = [*own.failures, *own.warnings]
    files = files | day_manifest(day, neighbours, record, files, own.sites, left_out, own.routine)
    written = {name: (sha256(data), workspace.write(name, data)) for name, data in files.items()}
    return replace(record, files=written).saved(workspace)


def load_rows(workspace: Workspace, names: Iterable[tuple[int, str]]) -> list[Rows]:
    """By their days and names."""
    loaded = _load(workspace, [f"{rows_folder(day)}/{name}" for day, name in names])
    return [replace(own, rows=_linked(own.rows)) for own in loaded]


def _load(workspace: Workspace, names: Sequence[str]) -> list[Any]:
    """All are tried, so that one pass removes all that are damaged."""
    values = [workspace.load(name, Rows, Observations, Site, DayBiases) for name in names]
    if lost := [workspace.address(name) for name, own in zip(names, values) if own is None]:
        raise LostError(*lost)
    return values


def _linked(rows: Observations) -> Observations:
    """Links are stored as plain tuples."""
    return replace(rows, links=tuple(Link(*link) for link in rows.links))
