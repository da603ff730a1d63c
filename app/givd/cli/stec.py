"""`givd stec`: receiver files to the observation table."""

from pathlib import Path
from typing import Annotated

import typer

from givd.cli.options import (
    Biases,
    Date,
    Files,
    Jobs,
    Levelling,
    Orbits,
    Station,
    Stations,
    Systems,
    Verbose,
    Week,
    read_files,
    read_options,
    tell,
)
from givd.convert.output import TableOutput


def command(
    files: Files,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            help="The table to write: CSV, or Parquet if .parquet; packed if .gz, .bz2, .Z or "
            ".zip; standard output if -.",
        ),
    ],
    orbits: Orbits = None,
    biases: Biases = None,
    stations: Stations = None,
    systems: Systems = None,
    station: Station = None,
    week: Week = None,
    date: Date = None,
    jobs: Jobs = None,
    levelling: Levelling = "final",
    verbose: Verbose = False,
    vertical: Annotated[
        bool,
        typer.Option(
            "--vertical", help="Add each row's pierce point, vertical TEC and station mean."
        ),
    ] = False,
    mask: Annotated[
        float | None,
        typer.Option(help="Lowest elevation kept, in degrees. Default: 20 if vertical, else 0."),
    ] = None,
    height: Annotated[
        float | None,
        typer.Option(help="Of the thin shell, in km; implies --vertical. Default: 350."),
    ] = None,
    means: Annotated[
        Path | None,
        typer.Option(help="Also write one row for each station and epoch; implies --vertical."),
    ] = None,
) -> None:
    """Turn receiver files into a table of levelled slant TEC, and vertical TEC if asked."""
    table = TableOutput(output, vertical, mask, height, means)
    options = read_options(systems, station, week, date, levelling)
    converted = read_files(
        files,
        orbits,
        biases,
        stations,
        options=options,
        verbose=verbose,
        jobs=jobs,
        keep_going=True,
    )
    notes = table.write(converted)
    tell(converted.coverage(), converted.summary(), *notes)
    converted.require_all_files()
