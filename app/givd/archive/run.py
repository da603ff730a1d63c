"""One run: survey the files, then make each day that is not already as it should be.

Only a window of days is in hand at once, so neither memory nor Dask's graph grows with the span.
"""

import asyncio
from collections.abc import Awaitable, Callable, Coroutine, Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import lru_cache
from typing import Any, Protocol, TypeVar

from givd import installs
from givd.archive import steps, storage
from givd.archive.catalogue import Catalogue
from givd.archive.cluster import Cluster, TaskError
from givd.archive.manifest import RECORDS, DayRecord, write_manifest
from givd.archive.plan import Day, Plan, StationDay, date_of, rows_folder
from givd.archive.sources import Source, Sources
from givd.archive.survey import Holding, Survey, survey
from givd.archive.workspace import LostError, Workspace, key_of
from givd.errors import GivdError, InputError
from givd.gnss.geometry import Site
from givd.gnss.region import Region
from givd.models.settings import ModelSettings

MAX_PASSES = 5  # each may find one step's files damaged, for the next to make again
Each = TypeVar("Each")


@dataclass(frozen=True)
class Request:
    sources: Sources
    output: str
    settings: ModelSettings
    systems: str
    region: Region | None = None  # else from the stations
    sites: Mapping[str, Site] = field(default_factory=dict)
    span: range | None = None  # of days from 1970
    simulated: bool = False
    workers: int = 1
    scheduler: str | None = None


class Progress(Protocol):
    def count(self, what: str, done: int, total: int | None) -> None: ...

    def tell(self, line: str) -> None: ...


@dataclass
class Outcome:
    converted: int = 0
    calibrated: int = 0
    made: list[int] = field(default_factory=list)
    unchanged: int = 0
    removed: list[int] = field(default_factory=list)
    with_products: int = 0
    notes: list[str] = field(default_factory=list)
    failures: list[str] = field(default_factory=list)


def reprocess(request: Request, progress: Progress) -> Outcome:
    workspace = Workspace(request.output)

    async def run() -> Outcome:
        cluster = Cluster(workspace, request.workers, request.scheduler, progress.tell)
        async with cluster:
            return await _Run(request, workspace, cluster, progress).run()

    with workspace.claimed():
        return asyncio.run(run())


class _Run:
    def __init__(
        self, request: Request, workspace: Workspace, cluster: Cluster, progress: Progress
    ) -> None:
        self.request, self.workspace = request, workspace
        self.cluster, self.progress, self.outcome = cluster, progress, Outcome()
        self.sources = list(dict.fromkeys(request.sources.files))
        self.uploads = bool(request.scheduler) and storage.is_s3(request.output)
        self.catalogue = Catalogue(workspace, request.systems, self.uploads)
        self.unread: dict[Source, str] = {}

    async def run(self) -> Outcome:
        for _ in range(MAX_PASSES):
            await self._survey()
            surveys = [(own, found) for own in self.sources if (found := self.catalogue.get(own))]
            days = _Days(self, surveys)
            await days.make()
            if not days.lost:
                days.finish()
                self.catalogue.keep_only(self.sources)
                return self.outcome
            self.catalogue.forget(days.lost)
        raise GivdError(f"{min(days.lost)} keeps changing. Run this again when it is still.")

    async def each(
        self, what: str, items: Sequence[Each], do: Callable[[Each], Coroutine[Any, Any, None]]
    ) -> None:
        """In order, with enough under way to keep every thread busy."""
        pending, done = set[asyncio.Task[None]](), 0

        async def wait() -> None:
            nonlocal pending, done
            ended, pending = await asyncio.wait(pending, timeout=1, return_when="FIRST_COMPLETED")
            await asyncio.gather(*ended)
            done += len(ended)
            self.progress.count(what, done, len(items))

        try:
            for item in items:
                while len(pending) >= 2 * self.cluster.threads + 2:
                    await wait()
                pending.add(asyncio.create_task(do(item)))
            while pending:
                await wait()
        finally:
            await _cancel(pending)

    async def _survey(self) -> None:
        self.unread = {}
        try:
            new = [source for source in self.sources if not self.catalogue.get(source)]
            await self.each("Files", new, self._survey_one)
        finally:
            self.catalogue.save()

    async def _survey_one(self, source: Source) -> None:
        try:
            copy = ""
            if self.uploads and not storage.is_s3(source.address):
                data = await asyncio.to_thread(storage.read, source.address)
                copy = await asyncio.to_thread(self.workspace.keep_copy, data)
            found = await self.cluster.run(survey, source, self.request.systems, copy)
        except (TaskError, OSError) as error:
            cause = getattr(error, "strerror", None) or str(error).removeprefix(
                f"{source.address}: "
            )
            self.unread[source] = f"{source.label}: {cause}"
        else:
            self.catalogue.add(source, found)


