"""`givd evaluate`: scores on sites that the models never saw."""

import json
import math
import os
from pathlib import Path
from typing import Annotated

import typer
from typer import Option

from givd.cli.options import (
    Biases,
    Date,
    DownloadFolder,
    FilesUnlessNetwork,
    Levelling,
    NetworkFile,
    Orbits,
    Station,
    Stations,
    Systems,
    Verbose,
    Week,
    fetch_span,
    network_times_s,
    progress_bar,
    read_files,
    read_options,
    tell,
)
from givd.errors import InputError
from givd.formats.files import write_bytes
from givd.gnss.region import choose_region
from givd.gnss.timescales import DAY_S
from givd.models.settings import ModelSettings
from givd.service.published_biases import read_priors
from givd.study.evaluation import Options, evaluate
from givd.study.evaluation.arguments import instant_s, listed, read_truth
from givd.study.evaluation.comparisons import read_comparisons
from givd.study.evaluation.ray_tables import write_rays
from givd.study.evaluation.tables import as_text


def command(
    files: FilesUnlessNetwork = None,
    hold_out: Annotated[str | None, Option(help="Stations to leave out in turn: A,B,C.")] = None,
    truth: Annotated[Path | None, Option(help="A CSV of rays with their true slant TEC.")] = None,
    orbits: Orbits = None,
    biases: Biases = None,
    stations: Stations = None,
    systems: Systems = None,
    station: Station = None,
    week: Week = None,
    date: Date = None,
    models: Annotated[
        str | None, Option(help="Models to score. Default: all but final, which uses hindsight.")
    ] = None,
    compare: Annotated[
        list[Path] | None,
        Option(help="An IONEX map, navigation file or CSV of predictions. Repeat for more."),
    ] = None,
    start: Annotated[
        str | None,
        Option(
            help="Score from this UTC time, or HH:MM. --network fetches from the start of "
            "its day, or of the day in which --warm-up begins."
        ),
    ] = None,
    end: Annotated[str | None, Option(help="Score until this UTC time, or HH:MM.")] = None,
    warm_up: Annotated[
        float | None, Option(help="Seconds of fits before --start; all the data by default.")
    ] = None,
    mask: Annotated[float, Option(help="Score rays above this elevation, in degrees.")] = 15.0,
    step: Annotated[float, Option(help="Score one ray of each arc every so many seconds.")] = 60,
    sweep: Annotated[
        list[str] | None, Option(help="Vary degree, interval, mask or shell. Repeat for more.")
    ] = None,
    jobs: Annotated[int | None, Option(help="Processes; one for each core by default.")] = None,
    rays_out: Annotated[Path | None, Option(help="Write the scored rays to this CSV.")] = None,
    report: Annotated[Path | None, Option(help="Write a page with plots into this folder.")] = None,
    as_json: Annotated[bool, Option("--json", help="Print every figure as JSON.")] = False,
    levelling: Levelling = "live",
    verbose: Verbose = False,
    network: NetworkFile = None,
    downloads: DownloadFolder = None,
) -> None:
    """Score the models on sites that they never saw. Needs no server."""
    times_s, span = network_times_s(files, network, start, end), None
    settings, exact = ModelSettings.load(), read_truth(truth, hold_out)
    outside = read_comparisons(compare or ())
    reading = read_options(systems, station, week, date, levelling)
    if network and times_s:
        start_s, end_s = times_s
        if end_s <= start_s or not 0 <= (warm_up or 0) < math.inf:
            raise InputError("--end must be after --start, and --warm-up finite and not negative.")
        first_day_s = (start_s - (warm_up or 0)) // DAY_S * DAY_S
        span = fetch_span(network, first_day_s, end_s, downloads, verbose)
    converted = read_files(
        files or [],
        orbits,
        biases,
        stations,
        options=reading,
        keep_going=bool(span),
        verbose=verbose,
        span=span,
    )
    if "region" not in settings.model_fields_set:
        region = choose_region(converted.sites.values())
        settings = settings.model_copy(update={"region": region})
    options = Options(
        models=listed((models or "").lower()),
        start_s=instant_s(start, converted.observations, -math.inf),
        end_s=instant_s(end, converted.observations, math.inf),
        warm_up_s=math.inf if warm_up is None else warm_up,
        mask_deg=mask,
        step_s=step,
        sweeps=listed(",".join(sweep or ()).lower()),
        jobs=(os.cpu_count() or 1) if jobs is None else jobs,
        survey=report is not None,
    )
    result = evaluate(
        converted.observations,
        converted.sites,
        options,
        hold_out=listed((hold_out or "").upper()),
        truth=exact,
        settings=settings,
        compare=outside,
        progress=progress_bar,
        published=[
            b
            for prior in read_priors(converted.inputs.biases, converted.inputs.orbits)
            for b in prior.biases
        ],
    )
    typer.echo(json.dumps(result.document(), indent=2) if as_json else as_text(result))
    if rays_out:
        write_bytes(rays_out, write_rays(result.targets))
    if report:
        from givd.study.evaluation.report import write_report  # Matplotlib is slow to import

        tell(f"Wrote {write_report(result, report)}")
    converted.require_all_files()
    if span:
        span.require_no_failures()
