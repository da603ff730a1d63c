"""`givd correct`: a single-frequency receiver's delays, through plasma depletions."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated

import typer

from givd.cli.options import Stations, tell
from givd.client import Client
from givd.client.correct import Start, broadcast_starts, correct, map_start, server_start
from givd.client.outside import BroadcastModel, IonexModel
from givd.convert.inputs import (
    read_klobuchar_sets,
    read_map,
    read_orbits,
    read_single_frequency,
    read_sites,
)
from givd.formats.files import write_bytes
from givd.gnss.signals import parse_frequency_hz


def command(
    file: Annotated[Path, typer.Argument(help="RINEX 2, 3 or 4 observations, packed or not.")],
    orbits: Annotated[
        list[Path], typer.Option(help="An SP3 or RINEX navigation file. Repeat for more.")
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", help="The CSV of delays: .gz packs it, - prints it.")
    ],
    server: Annotated[
        str | None, typer.Option(metavar="URL", help="Start from this givd server's corrections.")
    ] = None,
    model: Annotated[str | None, typer.Option(help="The server's model. Default: its own.")] = None,
    ionex: Annotated[Path | None, typer.Option(help="Start from this IONEX map.")] = None,
    frequency: Annotated[
        str | None, typer.Option(help="A band, MHz or Hz. Default: L1, L5 or S, as in FILE.")
    ] = None,
    stations: Stations = None,
    plot: Annotated[Path | None, typer.Option(help="Also draw the delays, as a PNG.")] = None,
) -> None:
    """Estimate each ray's delay from one frequency, and flag plasma depletions.

    A ray starts from the first that answers: server, map, broadcast coefficients.
    """
    recording = read_single_frequency(file, parse_frequency_hz(frequency) if frequency else None)
    site = read_sites(stations).get(recording.station)
    ephemeris = read_orbits(orbits)
    notes = list(getattr(ephemeris, "notes", []))
    with ExitStack() as stack:
        starts = [server_start(stack.enter_context(Client(server)), model)] if server else []
        corrected = correct(recording, ephemeris, [*starts, *_files(ionex, orbits, notes)], site)
    write_bytes(output, corrected.csv())
    tell(*notes, *corrected.notes, corrected.summary())
    if plot:
        from givd.study.climatology.depletions import plot_delays  # Matplotlib is slow to import

        plot_delays(corrected, plot)


def _files(ionex: Path | None, orbits: list[Path], notes: list[str]) -> Iterator[Start]:
    if ionex:
        maps = read_map(ionex)
        notes += maps.notes
        yield map_start(IonexModel(maps))
    sets = read_klobuchar_sets(orbits, notes := list[str]())
    tell(*notes)
    yield from broadcast_starts(sets, BroadcastModel)
