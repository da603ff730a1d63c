"""`givd reprocess`: an archive to final products."""

import os
import time
from pathlib import Path
from typing import Annotated

import typer
from rich.console import Console
from rich.progress import MofNCompleteColumn, Progress, Task, TaskID

from givd.archive import storage
from givd.archive.manifest import MANIFEST
from givd.archive.plan import date_of
from givd.archive.run import Outcome, Request, reprocess
from givd.archive.sources import Sources
from givd.cli.options import DownloadFolder, NetworkFile, Systems, Verbose, tell, tell_notes
from givd.convert.files import Converted
from givd.convert.inputs import ReadOptions, read_sites
from givd.errors import InputError
from givd.formats.tables.text import read_time_s
from givd.gnss.observations import Observations
from givd.gnss.timescales import DAY_S
from givd.models.settings import ModelSettings
from givd.service.settings import Settings
from givd.station.network.downloads import Downloads
from givd.station.network.plan import read_network

LOG_EVERY_S = 30.0
_REPEAT = "A file, folder or glob, local or s3://. Repeat for more."


class _Progress:
    """Bars on a terminal; in a log, a line now and then."""

    def __init__(self) -> None:
        console = Console(stderr=True)
        columns = *Progress.get_default_columns(), MofNCompleteColumn()
        self.bars = Progress(
            *columns, console=console, transient=True, disable=not console.is_terminal
        )
        self._tasks, self._logged_s = dict[str, TaskID](), time.monotonic()
        self._fetched = 0

    def count(self, what: str, done: int, total: int | None) -> None:
        if what not in self._tasks:
            self._tasks[what] = self.bars.add_task(what, total=total)
        self.bars.update(self._tasks[what], completed=done, total=total)
        if self.bars.disable and time.monotonic() > self._logged_s + LOG_EVERY_S:
            self.tell(" ".join(map(_counted, self.bars.tasks)))

    def fetched(self, count: int) -> None:
        self._fetched += count
        self.count("Fetched", self._fetched, None)

    def tell(self, line: str) -> None:
        self._logged_s = time.monotonic()
        self.bars.console.out(line, highlight=False)


def _counted(task: Task) -> str:
    return f"{task.description}: {task.completed:,}" + (
        f" of {task.total:,}." if task.total else "."
    )


def command(
    output: Annotated[
        str,
        typer.Option(
            "--output", "-o", metavar="FOLDER", help="Where the products go, local or s3://."
        ),
    ],
    files: Annotated[
        list[str] | None,
        typer.Argument(
            help="Receiver files or observation tables: files, folders, archives and globs, "
            "local or s3://. Orbit and bias files may be among them."
        ),
    ] = None,
    orbits: Annotated[
        list[str] | None, typer.Option(help=f"SP3 or RINEX navigation. {_REPEAT}")
    ] = None,
    biases: Annotated[
        list[str] | None, typer.Option(help=f"Bias-SINEX, CODE DCB, IONEX or navigation. {_REPEAT}")
    ] = None,
    stations: Annotated[
        str | None, typer.Option(help="A CSV of station positions, which overrule file headers.")
    ] = None,
    systems: Systems = None,
    network: NetworkFile = None,
    start: Annotated[str | None, typer.Option(metavar="DAY", help="The first day.")] = None,
    end: Annotated[str | None, typer.Option(metavar="DAY", help="The day after the last.")] = None,
    downloads: DownloadFolder = None,
    workers: Annotated[
        int | None, typer.Option(min=1, help="Local processes. Default: one for each core.")
    ] = None,
    scheduler: Annotated[
        str | None,
        typer.Option(metavar="ADDRESS", help="A Dask scheduler, in place of local processes."),
    ] = None,
    verbose: Verbose = False,
) -> None:
    """Turn an archive into final maps, biases and calibrated rows. Needs no server."""
    if bool(files) == bool(network):
        raise typer.BadParameter("give either files or --network FILE.")
    if workers and scheduler:
        raise typer.BadParameter("give either --workers or --scheduler.")
    span, settings = _days(start, end, network), Settings.load()
    output, letters = storage.full_address(output), ReadOptions(systems).letters
    sources, progress, sites = Sources(), _Progress(), {}
    with progress.bars:
        sources.add(orbits or (), "orbits", output)
        sources.add(biases or (), "biases", output)
        sources.add(files or (), "any", output)
        if network and span:
            listed, span_s = read_network(network), (span.start * DAY_S, span.stop * DAY_S)
            kept = Downloads(downloads or settings.data_dir / "downloads")
            sources.add_network(listed, span_s, kept, output, progress.fetched)
            sites = {name: own.position for name, own in listed.stations.items() if own.position}
        if stations:
            with storage.on_disk(storage.full_address(stations)) as path:
                sites |= read_sites(path)
        request = Request(
            sources,
            output,
            # The server's own settings hold secrets, which must not go to the workers.
            ModelSettings(**{name: getattr(settings, name) for name in ModelSettings.model_fields}),
            "".join(sorted(letters)),
            region=settings.region if "region" in settings.model_fields_set else None,
            sites=sites,
            span=span,
            simulated=settings.simulated,
            workers=workers or _cores(),
            scheduler=scheduler,
        )
        outcome = reprocess(request, progress)
    _report(outcome, output, verbose)


def _cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def _days(start: str | None, end: str | None, network: Path | None) -> range | None:
    if not (start or end or network):
        return None
    if not start or not end:
        raise InputError(
            "give both --start and --end, such as --start 2026-01-15 --end 2026-01-20."
        )
    (first, into_first_s), (last, into_last_s) = (
        divmod(read_time_s(t), DAY_S) for t in (start, end)
    )
    if into_first_s or into_last_s:
        raise InputError("--start and --end are whole UTC days, such as 2026-01-15.")
    if last <= first:
        raise InputError("--end must be after --start. It is exclusive: give the next day.")
    return range(int(first), int(last))


def _report(outcome: Outcome, output: str, verbose: bool) -> None:
    failed = {Path(str(number)): cause for number, cause in enumerate(outcome.failures)}
    tell_notes(Converted(Observations.empty(), {}, outcome.notes, failed), verbose)
    tell(*(f"{date_of(day)}: removed, as its files no longer hold it." for day in outcome.removed))
    typer.echo(
        f"Station-days converted: {outcome.converted:,}. Days calibrated: {outcome.calibrated:,}, "
        f"made: {len(outcome.made):,}, already done: {outcome.unchanged:,}. See {output}/{MANIFEST}"
    )
    if not outcome.with_products:
        raise InputError("no day has products. Its manifest says why.")
    if count := len(outcome.failures):
        raise InputError(f"{count:,} of the inputs could not be used. The others were.")
