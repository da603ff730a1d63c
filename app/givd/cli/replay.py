"""`givd replay`: past data through the schedule."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import track

from givd.cli.options import (
    Biases,
    Date,
    DownloadFolder,
    FilesUnlessNetwork,
    Jobs,
    Levelling,
    NetworkFile,
    Orbits,
    Station,
    Stations,
    Systems,
    Verbose,
    Week,
    fetch_span,
    network_times_s,
    read_files,
    read_options,
)
from givd.errors import InputError
from givd.service.admin.priors import Priors
from givd.service.app import Service
from givd.service.published_biases import read_priors
from givd.service.scheduling.replay import replay
from givd.service.settings import Settings, parse_models


def _track(steps: Sequence[Any], description: str) -> Iterable[Any]:
    return track(steps, description, console=Console(stderr=True), disable=not steps)


def command(
    files: FilesUnlessNetwork = None,
    orbits: Orbits = None,
    biases: Biases = None,
    stations: Stations = None,
    systems: Systems = None,
    station: Station = None,
    week: Week = None,
    date: Date = None,
    jobs: Jobs = None,
    models: Annotated[str | None, typer.Option(help="Models to fit, such as shf,ashf.")] = None,
    levelling: Levelling = "final",
    verbose: Verbose = False,
    network: NetworkFile = None,
    start: Annotated[
        str | None, typer.Option(metavar="DAY", help="With --network: the first day.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="DAY", help="With --network: the day after the last.")
    ] = None,
    downloads: DownloadFolder = None,
) -> None:
    """Store past data, then run every scheduled fit over its span."""
    settings = Settings.load(**({"models": parse_models(models)} if models else {}))
    options = read_options(systems, station, week, date, levelling)
    times_s = network_times_s(files, network, start, end)
    if not network and (start or end):
        raise InputError("--start and --end go with --network. Files are replayed whole.")
    span = fetch_span(network, *times_s, downloads, verbose) if network and times_s else None
    with Service.open(settings) as service:
        known = {row.id: row.site for row in service.stations.list()}
        converted = read_files(
            files or [],
            orbits,
            biases,
            stations,
            options=options,
            verbose=verbose,
            jobs=jobs,
            known=known,
            keep_going=True,
            span=span,
        )
        # Of two values as near, the file loaded last is used, and that should be the first given.
        for prior in reversed(list(read_priors(converted.inputs.biases, converted.inputs.orbits))):
            Priors(service.database).add(prior)
        result = replay(service, converted.observations, converted.sites, _track)
    typer.echo("\n".join(result.lines()))
    result.check()
    converted.require_all_files()
    if span:
        span.require_no_failures()
