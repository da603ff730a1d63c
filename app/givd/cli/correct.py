"""`givd correct`: a single-frequency receiver's delays, through plasma depletions."""

from collections.abc import Iterator
from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Literal

import typer

from givd.cli.options import Stations, tell
from givd.client import Client
from givd.client.correct import Start, broadcast_starts, correct, map_start, server_start
from givd.client.outside import BroadcastModel, IonexModel
from givd.client.rinex import correct_rinex
from givd.convert.inputs import (
    read_klobuchar_sets,
    read_map,
    read_orbits,
    read_rinex_text,
    read_sites,
)
from givd.errors import InputError, about
from givd.formats.files import write_bytes
from givd.formats.packing import packing_for
from givd.formats.rinex.observations import parse_single_frequency
from givd.formats.rinex.rewriting import ObservationFile, write_rinex
from givd.gnss.signals import parse_frequency_hz


def command(
    file: Annotated[Path, typer.Argument(help="RINEX 2, 3 or 4 observations, packed or not.")],
    orbits: Annotated[
        list[Path], typer.Option(help="An SP3 or RINEX navigation file. Repeat for more.")
    ],
    output: Annotated[
        Path | None,
        typer.Option("--output", "-o", help="The CSV of delays: .gz packs it, - prints it."),
    ] = None,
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
    rinex: Annotated[
        Path | None,
        typer.Option(help="Write FILE here with the ionosphere taken out of code and carrier."),
    ] = None,
    uncorrected: Annotated[
        Literal["drop", "leave"],
        typer.Option(help="With --rinex: what becomes of a ray that has no correction."),
    ] = "drop",
    remove: Annotated[
        Literal["filter", "start"],
        typer.Option(
            help="With --rinex: the filter's delay, which follows depletions, or the starting "
            "correction's, which needs no carrier and adds no code noise to it."
        ),
    ] = "filter",
) -> None:
    """Estimate each ray's delay from one frequency, and flag plasma depletions.

    A ray starts from the first that answers: server, map, broadcast coefficients.
    With --rinex, any positioning program can use the result.
    """
    _check_outputs([output, rinex, plot], [file, *orbits, ionex, stations])
    text, sites = read_rinex_text(file), read_sites(stations)
    original = ObservationFile(text, str(file)) if rinex else None
    recording = None
    if output or plot or remove == "filter":
        frequency_hz = parse_frequency_hz(frequency) if frequency else None
        recording = parse_single_frequency(text, str(file), frequency_hz)
    ephemeris = read_orbits(orbits)
    notes, corrected = list(getattr(ephemeris, "notes", [])), None
    with ExitStack() as stack:
        starts = [server_start(stack.enter_context(Client(server)), model)] if server else []
        starts += _files(ionex, orbits, notes)
        if recording:
            corrected = correct(recording, ephemeris, starts, sites.get(recording.station))
            notes += [*corrected.notes, corrected.summary()]
        if rinex and original:
            site, filtered = sites.get(original.header.station), None
            if remove == "filter":
                filtered = corrected
            done = correct_rinex(original, ephemeris, starts, site, filtered, uncorrected == "drop")
            write_rinex(rinex, done.data)
            notes += [about(file, note) for note in original.notes] + done.notes
    if output and corrected:
        write_bytes(output, corrected.csv())
    tell(*dict.fromkeys(notes))
    if plot and corrected:
        from givd.study.climatology.depletions import plot_delays  # Matplotlib is slow to import

        plot_delays(corrected, plot)


def _check_outputs(outputs: list[Path | None], inputs: list[Path | None]) -> None:
    if not (named := [path for path in outputs if path]):
        raise InputError("there is nothing to write. Give -o, --rinex or --plot.")
    for at, path in enumerate(named):
        packing_for(path)
        if not path.parent.is_dir():
            raise InputError("there is no such folder.", str(path.parent))
        if any(other and _is_same_file(path, other) for other in inputs):
            raise InputError("this is an input, and is never overwritten. Name another.", str(path))
        if any(_is_same_file(path, other) for other in named[:at]):
            raise InputError("two outputs have this name. Give each its own.", str(path))


def _is_same_file(one: Path, other: Path) -> bool:
    both_exist = one.exists() and other.exists()
    return one.samefile(other) if both_exist else one.resolve() == other.resolve()


def _files(ionex: Path | None, orbits: list[Path], notes: list[str]) -> Iterator[Start]:
    if ionex:
        maps = read_map(ionex)
        notes += maps.notes
        yield map_start(IonexModel(maps))
    sets = read_klobuchar_sets(orbits, notes := list[str]())
    tell(*notes)
    yield from broadcast_starts(sets, BroadcastModel)
