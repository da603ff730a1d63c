"""The arguments and messages of the commands that read receiver files."""

import re
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Literal

import typer
from rich.console import Console
from rich.progress import Progress

from givd.convert.files import Converted, convert_files
from givd.convert.inputs import ReadOptions, read_sites
from givd.errors import Routine
from givd.formats.tables.text import read_time_s
from givd.gnss.geometry import Site
from givd.gnss.timescales import to_datetime

Files = Annotated[
    list[Path],
    typer.Argument(
        help="RINEX, RTCM, Accord CSV, .Cmn, ISMR, tec-suite or observation tables, packed or not; "
        "also folders, archives and - for standard input. Orbit and bias files may be among them."
    ),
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

MAX_WARNINGS = 12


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
        alike[re.sub(r"^(Not used: )?[^:]*[./][^:]*: |\b\d[\d,.:TZ-]*\b", "", warning)].append(
            warning
        )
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
) -> Converted:
    """Convert with a progress bar, and say what was skipped. `stations` overrules `known`.

    With `keep_going`, end the command with `require_all_files`.
    """
    with progress_bar("Reading", len(files)) as advance:
        converted = convert_files(
            files,
            orbits=orbits or (),
            biases=biases or (),
            sites={**(known or {}), **read_sites(stations)},
            systems=systems,
            on_file=lambda _: advance(1),
            options=options,
            jobs=jobs,
            keep_going=keep_going,
        )
    converted.require_rows()
    tell_notes(converted, verbose)
    return converted
