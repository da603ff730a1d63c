"""`givd push`: the station's ingestor."""

import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated, Literal

import typer

from givd.cli.options import (
    Biases,
    Date,
    Jobs,
    Orbits,
    Station,
    Systems,
    Verbose,
    Week,
    progress_bar,
    read_options,
    tell,
    tell_notes,
)
from givd.runtime.signals import stop_on_signals
from givd.station.delivery.spool import MAX_SPOOL_MIB
from givd.station.delivery.uplink import TOKEN_VARIABLE, Uplink
from givd.station.follow.loop import POLL_S, Plan, follow
from givd.station.push import deliver, prepare


def command(
    sources: Annotated[
        list[str],  # not Path, which would fold the // of an address
        typer.Argument(
            help="Receiver files, tables, folders or archives. "
            "Or one stream: tcp://host:port or ntrip(s)://user@host:port/MOUNT."
        ),
    ],
    server: Annotated[str, typer.Option(metavar="URL", help="Such as http://127.0.0.1:8000.")],
    orbits: Orbits = None,
    biases: Biases = None,
    calibrate: Annotated[
        Literal["fitted", "kalman"] | None,
        typer.Option(help="Estimate the receiver's bias from its own last day of data."),
    ] = None,
    systems: Systems = None,
    station: Station = None,
    week: Week = None,
    date: Date = None,
    jobs: Jobs = None,
    following: Annotated[
        bool,
        typer.Option("--follow", help="Keep watching. --orbits and --biases may be folders too."),
    ] = False,
    poll: Annotated[
        float, typer.Option(min=0.05, max=3600, help="Seconds between looks at the folders.")
    ] = POLL_S,
    spool: Annotated[
        Path | None,
        typer.Option(help="Where rows wait when following. Default: in the user's data folder."),
    ] = None,
    spool_limit: Annotated[
        int, typer.Option(min=1, help="The spool's size in MiB.")
    ] = MAX_SPOOL_MIB,
    verbose: Verbose = False,
    any_position: Annotated[
        bool,
        typer.Option(
            "--any-position", help="Send rows whose own position is far from the registered one."
        ),
    ] = False,
) -> None:
    """Send a station's files or stream to a server. The token comes from GIVD_STATION_TOKEN."""
    token, options = os.environ.get(TOKEN_VARIABLE, ""), read_options(systems, station, week, date)
    plan = Plan(
        sources,
        server,
        orbits or (),
        biases or (),
        options,
        calibrate,
        spool,
        spool_limit,
        poll,
        any_position,
    )
    if following or plan.stream:
        with stop_on_signals() as stop:
            typer.echo(follow(replace(plan, verbose=verbose), token, stop, tell))
    else:
        _push_once(plan, token, jobs, verbose)


def _push_once(plan: Plan, token: str, jobs: int | None, verbose: bool) -> None:
    plan.check(following=False)
    with Uplink(plan.server, token, on_retry=tell) as uplink:
        with progress_bar("Reading", len(plan.paths)) as advance:
            converted = prepare(
                plan.paths,
                uplink,
                orbits=plan.orbits,
                biases=plan.biases,
                options=plan.options,
                calibrate=plan.calibrate,
                jobs=jobs,
                on_file=lambda _: advance(1),
                any_position=plan.any_position,
            )
        tell_notes(converted, verbose)
        tell(converted.coverage(), converted.summary())
        with progress_bar("Sending", len(converted.observations)) as advance:
            delivery = deliver(converted.observations, uplink, advance)
    tell(*delivery.examples, *delivery.warnings())
    typer.echo(delivery.summary())
    converted.require_all_files()
