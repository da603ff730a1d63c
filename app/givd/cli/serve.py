"""`givd serve`: the API and the scheduler."""

from pathlib import Path
from typing import Annotated

import typer

from givd.runtime.caster import run_caster
from givd.runtime.server import serve
from givd.service.settings import Settings

CasterPort = Annotated[
    int | None,
    typer.Option(min=0, max=65535, help="Also cast SSR messages by NTRIP; 2101 is usual."),
]


def with_caster_port(settings: Settings, port: int | None) -> Settings:
    return settings if port is None else settings.model_copy(update={"caster_port": port})


def command(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="The number of API processes.")] = 1,
    no_worker: Annotated[
        bool, typer.Option("--no-worker", help="Leave the fits to a separate `givd worker`.")
    ] = False,
    caster_port: CasterPort = None,
    network: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Gather this network file's sources. SIGHUP reloads it."),
    ] = None,
) -> None:
    """Migrate the database, then run the API and the scheduler."""
    settings = with_caster_port(Settings.load(), caster_port)
    serve(
        settings, host, port, workers, with_worker=not no_worker, caster=run_caster, network=network
    )
