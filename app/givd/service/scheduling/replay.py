"""Stores past data and runs the schedule over their span."""

import time
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from itertools import groupby
from typing import Any, TypeAlias

import numpy as np
from threadpoolctl import threadpool_limits

from givd.errors import InputError
from givd.formats.tables.observations import Table
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.region import Region
from givd.gnss.timescales import DAY_S, format_time
from givd.models.schedule import slot_from_s
from givd.service.app import Service
from givd.service.ingest import OPERATOR
from givd.service.scheduling.planning import plan
from givd.service.scheduling.runner import run_next
from givd.store.tables import jobs
from givd.store.tables.jobs import Job, Slot

# Wraps a named sequence of steps, to show progress.
Track: TypeAlias = Callable[[Sequence[Any], str], Iterable[Any]]

CHUNK_ROWS = 100_000


@dataclass
class Replayed:
    first_s: float
    last_s: float
    accepted: int = 0
    duplicates: int = 0
    rejected: Counter[str] = field(default_factory=Counter)  # by reason
    jobs: list[Job] = field(default_factory=list)  # run this time
    region_notes: list[str] = field(default_factory=list)

    def lines(self) -> list[str]:
        lines = [
            f"{format_time(self.first_s)} to {format_time(self.last_s)}: {self.accepted:,} rows "
            f"stored, {self.duplicates:,} duplicates, {self.rejected.total():,} rejected",
            *(f"  {count:,} rejected: {reason}" for reason, count in self.rejected.items()),
            *self.region_notes,
        ]
        for model in dict.fromkeys(job.model for job in self.jobs):
            count = Counter(job.outcome for job in self.jobs if job.model == model)
            lines.append(
                f"{model}: {count['succeeded']} fitted, {count['too_few_data']} with too few data, "
                f"{count['failed']} failed"
            )
        return lines if self.jobs else [*lines, "No slot has new data to fit."]

    def check(self) -> None:
        """Raise if the replay achieved nothing that it set out to."""
        if not self.accepted + self.duplicates:
            raise InputError("every row was rejected.")
        if self.jobs and not any(job.fit_id for job in self.jobs):
            raise InputError(f"no slot could be fitted: {self.jobs[-1].error}")


def replay(
    service: Service,
    batch: Observations,
    sites: Mapping[str, Site],
    track: Track = lambda steps, _: steps,
) -> Replayed:
    """Safe to repeat: a slot is fitted again only if its rows or the region have changed."""
    if not len(batch):
        raise InputError("the files hold no usable observations.")
    logged = service.region_warnings()  # when the service was opened
    _register(service, batch.station_names(), sites)
    result = Replayed(float(batch.time_s.min()), float(batch.time_s.max()))
    if (region := service.settings.region) != Region():
        result.region_notes.append(f"The region is {region} (south, north, west, east).")
    result.region_notes += [each for each in service.region_warnings() if each not in logged]
    for rows in track(_chunks(batch), "Storing"):
        table = Table(observations=batch[rows], rows=rows + 1, rejected=[])
        stored = service.store(table, OPERATOR)
        result.accepted += stored.accepted
        result.duplicates += stored.duplicates
        result.rejected.update(rejection.reason for rejection in stored.rejected)
    with threadpool_limits(1):
        for slots in track(_instants(service, result.first_s, result.last_s), "Fitting"):
            result.jobs += _run(service, slots)
    service.station_tec.roll_up(result.last_s + 1)
    return result


def _register(service: Service, names: list[str], sites: Mapping[str, Site]) -> None:
    """Add the new stations, and move those that `sites` places elsewhere."""
    registered = {station.id: station.site for station in service.stations.list()}
    placed = {**registered, **sites}
    if unplaced := [name for name in names if name not in placed]:
        raise InputError(f"no position for {', '.join(unplaced)}. Give it with --stations.")
    for name in names:
        if placed[name] != registered.get(name):
            service.stations.put(name, placed[name])


def _chunks(batch: Observations) -> list[Any]:
    """Row numbers in order of time, in runs that are short and lie within one day."""
    order = np.argsort(batch.time_s, kind="stable")
    new_day = np.flatnonzero(np.diff(batch.time_s[order] // DAY_S)) + 1
    return np.split(order, np.union1d(new_day, np.arange(CHUNK_ROWS, len(order), CHUNK_ROWS)))


def _instants(service: Service, first_s: float, last_s: float) -> list[list[Slot]]:
    """The slots to fit, grouped by time, up to each model's first slot after the data."""
    slots: list[Slot] = []
    for model in service.settings.models:
        end_s = min(slot_from_s(service.settings.cadence(model), last_s), service.clock())
        slots += plan(service, model, first_s, end_s, revise=True)
        # An interrupted replay leaves jobs unfinished.
        with service.database.transaction() as connection:
            left = [j for j in jobs.scheduled(connection, model, first_s, end_s) if not j.finished]
        slots += [Slot(model, job.at_s, job.round, job.window_rows) for job in left]
    slots.sort(key=lambda slot: slot.at_s)
    return [list(group) for _, group in groupby(slots, key=lambda slot: slot.at_s)]


def _run(service: Service, slots: list[Slot]) -> list[Job]:
    """Queue one instant's slots and see them finished, here or by a live worker."""
    with service.database.transaction() as connection:
        jobs.enqueue(connection, slots)
    finished = []
    for model, at_s, *_ in slots:
        while not (job := _job(service, model, at_s)).finished:
            if run_next(service) is None:
                time.sleep(0.1)
        finished.append(job)
    return finished


def _job(service: Service, model: str, at_s: float) -> Job:
    with service.database.transaction() as connection:
        return jobs.scheduled(connection, model, at_s, at_s)[0]
