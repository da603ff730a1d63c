from typing import Annotated

import typer

from givd.cli.options import CasterPort, with_caster_port
from givd.runtime.caster import run_caster
from givd.runtime.server import serve
from givd.service.settings import Settings


def command(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    workers: Annotated[int, typer.Option(min=1, help="The number of API processes.")] = 1,
    no_worker: Annotated[
        bool, typer.Option("--no-worker", help="Leave the fits to a separate `givd worker`.")
    ] = False,
    caster_port: CasterPort = None,
) -> None:
    """Migrate the database, then run the API and the scheduler."""
    settings = with_caster_port(Settings.load(), caster_port)
    serve(settings, host, port, workers, with_worker=not no_worker, caster=run_caster)
