"""`givd plot`: maps, code biases, and one station's statistics."""

from datetime import UTC
from pathlib import Path
from typing import Annotated

import numpy as np
import typer

from givd.cli.options import (
    Biases,
    Date,
    Jobs,
    Orbits,
    Stations,
    Systems,
    Verbose,
    Week,
    read_files,
    read_options,
    tell,
)
from givd.convert.inputs import read_sites
from givd.errors import InputError
from givd.formats.files import check_csv_name, write_atomically, write_bytes
from givd.service.exports.kinds import parse_instant_s
from givd.service.settings import Settings
from givd.study.climatology import sources
from givd.study.climatology.biases import draw_history, read_history
from givd.study.climatology.plots import check_format, draw
from givd.study.figures import Provenance, save
from givd.study.maps.animation import animate
from givd.study.maps.plots import draw_maps, draw_section, usual_epochs_s
from givd.study.maps.series import FIELDS, MapSeries, open_datasets, parse_fields
from givd.tec.statistics.local import parse_zone
from givd.tec.statistics.views import (
    ALL_VIEWS,
    DEFAULT_CUTOFF_S,
    STEPS_S,
    Question,
    choose_station,
    parse_satellites,
)

LOCAL = "local"
MAP_KINDS = ("map", "animation", "section")
KINDS = (*ALL_VIEWS, *MAP_KINDS, "biases")


def command(
    kind: Annotated[str, typer.Argument(help=", ".join(KINDS) + ".")],
    output: Annotated[
        Path,
        typer.Option("--output", "-o", help="A .png, .svg or .pdf file; .gif for an animation."),
    ],
    files: Annotated[
        list[Path] | None,
        typer.Argument(
            help="The folder of `givd reprocess`; or NetCDF for maps, Bias-SINEX for biases, and "
            "for a station anything `givd stec` reads. Else a station's stored data."
        ),
    ] = None,
    station: Annotated[
        str | None,
        typer.Option(help="The station to plot, or the name for the files' one station."),
    ] = None,
    start: Annotated[str | None, typer.Option(help="A UTC instant, such as 2024-03-21.")] = None,
    end: Annotated[str | None, typer.Option(help="The first UTC instant to leave out.")] = None,
    satellites: Annotated[str | None, typer.Option(help="Such as I02,I03 or G.")] = None,
    step: Annotated[
        int, typer.Option(help="Seconds: 600, 900, 1800 or 3600; any between frames.")
    ] = STEPS_S[0],
    cutoff: Annotated[
        int, typer.Option(help="The low-pass filter's period in seconds; 0 is off.")
    ] = DEFAULT_CUTOFF_S,
    zone: Annotated[
        str, typer.Option(help="Such as UTC, IST, -03:00 or Asia/Tokyo; local is solar time.")
    ] = LOCAL,
    csv: Annotated[
        Path | None, typer.Option(help="Also write a station's numbers, or the biases, here.")
    ] = None,
    orbits: Orbits = None,
    biases: Biases = None,
    stations: Stations = None,
    systems: Systems = None,
    week: Week = None,
    date: Date = None,
    jobs: Jobs = None,
    verbose: Verbose = False,
    field: Annotated[
        str | None, typer.Option(help=f"Of maps, any of {','.join(FIELDS)}. Default: vtec.")
    ] = None,
    at: Annotated[
        list[str] | None,
        typer.Option(help="A map's UTC instant. Repeat for more. Default: six over the span."),
    ] = None,
    longitude: Annotated[
        float | None, typer.Option(help="A section's, in degrees east. Default: the stations'.")
    ] = None,
    top: Annotated[
        float | None, typer.Option(help="The top of the colour scale, for one field.")
    ] = None,
) -> None:
    """Plot maps, animations, sections and biases, or a station's TEC curves and statistics."""
    kind = kind.lower()
    given = {"--field": field, "--top": top, "--at": at or None, "--longitude": longitude}
    _check(kind, output, given | {"--csv": csv, "--station": station, "--satellites": satellites})
    if csv:
        check_csv_name(csv)
    chosen_zone = None if zone.strip().lower() == LOCAL else parse_zone(zone)
    start_s, end_s = (None if text is None else parse_instant_s(text) for text in (start, end))
    station, wanted = station and station.upper(), parse_satellites(satellites)
    if kind in MAP_KINDS:
        fields = parse_fields(field or "vtec", top)
        with open_datasets(files or []) as datasets:
            series = MapSeries(datasets)
            series.sites |= read_sites(stations)
            time_s = series.between(start_s, end_s)
            if kind == "animation":
                write_atomically(output, animate(series, time_s, fields, step, chosen_zone, top))
            elif kind == "section":
                save(draw_section(series, time_s, fields, longitude, chosen_zone, top), output)
            else:
                asked_s = np.array([series.nearest(parse_instant_s(text)) for text in at or ()])
                time_s = asked_s if at else usual_epochs_s(time_s)
                save(draw_maps(series, time_s, fields, chosen_zone, top), output)
    elif kind == "biases":
        history = read_history(files or [], station, wanted, start_s, end_s)
        save(draw_history(history, chosen_zone or UTC), output)
        if csv:
            write_bytes(csv, history.csv())
    else:
        question = Question(kind, step, cutoff, chosen_zone or UTC, wanted)
        settings, is_local = Settings.load(), chosen_zone is None
        if final := sources.final_row_files(files or []):
            answer = sources.from_final_rows(final, station, question, start_s, end_s, is_local)
            provenance = sources.final_provenance(final)
        elif files:
            options = read_options(systems, station, week, date)
            converted = read_files(
                files, orbits, biases, stations, options=options, verbose=verbose, jobs=jobs
            )
            rows = sources.within(converted.observations, start_s, end_s)
            station = choose_station(rows.station_names(), station)
            if is_local:
                question = sources.in_local_time(question, converted.sites.get(station))
            if is_local and station not in converted.sites:
                tell(f"Times are UTC: {station} has no position. Give --stations or --zone.")
            answer = sources.from_files(rows, station, question, start_s, end_s)
            provenance = Provenance(sources.timing_of(converted), settings.simulated)
        else:
            answer = sources.from_database(settings, station, question, start_s, end_s, is_local)
            provenance = Provenance("rows as the server received them", settings.simulated)
        save(draw(answer, provenance.simulated, provenance.timing), output)
        if csv:
            write_bytes(csv, answer.csv(simulated=provenance.simulated))
    tell(f"Wrote {output}.")


_KINDS_OF_OPTION = {
    **dict.fromkeys(("--field", "--top"), MAP_KINDS),
    "--at": ("map",),
    "--longitude": ("section",),
    **dict.fromkeys(("--csv", "--station", "--satellites"), (*ALL_VIEWS, "biases")),
}


def _check(kind: str, output: Path, options: dict[str, object]) -> None:
    if kind not in KINDS:
        raise InputError(f"{kind[:40]!r} is not one of {', '.join(KINDS)}.")
    if kind != "animation":
        check_format(output)
    elif output.suffix.lower() != ".gif":
        raise InputError("an animation's name must end in .gif.", str(output))
    if not output.parent.is_dir():
        raise InputError("no such folder.", str(output.parent))
    for name, kinds in _KINDS_OF_OPTION.items():
        if options[name] is not None and kind not in kinds:
            raise InputError(f"{name} is not for {kind}, but for {', '.join(kinds)}.")
