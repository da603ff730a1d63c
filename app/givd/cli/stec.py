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
from givd.formats.files import check_csv_name, write_bytes
from givd.formats.tables.observations import write_csv


def command(
    files: Files,
    output: Annotated[
        Path,
        typer.Option(
            "--output",
            "-o",
            help="The CSV to write: packed if .gz, .bz2, .Z or .zip, standard output if -.",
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
) -> None:
    """Turn receiver files into a table of levelled slant TEC."""
    check_csv_name(output)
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
    write_bytes(output, write_csv(converted.observations))
    tell(converted.coverage(), converted.summary())
    converted.require_all_files()
