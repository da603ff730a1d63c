"""`givd demo`: the server on a simulated network."""

from typing import Annotated

import typer

from givd.cli.serve import CasterPort, with_caster_port
from givd.runtime.caster import run_caster
from givd.runtime.server import listen, serve
from givd.study.demo import demo_settings, feeding, local_url


def command(
    host: Annotated[str, typer.Option(help="The address to listen on.")] = "127.0.0.1",
    port: Annotated[int, typer.Option(min=0, max=65535, help="0 takes any free port.")] = 8000,
    caster_port: CasterPort = None,
    bubbles: Annotated[
        bool, typer.Option("--bubbles", help="Add plasma bubbles, at any hour of the day.")
    ] = False,
) -> None:
    """Run the server on a simulated Indian network, in a data folder of its own."""
    settings = with_caster_port(demo_settings(bubbles), caster_port)
    # The port is tried first, so that the feed never calls on whatever else holds it.
    with listen(host, port) as listener:
        port = listener.getsockname()[1]
    settings.data_dir.mkdir(parents=True, exist_ok=True)  # for the log
    with feeding(settings, local_url(host, port), typer.echo, bubbles):
        serve(settings, host, port, caster=run_caster)
