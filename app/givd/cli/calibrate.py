"""`givd calibrate`: a receiver's code biases from its own observations."""

import time
from pathlib import Path
from typing import Annotated, Literal

import typer

from givd.cli.options import (
    Date,
    Files,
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
from givd.convert.calibration import calibrate_stations, read_satellite_biases
from givd.convert.handover import Inputs
from givd.formats.files import write_bytes
from givd.formats.products.ionex import read_ionex


def command(
    files: Files,
    biases: Annotated[
        list[Path] | None,
        typer.Option(
            help="The satellites' biases: a Bias-SINEX, CODE DCB, IONEX or navigation file. "
            "Repeat for more. Default: the navigation files' group delays."
        ),
    ] = None,
    orbits: Orbits = None,
    method: Annotated[
        Literal["fitted", "kalman", "map", "layered", "all"],
        typer.Option(help="With all, the map method runs if --map is given."),
    ] = "all",
    map_file: Annotated[
        Path | None, typer.Option("--map", help="An IONEX map of the same day.")
    ] = None,
    stations: Stations = None,
    systems: Systems = None,
    station: Station = None,
    week: Week = None,
    date: Date = None,
    as_json: Annotated[bool, typer.Option("--json", help="Print JSON, not a table.")] = False,
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="A Bias-SINEX file to write, for use with --biases."),
    ] = None,
    verbose: Verbose = False,
) -> None:
    """Estimate a receiver's code biases from a day of its own observations."""
    vtec_map = read_ionex(map_file) if map_file else None
    options = read_options(systems, station, week, date)
    converted = read_files(files, orbits, None, stations, options=options, verbose=verbose)
    published = read_satellite_biases(Inputs((), biases=biases or ()), converted.inputs)
    found = calibrate_stations(converted.observations, converted.sites, published, method, vtec_map)
    tell(*(vtec_map.notes if vtec_map else ()), *found.notes)
    typer.echo(found.as_json() if as_json else found.as_table(), err=str(output) == "-")
    if output:
        write_bytes(output, found.as_bias_sinex(time.time()))
