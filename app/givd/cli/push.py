"""`givd push`: the station's ingestor."""

import os
from typing import Annotated

import typer

from givd.cli.station_options import Biases, Files, Orbits, Systems, progress_bar, tell
from givd.station.push import deliver, prepare
from givd.station.uplink import TOKEN_VARIABLE, Uplink


def command(
    files: Files,
    server: Annotated[str, typer.Option(metavar="URL", help="Such as http://127.0.0.1:8000.")],
    orbits: Orbits = None,
    biases: Biases = None,
    systems: Systems = None,
) -> None:
    """Send a station's files to a server. The token comes from GIVD_STATION_TOKEN."""
    with Uplink(server, os.environ.get(TOKEN_VARIABLE, ""), on_retry=tell) as uplink:
        with progress_bar("Reading", len(files)) as advance:
            converted = prepare(
                files,
                uplink,
                orbits=orbits or (),
                biases=biases or (),
                systems=systems,
                on_file=lambda _: advance(1),
            )
        tell(*converted.notes, converted.summary())
        with progress_bar("Sending", len(converted.observations)) as advance:
            delivery = deliver(converted.observations, uplink, advance)
    tell(*delivery.examples)
    typer.echo(delivery.summary())
