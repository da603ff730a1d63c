from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Annotated, Any

import typer
from rich.console import Console
from rich.progress import track

from givd.cli.station_options import Biases, Files, Orbits, Systems, tell
from givd.service.app import Service
from givd.service.replay import replay
from givd.service.settings import Settings, parse_models
from givd.station.convert import convert_files
from givd.station.inputs import read_sites


def _track(steps: Sequence[Any], description: str) -> Iterable[Any]:
    return track(steps, description, console=Console(stderr=True), disable=not steps)


def command(
    files: Files,
    orbits: Orbits = None,
    biases: Biases = None,
    stations: Annotated[Path | None, typer.Option(help="A CSV of station positions.")] = None,
    systems: Systems = None,
    models: Annotated[str | None, typer.Option(help="Models to fit, such as shf,ashf.")] = None,
) -> None:
    """Store past data, then run every scheduled fit over its span."""
    settings = Settings.load(**({"models": parse_models(models)} if models else {}))
    listed = read_sites(stations)
    with Service.open(settings) as service:
        sites = {station.id: station.site for station in service.stations.list()} | listed
        with Console(stderr=True).status("Reading"):
            converted = convert_files(
                files, orbits=orbits or (), biases=biases or (), sites=sites, systems=systems
            )
        tell(*converted.notes)
        result = replay(service, converted.observations, {**converted.sites, **sites}, _track)
    typer.echo("\n".join(result.lines()))
    result.check()
