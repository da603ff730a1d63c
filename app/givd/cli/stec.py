"""`givd stec`: receiver files to the observation table."""

from pathlib import Path
from typing import Annotated

import typer

from givd.cli.station_options import Biases, Files, Orbits, Systems, progress_bar, tell
from givd.formats.files import write_bytes
from givd.formats.observation_table import write_csv
from givd.station.convert import convert_files
from givd.station.inputs import read_sites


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
    stations: Annotated[
        Path | None, typer.Option(help="CSV of station positions, which overrule file headers.")
    ] = None,
    systems: Systems = None,
) -> None:
    """Turn receiver files into a table of levelled slant TEC."""
    with progress_bar("Reading", len(files)) as advance:
        converted = convert_files(
            files,
            orbits=orbits or (),
            biases=biases or (),
            sites=read_sites(stations),
            systems=systems,
            on_file=lambda _: advance(1),
        )
    converted.require_rows()
    write_bytes(output, write_csv(converted.observations))
    tell(*converted.notes, converted.summary())
