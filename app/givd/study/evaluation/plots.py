"""The report's figures. Every palette can be read with any common colour blindness."""

from collections.abc import Callable, Iterator, Mapping
from itertools import cycle
from typing import NamedTuple

import numpy as np
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import LogNorm, Normalize, SymLogNorm
from matplotlib.figure import Figure
from matplotlib.ticker import LogLocator, SymmetricalLogLocator

from givd.gnss.arrays import Floats
from givd.gnss.geometry import wrap_longitude_deg
from givd.gnss.mapping import ThinShell
from givd.gnss.timescales import format_time
from givd.study.evaluation.result import HINDSIGHT, Evaluation, Survey
from givd.study.evaluation.tables import BREAKDOWNS, percent

# Okabe and Ito's colours; markers tell the lines apart as well.
COLOURS = ("#0072B2", "#D55E00", "#009E73", "#CC79A7", "#E69F00", "#56B4E9", "#000000")
MARKERS = "osD^vPX*"
NO_DATA = "#c8c8c8"
COLUMNS = 3
CELL_DEG = 1.0
TIME_CELLS = 72


class _Colours(NamedTuple):
    label: str
    palette: str
    scale: Normalize


def figures(result: Evaluation) -> Iterator[tuple[str, Figure]]:
    """Each figure with its caption, one at a time."""
    for by in ("elevation (°)", "local time (h)"):
        yield f"RMS error by {by}, on the common rays.", _lines(result, by)
    errors = {
        name: prediction.stec_tecu - result.targets.stec_tecu
        for name, prediction in result.predictions.items()
        if prediction.ok.any()
    }
    bounded = {
        n: e for n, e in errors.items() if np.isfinite(result.predictions[n].bound_tecu).any()
    }
    if bounded:
        yield "Error against bound. Above the line, the bound fails.", _bounds(result, bounded)
    if survey := result.survey:
        yield from _pictures(result, survey)
        yield from _error_fields(result, survey, errors)


def _label(result: Evaluation, name: str) -> str:
    return name + f" ({HINDSIGHT})" * (result.timing.get(name) == HINDSIGHT)


