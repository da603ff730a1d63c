"""The arguments and messages of the commands that read receiver files."""

import os
import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

import typer
from platformdirs import user_data_path
from rich.console import Console
from rich.progress import Progress

from givd.convert.files import Converted, convert_files
from givd.convert.inputs import ReadOptions, read_sites
from givd.errors import InputError, Routine
from givd.formats.tables.text import read_time_s
from givd.gnss.geometry import Site
from givd.gnss.timescales import to_datetime
from givd.station.network.downloads import Downloads
from givd.station.network.plan import read_network
from givd.station.network.span import Span

_FILES_HELP = (
    "RINEX, RTCM, Accord CSV, .Cmn, ISMR, tec-suite or observation tables, packed or not; "
    "also folders, archives and - for standard input. Orbit and bias files may be among them."
)
Files = Annotated[list[Path], typer.Argument(help=_FILES_HELP)]
FilesUnlessNetwork = Annotated[list[Path] | None, typer.Argument(help=_FILES_HELP)]
NetworkFile = Annotated[
    Path | None,
    typer.Option(help="A network file, in place of files and --orbits. Needs --start and --end."),
]
DownloadFolder = Annotated[
    Path | None,
    typer.Option(help="Where --network keeps its files. Default: downloads, in the data folder."),
]
Orbits = Annotated[
    list[Path] | None, typer.Option(help="An SP3 or RINEX navigation file. Repeat for more.")
]
Biases = Annotated[
    list[Path] | None,
    typer.Option(help="A Bias-SINEX, CODE DCB, IONEX or navigation file. Repeat for more."),
]
Stations = Annotated[
    Path | None, typer.Option(help="A CSV of station positions, which overrule file headers.")
]
Systems = Annotated[str | None, typer.Option(help="Such as GEI or gps,navic. Default: all.")]
Station = Annotated[
    str | None, typer.Option(help="The station's name, in place of the files' own.")
]
Week = Annotated[
    int | None, typer.Option(help="The GPS or NavIC week in which an Accord file starts.")
]
Date = Annotated[
    str | None,
    typer.Option(metavar="YYYY-MM-DD", help="The day on which an Accord or RTCM file starts."),
]
Jobs = Annotated[
    int | None, typer.Option(min=1, help="Files to convert at once. Default: one for each core.")
]
Levelling = Annotated[
    Literal["live", "final"],
    typer.Option(help="live: each row from the epochs up to its own. final: from whole arcs."),
]
Verbose = Annotated[
    bool, typer.Option("--verbose", "-v", help="Print every note, routine ones too.")
]

_FILE_OR_NUMBER = re.compile(r"^(Not used: )?([A-Za-z]:)?[^:]*[./\\][^:]*: |\b\d[\d,.:TZ-]*\b")
MAX_WARNINGS = 12
GPS_DAY_LEAD_S = 60  # a day of GPS time starts some seconds before UTC midnight


def read_options(
    systems: Systems, station: Station, week: Week, date: Date, levelling: Levelling = "final"
) -> ReadOptions:
    day = to_datetime(read_time_s(date)).date() if date else None
    return ReadOptions(systems, station, week, day, levelling)


def tell(*lines: str) -> None:
    for line in lines:
        typer.echo(line, err=True)


def tell_notes(converted: Converted, verbose: bool = False) -> None:
    """Warnings first, and those that differ only in their file and numbers as one."""
    warnings = [f"Not used: {cause}" for cause in converted.failures()]
    warnings += [note for note in converted.notes if not isinstance(note, Routine)]
    routine = [note for note in converted.notes if isinstance(note, Routine)]
    if verbose:
        return tell(*warnings, *routine)
    alike = defaultdict[str, list[str]](list)
    for warning in dict.fromkeys(warnings):
        alike[_FILE_OR_NUMBER.sub("", warning)].append(warning)
    shown = list(alike.values())[:MAX_WARNINGS]
    tell(*(own[0] + f" ({len(own) - 1} more like it)" * (len(own) > 1) for own in shown))
    counts = {"more warning": len(alike) - len(shown), "routine note": len(routine)}
    if hidden := [f"{count} {what}{'s' * (count > 1)}" for what, count in counts.items() if count]:
        tell(f"--verbose shows {' and '.join(hidden)}.")
    return None


@contextmanager
def progress_bar(title: str, total: int) -> Iterator[Callable[[int], None]]:
    """Yields the function that advances the bar, which is drawn only on a terminal."""
    console = Console(stderr=True)
    with Progress(console=console, transient=True, disable=not console.is_terminal) as progress:
        task = progress.add_task(title, total=total)
        yield lambda count: progress.advance(task, count)


def read_files(
    files: list[Path],
    orbits: Orbits,
    biases: Biases,
    stations: Stations,
    systems: Systems = None,
    *,
    options: ReadOptions | None = None,
    jobs: Jobs = None,
    known: Mapping[str, Site] | None = None,
    keep_going: bool = False,
    verbose: bool = False,
    span: Span | None = None,
) -> Converted:
    """Convert with a progress bar, and say what was skipped. `stations` overrules `known`.

    With `keep_going`, end the command with `require_all_files`. A fetched `span` adds its files,
    names and positions, which overrule `known`, and rows outside it are dropped.
    """
    names, sites = dict[Path, str](), dict(known or {})
    if span:
        span.require_observations()
        listed = span.network.stations
        names = {path: name for name in listed for path in span.paths(name)}
        sites |= {name: own.position for name, own in listed.items() if own.position}
        files = [*files, *names]
        orbits = [*(orbits or ()), *span.paths("orbits")]
        biases = [*(biases or ()), *span.paths("biases")]
    with progress_bar("Reading", len(files)) as advance:
        converted = convert_files(
            files,
            orbits=orbits or (),
            biases=biases or (),
            sites=sites | read_sites(stations),
            systems=systems,
            on_file=lambda _: advance(1),
            options=options,
            jobs=jobs,
            keep_going=keep_going,
            names=names,
        )
    converted.require_rows()
    tell_notes(converted, verbose)
    if span:
        time_s = converted.observations.time_s
        if not (within := (time_s >= span.start_s - GPS_DAY_LEAD_S) & (time_s < span.end_s)).any():
            raise InputError(f"no row lies between --start and --end. {converted.coverage()}")
        converted.observations = converted.observations[within]
    return converted


def network_times_s(
    files: FilesUnlessNetwork, network: NetworkFile, start: str | None, end: str | None
) -> tuple[float, float] | None:
    """The span to take from the network; None if files were given instead."""
    if bool(files) == bool(network):
        raise typer.BadParameter("give either files or --network FILE.")
    if not network:
        return None
    if not start or not end or any(re.fullmatch(r"\s*\d\d?:\d\d\s*", t) for t in (start, end)):
        raise InputError(
            "--network needs --start and --end with their dates, "
            "such as --start 2026-01-15T06:00 --end 2026-01-16."
        )
    return read_time_s(start), read_time_s(end)


def fetch_span(
    network: Path, start_s: float, end_s: float, folder: DownloadFolder, verbose: bool = False
) -> Span:
    """Download with a progress bar, and say what each source gave."""
    span = Span(read_network(network), start_s, end_s)
    data_dir = Path(os.environ.get("GIVD_DATA_DIR") or user_data_path("givd"))
    with progress_bar("Fetching", span.file_count) as advance:
        span.fetch(Downloads(folder or data_dir / "downloads"), advance)
    tell(*(line for source in span.sources for line in source.lines(verbose)))
    return span
