"""`givd station`: the registry of stations, from the shell."""

from pathlib import Path
from typing import Annotated

import typer

from givd.cli.options import tell
from givd.convert.positions import read_positions
from givd.errors import InputError
from givd.formats.tables.stations import SITE_RANGES, parse_station_list, station_name
from givd.formats.tables.text import read_time_s
from givd.gnss.geometry import Site
from givd.gnss.timescales import format_time
from givd.service.admin.registry import open_registry
from givd.service.settings import Settings

command = typer.Typer(no_args_is_help=True, help="Add, list and remove stations.")

Server = Annotated[
    str | None,
    typer.Option(
        metavar="URL",
        help="A server, whose token is in GIVD_ADMIN_TOKEN or, on this machine, the data folder. "
        "Default: this machine's database, whether or not a server runs.",
    ),
]


@command.command("add")
def add(
    what: Annotated[
        list[str],
        typer.Argument(
            metavar="FILE... | NAME",
            help="RINEX observation files, CSV lists of stations, or one name with --position.",
        ),
    ],
    position: Annotated[
        str | None,
        typer.Option(metavar="LAT,LON[,HEIGHT]", help="In degrees north and east, and metres."),
    ] = None,
    move: Annotated[
        bool, typer.Option("--move", help="Give registered stations their new positions.")
    ] = False,
    server: Server = None,
) -> None:
    """Register stations, and print each new one's token, this once."""
    sites = _from_files(what) if position is None else _from_position(what, position)
    with open_registry(Settings.load(), server) as registry:
        known = {station.id: station.site for station in registry.stations()}
        for name, site in sites.items():
            if name in known and (not move or known[name] == site):
                hint = "" if known[name] == site else f" --move would put it at {_place(site)}."
                tell(f"{name} is already registered at {_place(known[name])}.{hint}")
            elif token := registry.put(name, site):
                typer.echo(f"{name} {_place(site)} {token}")
            else:
                tell(f"{name} is now at {_place(site)}, and keeps its token.")
        if sites.keys() - known.keys():
            tell("Keep the tokens: they are not shown again. Each is a GIVD_STATION_TOKEN.")
        tell(*registry.warnings())


@command.command("list")
def list_stations(server: Server = None) -> None:
    """Show each station's position, state and newest row."""
    with open_registry(Settings.load(), server) as registry:
        stations = registry.stations()
    if not stations:
        tell("No station is registered. Add one with `givd station add`.")
    width = max((len(station.id) for station in stations), default=0)
    for station in stations:
        last_s = station.last_observation_s
        state = "enabled " if station.enabled else "disabled"
        newest = "no rows" if last_s is None else f"rows until {format_time(last_s)}"
        typer.echo(f"{station.id:{width}}  {_place(station.site):29}  {state}  {newest}")


@command.command("remove")
def remove(
    name: Annotated[str, typer.Argument(help="The station.")],
    start: Annotated[
        str | None, typer.Option(metavar="TIME", help="Delete only rows, from this time on.")
    ] = None,
    end: Annotated[
        str | None, typer.Option(metavar="TIME", help="Delete only rows, before this time.")
    ] = None,
    yes: Annotated[bool, typer.Option("--yes", "-y", help="Do not ask first.")] = False,
    server: Server = None,
) -> None:
    """Delete a station with all its rows, or only the rows of a span."""
    name = station_name(name)
    start_s, end_s = (None if text is None else read_time_s(text) for text in (start, end))
    limits = {"from": start_s, "before": end_s}
    span = " ".join(f"{word} {format_time(s)}" for word, s in limits.items() if s is not None)
    what = f"{name}'s rows {span}" if span else f"{name} and all its rows"
    with open_registry(Settings.load(), server) as registry:
        if not yes:
            typer.confirm(f"Delete {what}? (--yes skips this question.)", abort=True, err=True)
        rows = registry.delete_rows(name, start_s, end_s) if span else registry.delete(name)
    typer.echo(f"Deleted {what}: {rows:,} rows.")


def _place(site: Site) -> str:
    return f"{site.latitude_deg:.5f},{site.longitude_deg:.5f},{site.height_m:.1f}"


def _from_files(names: list[str]) -> dict[str, Site]:
    for name in names:
        if not Path(name).exists():
            raise InputError("no such file. If it is a station's name, give --position.", name)
    return read_positions([Path(name) for name in names])


def _from_position(names: list[str], position: str) -> dict[str, Site]:
    if len(names) != 1 or position.count(",") not in (1, 2) or "\n" in position:
        raise InputError("give one name, and --position as LAT,LON or LAT,LON,HEIGHT.")
    table = f"station,{','.join(SITE_RANGES)}\n{station_name(names[0])},{position}\n"
    try:
        return parse_station_list(table.encode(), "--position")
    except InputError as error:
        raise InputError(error.cause, "--position") from None