class _Days:
    """One pass over the days of a plan."""

    def __init__(self, run: _Run, surveys: list[tuple[Source, Survey]]) -> None:
        request = run.request
        self.run, self.workspace, self.outcome = run, run.workspace, run.outcome
        self.surveys = surveys
        self.plan = Plan((own for _, own in surveys), request.sites, request.systems, request.span)
        region = request.region or self.plan.region
        self.settings = request.settings.model_copy(update={"region": region})
        self.stated = {
            "region": str(region),
            "systems": request.systems,
            "simulated": request.simulated,
            **self.settings.model_dump(mode="json", include={"layered", "nowcast"}),
        }
        self.addresses = {
            own.item.label: source.address
            for source, found in surveys
            for own in found.found
            if isinstance(own, Holding)
        }
        self.failures = [
            *request.sources.failures,
            *run.unread.values(),
            *(cause for _, own in surveys for cause in own.failures),
            *self.plan.failures,
        ]
        self.lost = set[str]()
        self._full_name = lru_cache(4)(lambda number: self._name(self.plan.day(number)))
        self.entries: dict[int, dict[str, Any]] = {}
        self._day_failures: dict[int, list[str]] = {}
        self._calibrations: dict[int, asyncio.Task[str | None]] = {}

    async def make(self) -> None:
        if not self.plan.days:
            causes = [*self.failures, *self._notes()][:3]
            where = " between --start and --end" if self.run.request.span else ""
            raise InputError(" ".join([f"there are no observations to use{where}.", *causes]))
        if self.plan.lacks_orbits:  # before a forgotten option empties every day
            cause = "receiver files need orbits. Give them with --orbits."
            raise InputError(" ".join([cause, *self.failures[:3]]))
        self.outcome.unchanged = self.outcome.with_products = 0
        try:
            await self.run.each("Days", self.plan.days, self._make)
        finally:
            await _cancel(self._calibrations.values())

    async def _make(self, number: int) -> None:
        near = [other for other in (number - 1, number, number + 1) if other in self.plan]
        day, names = self.plan.day(number), {other: self._full_name(other) for other in near}
        try:
            if not (record := await asyncio.to_thread(self._current, day, names)):
                found = await _all(map(self._calibrated, near))
                names = {other: name for other, name in zip(near, found) if name}
                # Without a station that failed again, it may be as the last run left it.
                record = await asyncio.to_thread(self._current, day, names)
            if record:
                self.outcome.unchanged += number not in self.outcome.made
            elif number in names:
                record = await self._publish(day, names)
        except LostError as error:
            self.lost.update(error.args)
            return
        if not record:
            if outdated := DayRecord.load(self.workspace, date_of(number)):
                outdated.withdraw(self.workspace)
            return
        self.entries[number] = record.entry()
        self.outcome.with_products += bool(record.stations)
        self._fail(number, *record.failures)

    def _name(self, day: Day) -> str:
        return day.calibrated_name(self.settings.layered)

    def _record(self, day: Day, names: Mapping[int, str]) -> DayRecord:
        labels = (holding.item.label for own in day.stations for holding in own.holdings)
        sources = tuple(dict.fromkeys(self.addresses[label] for label in labels))
        key = key_of(sorted(names.items()), self.stated)
        return DayRecord(day.day, key, self.stated, installs.version(), sources)

    def _current(self, day: Day, names: Mapping[int, str]) -> DayRecord | None:
        """The day's record, if its products are whole and were made from these."""
        wanted, last = self._record(day, names), DayRecord.load(self.workspace, date_of(day.day))
        if not last or last.key != wanted.key or not (now := last.verified(self.workspace)):
            return None
        now = replace(now, sources=wanted.sources)
        return now if now == last else now.saved(self.workspace)

    async def _publish(self, day: Day, names: dict[int, str]) -> DayRecord | None:
        arguments = day, names, self.settings, self._record(day, names)
        try:
            record = await self.run.cluster.run(steps.publish, *arguments)
        except TaskError as error:
            self._fail(day.day, f"{date_of(day.day)} has no products: {error}")
            return None
        self.outcome.made.append(day.day)
        count, warnings = record.stations, record.warnings
        line = f"{date_of(day.day)}: {count} station{'s' * (count != 1)}"
        if warnings:
            line += f"; {warnings} warning{'s' * (warnings > 1)} in {record.entry()['manifest']}"
        self.run.progress.tell(line)
        return record

    def _calibrated(self, number: int) -> Awaitable[str | None]:
        """The name of the day's calibrated rows, which three days share."""
        if number not in self._calibrations:
            self._calibrations[number] = asyncio.create_task(self._calibrate(number))
        return self._calibrations[number]

    async def _calibrate(self, number: int) -> str | None:
        day, folder = self.plan.day(number), rows_folder(number)
        held = await asyncio.to_thread(lambda: set(self.workspace.names(folder)))
        if self._name(day) not in held:
            wanted = [own for own in day.stations if own.name not in held]
            failed = set(await _all(map(self._convert, wanted)))
            day = replace(day, stations=tuple(s for s in day.stations if s.station not in failed))
        if self._name(day) not in held:
            try:
                await self.run.cluster.run(steps.estimate, day, self.settings)
            except TaskError as error:
                self._fail(number, f"{date_of(number)} has no products: {error}")
                return None
            self.outcome.calibrated += 1
        if held - (kept := {self._name(day), *(own.name for own in day.stations)}):
            await asyncio.to_thread(self.workspace.prune, folder, kept)
        return self._name(day)

    async def _convert(self, job: StationDay) -> str | None:
        """The station, if it failed."""
        try:
            await self.run.cluster.run(steps.convert, job)
        except TaskError as error:
            self._fail(job.day, f"{job.station} on {date_of(job.day)}: {error}")
            return job.station
        self.outcome.converted += 1
        self.run.progress.count("Station-days", self.outcome.converted, None)
        return None

    def _fail(self, number: int, *causes: str) -> None:
        if causes:
            self._day_failures.setdefault(number, []).extend(causes)

    def _notes(self) -> list[str]:
        notes = (note for _, own in self.surveys for note in own.notes)
        return [*self.run.request.sources.missing, *notes]

    def finish(self) -> None:
        """Remove the days that their own files no longer hold, and write the manifest."""
        notes, differing = self._notes(), []
        planned, named = set(map(date_of, self.plan.days)), {s.address for s in self.run.sources}
        for date in [name for name in self.workspace.names(RECORDS) if name not in planned]:
            if not (record := DayRecord.load(self.workspace, date)):
                continue
            if self._is_stale(record, named):
                record.withdraw(self.workspace)
                record.forget_rows(self.workspace)
                self.outcome.removed.append(record.day)
                continue
            self.entries[record.day] = record.entry() | {"from_an_earlier_run": True}
            if (key_of(record.settings), record.version) != (
                key_of(self.stated),
                installs.version(),
            ):
                differing.append(date)
        if differing:
            notes.append(
                f"{len(differing)} other days in the folder, from {differing[0]}, were made with "
                "other settings or another version, and may not join these. Reprocess them too."
            )
        by_day = (cause for _, own in sorted(self._day_failures.items()) for cause in sorted(own))
        failures = list(dict.fromkeys([*self.failures, *by_day]))
        self.outcome.notes, self.outcome.failures = list(dict.fromkeys(notes)), failures
        left_out = [*failures, *self.outcome.notes]
        write_manifest(self.workspace, self.stated, self.surveys, self.entries, left_out)

    def _is_stale(self, record: DayRecord, named: set[str]) -> bool:
        """Its files were read again, and no longer hold it. Deleted files cost no products."""
        request = self.run.request
        if self.failures:
            return False
        return (not request.span or record.day in request.span) and named.issuperset(record.sources)


async def _all(parts: Iterable[Awaitable[Each]]) -> list[Each]:
    """As `gather`, but it waits for all, and names every lost file."""
    results = await asyncio.gather(*parts, return_exceptions=True)
    errors = [result for result in results if isinstance(result, BaseException)]
    if fatal := [error for error in errors if not isinstance(error, LostError)]:
        raise fatal[0]
    if errors:
        raise LostError(*(address for error in errors for address in error.args))
    return results  # type: ignore[return-value]


async def _cancel(tasks: Iterable[asyncio.Task[Any]]) -> None:
    tasks = list(tasks)
    for task in tasks:
        task.cancel()
    await asyncio.gather(*tasks, return_exceptions=True)