def _panels(
    result: Evaluation,
    values: Mapping[str, Floats],
    draw: Callable[[Axes, str], ScalarMappable],
    x_label: str,
    y_label: str,
    colour_label: str,
) -> Figure:
    """A panel for each model, with one colour scale."""
    columns = min(len(values), COLUMNS)
    rows = -(-len(values) // columns)
    figure = Figure(figsize=(1.2 + 3.6 * columns, 0.4 + 3.1 * rows), layout="constrained")
    panels = [figure.add_subplot(rows, columns, i + 1) for i in range(len(values))]
    for axes, name in zip(panels, values):
        axes.set_title(_label(result, name), parse_math=False)
        axes.set_xlabel(x_label)
        drawn = draw(axes, name)
    for axes in panels[::columns]:
        axes.set_ylabel(y_label)
    bar = figure.colorbar(drawn, ax=panels, label=colour_label, aspect=20 * rows, format="%g")
    if isinstance(drawn.norm, LogNorm):
        bar.locator = LogLocator(subs=(1, 2, 5))
    elif isinstance(drawn.norm, SymLogNorm):
        bar.locator = SymmetricalLogLocator(subs=(1, 3), linthresh=drawn.norm.linthresh, base=10)
    return figure


def _lines(result: Evaluation, by: str) -> Figure:
    figure = Figure(figsize=(12, max(3.8, 0.25 * len(result.scores))), layout="constrained")
    for axes, kind in zip(figure.subplots(1, 2, sharey=True), ("Slant", "dSTEC")):
        lines = []
        for scores, colour, marker in zip(result.scores.values(), cycle(COLOURS), cycle(MARKERS)):
            groups = BREAKDOWNS[by](scores)
            values = [getattr(s.common, f"{kind.lower()}_rms_tecu") for s in groups.values()]
            lines += axes.plot(list(groups), np.array(values, float), color=colour, marker=marker)
        axes.set(xlabel=by.capitalize(), ylabel=f"{kind} RMS error (TECU)")
        axes.grid(alpha=0.3)
    axes.set_ylim(bottom=0)
    labels = [_label(result, name) for name in result.scores]
    legend = figure.legend(lines, labels, loc="outside right upper", frameon=False)
    for text in legend.get_texts():
        text.set_parse_math(False)
    return figure


def _bounds(result: Evaluation, errors: Mapping[str, Floats]) -> Figure:
    bounds = {name: result.predictions[name].bound_tecu for name in errors}
    greatest = max(np.nanmax(np.fmax(bounds[name], np.abs(errors[name]))) for name in errors)
    edges = np.geomspace(0.1, max(1.2 * greatest, 1), 60)
    scale = LogNorm(1, max(len(result.targets) / 100, 10))

    def draw(axes: Axes, name: str) -> ScalarMappable:
        known = np.isfinite(bounds[name])
        error, bound = (np.maximum(np.abs(c[name][known]), edges[0]) for c in (errors, bounds))
        count = np.histogram2d(error, bound, (edges, edges))[0]
        axes.plot(edges, edges, color=COLOURS[1])
        axes.set(xscale="log", yscale="log")
        held = percent(result.scores[name].overall.own.within_bound)
        axes.text(0.03, 0.93, f"{held} % within", transform=axes.transAxes)
        return axes.pcolormesh(edges, edges, np.ma.masked_equal(count, 0), norm=scale)

    return _panels(result, errors, draw, "Bound (TECU)", "Size of slant error (TECU)", "Rays")


def _pictures(result: Evaluation, survey: Survey) -> Iterator[tuple[str, Figure]]:
    split = {n: survey.split(v) for n, v in result.surveyed_tecu.items() if np.isfinite(v).any()}
    if not split:
        return
    maps, sections = ({name: both[i] for name, both in split.items()} for i in (0, 1))
    scale = Normalize(0, _upper(result.surveyed_tecu))
    without = f" Fitted without {', '.join(result.left_out[0])}." if result.left_out else ""
    colours = _Colours("Vertical TEC (TECU)", "viridis", scale)
    yield (
        f"The models at {format_time(survey.map_time_s)}. Triangles are stations, stars are "
        f"scored sites, and grey is no answer.{without}",
        _maps(result, survey, survey.longitude_deg, survey.latitude_deg, maps, colours),
    )
    yield (
        f"The models along longitude {survey.section_longitude_deg:g}°.{without}",
        _sections(result, survey.section_time_s, survey.latitude_deg, sections, colours),
    )


def _error_fields(
    result: Evaluation, survey: Survey, errors: Mapping[str, Floats]
) -> Iterator[tuple[str, Figure]]:
    rays, height_km = result.targets.rays, ThinShell().height_km
    latitude_deg, longitude_deg = rays.pierce_points_deg(height_km)
    longitude_deg = _unwrapped(longitude_deg, survey)
    north, east = _edges(latitude_deg), _edges(longitude_deg)
    times_s = np.linspace(rays.time_s.min(), rays.time_s.max() + 1, TIME_CELLS + 1)

    def cell_means(values: Floats, across: Floats, edges: Floats) -> Floats:
        ok = np.isfinite(values)
        total, count = (
            np.histogram2d(latitude_deg[ok], across[ok], (north, edges), weights=weights)[0]
            for weights in (values[ok], None)
        )
        return total / np.where(count > 0, count, np.nan)

    maps = {name: np.sqrt(cell_means(e**2, longitude_deg, east)) for name, e in errors.items()}
    # Logarithmic, because one scale serves models whose errors differ tenfold.
    scale: Normalize = LogNorm(_upper(maps) / 100, _upper(maps))
    colours = _Colours("Slant RMS error (TECU)", "cividis", scale)
    yield (
        f"Each model's error, by where its rays cross {height_km:g} km.",
        _maps(result, survey, east, north, maps, colours),
    )
    sections = {name: cell_means(e, rays.time_s, times_s) for name, e in errors.items()}
    top_tecu = _upper(sections)
    scale = SymLogNorm(10 ** np.floor(np.log10(top_tecu / 3)), vmin=-top_tecu, vmax=top_tecu)
    colours = _Colours("Mean slant error (TECU)", "RdBu_r", scale)
    yield (
        "Model minus truth, by the latitude of the pierce point and time.",
        _sections(result, times_s, north, sections, colours),
    )


def _maps(
    result: Evaluation,
    survey: Survey,
    east_deg: Floats,
    north_deg: Floats,
    fields: Mapping[str, Floats],
    colours: _Colours,
) -> Figure:
    rays = result.targets.rays
    stations = np.array([(s.longitude_deg, s.latitude_deg) for s in result.stations.values()])
    scored = np.unique(np.column_stack([rays.longitude_deg, rays.latitude_deg]).round(1), axis=0)

    def draw(axes: Axes, name: str) -> ScalarMappable:
        mesh = axes.pcolormesh(
            east_deg, north_deg, fields[name], cmap=colours.palette, norm=colours.scale
        )
        axes.set(facecolor=NO_DATA, xlim=axes.get_xlim(), ylim=axes.get_ylim())
        for places, marker, size in ((stations, "^", 5), (scored, "*", 11)):
            x, y = _unwrapped(places[:, 0], survey), places[:, 1]
            axes.plot(x, y, marker, color="white", mec="black", mew=0.6, ms=size)
        return mesh

    return _panels(result, fields, draw, "Longitude (°)", "Latitude (°)", colours.label)


def _sections(
    result: Evaluation,
    time_s: Floats,
    north_deg: Floats,
    fields: Mapping[str, Floats],
    colours: _Colours,
) -> Figure:
    times = (1000 * time_s).astype("datetime64[ms]")

    def draw(axes: Axes, name: str) -> ScalarMappable:
        ticks = dates.AutoDateLocator(minticks=3, maxticks=7)  # type: ignore[no-untyped-call]
        wording = dates.ConciseDateFormatter(ticks, show_offset=False)  # type: ignore[no-untyped-call]
        axes.xaxis.set(major_locator=ticks, major_formatter=wording)
        axes.set_facecolor(NO_DATA)
        return axes.pcolormesh(
            times, north_deg, fields[name], cmap=colours.palette, norm=colours.scale
        )

    return _panels(result, fields, draw, "Time (UTC)", "Latitude (°)", colours.label)


def _unwrapped(longitude_deg: Floats, survey: Survey) -> Floats:
    middle_deg = float(survey.longitude_deg.mean())
    return middle_deg + wrap_longitude_deg(longitude_deg - middle_deg)


def _edges(values_deg: Floats) -> Floats:
    return CELL_DEG * np.arange(values_deg.min() // CELL_DEG, values_deg.max() // CELL_DEG + 2)


def _upper(fields: Mapping[str, Floats]) -> float:
    """The top of a colour scale, which a few extreme cells do not stretch."""
    sizes = np.abs(np.concatenate([field.ravel() for field in fields.values()]))
    return max(float(np.nanpercentile(sizes, 99)), 0.1)
