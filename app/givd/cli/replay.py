"""`givd replay`: past data through the schedule."""

from collections.abc import Iterable, Sequence
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import track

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
)
from givd.service.admin.priors import Priors
from givd.service.app import Service
from givd.service.published_biases import read_priors
from givd.service.scheduling.replay import replay
from givd.service.settings import Settings, parse_models


def _track(steps: Sequence[Any], description: str) -> Iterable[Any]:
    return track(steps, description, console=Console(stderr=True), disable=not steps)


def command(
    files: Files,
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
) -> None:
    """Store past data, then run every scheduled fit over its span."""
    settings = Settings.load(**({"models": parse_models(models)} if models else {}))
    options = read_options(systems, station, week, date, levelling)
    with Service.open(settings) as service:
        known = {row.id: row.site for row in service.stations.list()}
        converted = read_files(
            files,
            orbits,
            biases,
            stations,
            options=options,
            verbose=verbose,
            jobs=jobs,
            known=known,
            keep_going=True,
        )
        # Of two values as near, the file loaded last is used, and that should be the first given.
        for prior in reversed(list(read_priors(converted.inputs.biases, converted.inputs.orbits))):
            Priors(service.database).add(prior)
        result = replay(service, converted.observations, converted.sites, _track)
    typer.echo("\n".join(result.lines()))
    result.check()
    converted.require_all_files()
