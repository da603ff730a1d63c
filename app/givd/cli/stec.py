"""`givd stec`: receiver files to the observation table."""

from pathlib import Path
from typing import Annotated

import typer

from givd.cli.station_options import (
    Biases,
    Files,
    Orbits,
    Stations,
    Systems,
    read_files,
    tell,
)
from givd.formats.files import write_bytes
from givd.formats.observation_table import write_csv


def command(
    files: Files,
    output: Annotated[
        Path,
        typer.Option(
            "--output", "-o", help="The CSV to write: gzipped if .gz, standard output if -."
        ),
    ],
    orbits: Orbits = None,
    biases: Biases = None,
    stations: Stations = None,
    systems: Systems = None,
) -> None:
    """Turn receiver files into a table of levelled slant TEC."""
    converted = read_files(files, orbits, biases, stations, systems)
    write_bytes(output, write_csv(converted.observations))
    tell(converted.summary())
