"""`givd fetch`: a network's files for a past span."""

from pathlib import Path
from typing import Annotated

import typer

from givd.cli.options import Verbose, fetch_span
from givd.formats.tables.text import read_time_s


def command(
    network: Annotated[Path, typer.Argument(metavar="FILE", help="A network file.")],
    start: Annotated[str, typer.Option(metavar="DAY", help="The first day, or a UTC time.")],
    end: Annotated[str, typer.Option(metavar="DAY", help="The day after the last, or a UTC time.")],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="FOLDER", help="Where to keep the files.")
    ],
    verbose: Verbose = False,
) -> None:
    """Download a span of a network's observations, orbits and biases."""
    span = fetch_span(network, read_time_s(start), read_time_s(end), output, verbose)
    span.copy_local_files(output)
    span.require_no_failures()
    span.require_observations()
