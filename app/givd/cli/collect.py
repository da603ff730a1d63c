"""`givd collect`: every source of a network file, in one process."""

import os
import time
from pathlib import Path
from typing import Annotated

import typer

from givd.cli.options import tell
from givd.errors import GivdError, InputError
from givd.formats.tables.text import read_time_s
from givd.runtime.signals import reload_on_hangup, stop_on_signals
from givd.station.collect.archive import Span
from givd.station.collect.collector import Collector, spool_folder
from givd.station.collect.registry import ADMIN_TOKEN_VARIABLE, AdminUplink
from givd.station.follow.loop import POLL_S
from givd.station.network.plan import read_network


def command(
    file: Annotated[Path, typer.Argument(help="The network file. SIGHUP reloads it.")],
    server: Annotated[str, typer.Option(metavar="URL", help="Such as http://127.0.0.1:8000.")],
    start: Annotated[
        str | None,
        typer.Option(metavar="DAY", help="Fetch archives' files from then. Default: a day ago."),
    ] = None,
    end: Annotated[
        str | None,
        typer.Option(metavar="DAY", help="Fetch up to this day, which is left out, and exit."),
    ] = None,
    poll: Annotated[
        float, typer.Option(min=0.05, max=3600, help="Seconds between looks at the folders.")
    ] = POLL_S,
    spool: Annotated[
        Path | None,
        typer.Option(help="Where files and rows wait. Default: in the user's data folder."),
    ] = None,
) -> None:
    """Gather a network file's sources for a server. The token comes from GIVD_ADMIN_TOKEN."""
    span = _span(start, end)
    with stop_on_signals() as stop, reload_on_hangup(file) as reload:
        network, folder = read_network(file), spool or spool_folder(file, server)
        with AdminUplink(server, os.environ.get(ADMIN_TOKEN_VARIABLE, ""), tell) as uplink:
            if span.end_s:
                uplink.check()  # a run that has an end does not wait for a server
            tell(f"Files and rows wait in {folder}.")
            health = Collector(file, uplink, folder, tell, span, poll).run(network, stop, reload)
    failed = [
        name
        for name, own in health.items()
        if own.state == "failing" or (name in network.stations and not own.newest_data_s)
    ]
    if span.end_s and failed:
        raise GivdError(f"these sources failed or gave no rows: {', '.join(failed)}.")


def _span(start: str | None, end: str | None) -> Span:
    start_s, end_s = (read_time_s(text) if text else None for text in (start, end))
    if end_s is not None and (start_s is None or start_s >= end_s):
        raise InputError("--end needs an earlier --start.")
    if start_s is not None and start_s > time.time():
        raise InputError("--start is in the future.")
    return Span(start_s, end_s)
