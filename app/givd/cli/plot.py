"""`givd plot`: one station's statistics, from stored data or from files."""

from pathlib import Path
from typing import Annotated

import typer

from givd.cli.options import (
    Biases,
    Date,
    Jobs,
    Orbits,
    Stations,
    Systems,
    Verbose,
    Week,
    read_files,
    read_options,
    tell,
)
from givd.formats.files import check_csv_name, write_bytes
from givd.service.exports.kinds import parse_instant_s
from givd.service.settings import Settings
from givd.study.climatology.plots import check_format, draw
from givd.study.climatology.sources import from_database, from_files
from givd.tec.statistics.local import parse_zone
from givd.tec.statistics.views import (
    DEFAULT_CUTOFF_S,
    DEFAULT_ZONE,
    STEPS_S,
    VIEWS,
    Question,
    parse_satellites,
)


def command(
    kind: Annotated[str, typer.Argument(help=", ".join(VIEWS) + ".")],
    output: Annotated[Path, typer.Option("--output", "-o", help="A .png, .svg or .pdf file.")],
    files: Annotated[
        list[Path] | None, typer.Argument(help="Anything `givd stec` reads. Else stored data.")
    ] = None,
    station: Annotated[
        str | None,
        typer.Option(help="The station to plot, or the name for the files' one station."),
    ] = None,
    start: Annotated[str | None, typer.Option(help="A UTC instant, such as 2024-03-21.")] = None,
    end: Annotated[str | None, typer.Option(help="The first UTC instant to leave out.")] = None,
    satellites: Annotated[str | None, typer.Option(help="Such as I02,I03 or G.")] = None,
    step: Annotated[int, typer.Option(help="Seconds: 600, 900, 1800 or 3600.")] = STEPS_S[0],
    cutoff: Annotated[
        int, typer.Option(help="The low-pass filter's period in seconds; 0 is off.")
    ] = DEFAULT_CUTOFF_S,
    zone: Annotated[str, typer.Option(help="Such as UTC, -03:00 or Asia/Tokyo.")] = DEFAULT_ZONE,
    csv: Annotated[Path | None, typer.Option(help="Also write the numbers here.")] = None,
    orbits: Orbits = None,
    biases: Biases = None,
    stations: Stations = None,
    systems: Systems = None,
    week: Week = None,
    date: Date = None,
    jobs: Jobs = None,
    verbose: Verbose = False,
) -> None:
    """Plot a station's TEC: curves, months, seasons, delays, the sky or disturbed days."""
    check_format(output)
    if csv:
        check_csv_name(csv)
    question = Question(kind.lower(), step, cutoff, parse_zone(zone), parse_satellites(satellites))
    start_s, end_s = (None if text is None else parse_instant_s(text) for text in (start, end))
    station, settings = station and station.upper(), Settings.load()
    if files:
        options = read_options(systems, station, week, date)
        rows = read_files(
            files, orbits, biases, stations, options=options, verbose=verbose, jobs=jobs
        ).observations
        answer = from_files(rows, station, question, start_s, end_s)
    else:
        answer = from_database(settings, station, question, start_s, end_s)
    draw(answer, settings.simulated).savefig(output)
    if csv:
        write_bytes(csv, answer.csv(simulated=settings.simulated))
    tell(f"Wrote {output}.")
