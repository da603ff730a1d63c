"""`givd export`: any product as a file."""

from pathlib import Path
from typing import Annotated

import typer

from givd.formats.packing import packing_for
from givd.gnss.signals import parse_frequency_hz
from givd.service.exports.kinds import parse_instant_s
from givd.service.exports.orders import EXPORTS, Order, export
from givd.service.settings import Settings


def _instant_s(text: str | None) -> float | None:
    return None if text is None else parse_instant_s(text)


def command(
    product: Annotated[str, typer.Argument(metavar="FORMAT", help=", ".join(EXPORTS) + ".")],
    output: Annotated[
        Path | None,
        typer.Option(
            "--output", "-o", help="Packed if .gz, .bz2, .Z or .zip. Standard output, if left out."
        ),
    ] = None,
    at: Annotated[
        str | None, typer.Option(help="A UTC instant, such as 2024-03-21T06:00. Now, if left out.")
    ] = None,
    start: Annotated[str | None, typer.Option(help="Of a file's span; else 00:00 UTC.")] = None,
    end: Annotated[str | None, typer.Option(help="Of a file's span; else 24:00, or now.")] = None,
    model: Annotated[str | None, typer.Option(help="The model to take values from.")] = None,
    interval: Annotated[int | None, typer.Option(help="Seconds between maps or cycles.")] = None,
    resolution: Annotated[float | None, typer.Option(help="Of a map, in degrees.")] = None,
    version: Annotated[int | None, typer.Option(help="Of RINEX: 3 or 4.")] = None,
    frequency: Annotated[
        str | None, typer.Option(help="Of the grid: a band, MHz or hertz.")
    ] = None,
    message: Annotated[str | None, typer.Option(help="Only this type of frame.")] = None,
    from_ionex: Annotated[
        Path | None, typer.Option(help="For rinex-nav: fit this map, and read no database.")
    ] = None,
    form: Annotated[
        str | None, typer.Option("--format", help="json, csv, geojson or bytes; else by extension.")
    ] = None,
    layers: Annotated[int | None, typer.Option(help="Of ssr: 2, the default, or 1.")] = None,
) -> None:
    """Write any product as a file, from the fits in the database."""
    frequency_hz = None if frequency is None else parse_frequency_hz(frequency)
    times_s = _instant_s(at), _instant_s(start), _instant_s(end)
    order = Order(
        *times_s, model, interval, resolution, version, frequency_hz, message, from_ionex, layers
    )
    extension, pack = packing_for(output or Path("-"))
    content = export(Settings.load(), product.lower(), order, form, extension)
    if output is None or str(output) == "-":
        typer.echo(content, nl=False)
    else:
        output.write_bytes(pack(content))
