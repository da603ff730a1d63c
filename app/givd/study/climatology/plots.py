"""A figure for each view of a station's TEC. Colours are safe for common colour blindness."""

import math
from collections.abc import Callable, Iterable, Iterator
from datetime import timedelta
from pathlib import Path
from typing import Any, cast

import numpy as np
import polars as pl
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.projections.polar import PolarAxes

from givd.errors import InputError
from givd.study.evaluation.plots import COLOURS, MARKERS
from givd.study.figures import Picture, days_of, mark_times
from givd.tec.statistics.local import ALL, MIN_DAYS_COMPARED, MIN_DAYS_JUDGED, SEASONS
from givd.tec.statistics.views import ViewTable
from givd.tec.vertical import MASK_DEG

FORMATS = (".png", ".svg", ".pdf")
MAX_NAMED = 42  # satellites in a legend; with more, it names their systems
MAX_SKY_LABELS = 80
DASHES = ("-", "--", ":", "-.", (0, (6, 1, 1, 1, 1, 1)), (0, (8, 3)))
STATES = {
    "quiet": ("#56B4E9", ""),
    "local": ("#E69F00", "//"),
    "regional": ("#D55E00", "xx"),
    "not_judged": ("#c8c8c8", ""),
}
VERTICAL = "Vertical TEC (TECU)"


def check_format(path: Path) -> None:
    if path.suffix.lower() not in FORMATS:
        raise InputError(f"a plot's name must end in one of {', '.join(FORMATS)}.", str(path))


def draw(answer: ViewTable, simulated: bool = False, timing: str = "") -> Figure:
    """`timing` says in the title whether the rows are final or real-time."""
    if answer.table.is_empty():
        raise InputError(
            f"{answer.station} has no data to plot. Check --start, --end and --satellites."
        )
    figure = Picture(11, 7)
    title = PLOTS[answer.question.view](figure, answer)
    notes = filter(None, [timing, "simulated data" * simulated, _describe_raw(answer)])
    figure.suptitle(f"{answer.station}: {title}" + "".join(f" ({n})" for n in notes), wrap=True)
    return figure


def _describe_raw(answer: ViewTable) -> str:
    table = answer.table
    if table["raw"].all() or not table["raw"].any():
        return "raw: biases not removed" * table["raw"].all()
    if "satellite" not in table.columns:
        return f"{table['raw'].sum()} of {len(table)} days raw"
    names = table.filter(pl.col("satellite") != ALL)
    raw, total = (own["satellite"].n_unique() for own in (names.filter("raw"), names))
    return f"{raw} of {total} satellites raw"


def _name(label: str, raw: bool) -> str:
    return label + " raw" * raw


def _tracks(answer: ViewTable) -> Iterator[tuple[pl.DataFrame, dict[str, Any]]]:
    """Each satellite's rows, with an empty row in every gap, and the style of its line."""
    step = timedelta(seconds=answer.question.step_s)
    tracks = answer.table.partition_by("satellite", "raw", as_dict=True)
    names = [_name(name if len(tracks) <= MAX_NAMED else name[0], raw) for name, raw in tracks]
    order = list(dict.fromkeys(names))
    for name, track in zip(names, tracks.values()):
        turn, colour = divmod(order.index(name), len(COLOURS))
        style = {"label": name, "color": COLOURS[colour], "linestyle": DASHES[turn % len(DASHES)]}
        # The dots show a mean that has no neighbour.
        yield track.upsample("time", every=step), style | {"linewidth": 1.1, "marker": ".", "ms": 2}


def _legend(figure: Figure, axes: Axes) -> None:
    handles, labels = axes.get_legend_handles_labels()
    named = dict(zip(labels, handles))
    figure.legend(
        named.values(),
        named.keys(),
        loc="outside right center",
        ncols=math.ceil(len(named) / 24),
        fontsize="small",
        frameon=False,
    )


def _against_time(figure: Figure, answer: ViewTable, panels: dict[str, pl.Expr]) -> list[Axes]:
    stack = list(figure.subplots(len(panels), sharex=True))
    for track, style in _tracks(answer):
        for axes, value in zip(stack, panels.values()):
            axes.plot(track["time"].to_numpy(), track.select(value).to_numpy(), **style)
    for axes, label in zip(stack, panels):
        axes.set_ylabel(label)
        axes.grid(alpha=0.3)
    _label_time(stack[-1], answer)
    _legend(figure, stack[0])
    return stack


def _label_time(axes: Axes, answer: ViewTable) -> None:
    zone, time_s = answer.question.zone, answer.table["time"].dt.epoch("s").to_numpy()
    mark_times(axes.xaxis, zone)
    axes.set_xlabel(f"Time ({zone}), {days_of(time_s.min(), time_s.max(), zone)}")


def _mean(figure: Figure, answer: ViewTable) -> str:
    figure.set_figheight(5)
    axes = figure.add_subplot()
    for (name,), track in answer.table.partition_by("satellite", as_dict=True).items():
        whole = track.upsample("time", every="1m")
        line = whole["time"].to_numpy(), whole["vtec_tecu"].to_numpy()
        if name == ALL:
            axes.plot(*line, color=COLOURS[1], lw=1.8, marker=".", ms=1, label="Mean", zorder=3)
        else:
            axes.plot(*line, color=COLOURS[0], lw=0.6, alpha=0.5, label="Each satellite")
    axes.set_ylabel(VERTICAL)
    axes.set_ylim(bottom=min(0, answer.table["vtec_tecu"].to_numpy().min()))
    axes.margins(x=0)
    axes.grid(alpha=0.3)
    _label_time(axes, answer)
    named = dict(zip(*reversed(axes.get_legend_handles_labels())))
    axes.legend(
        named.values(),
        named.keys(),
        loc="lower right",
        bbox_to_anchor=(1, 1),
        ncols=2,
        frameon=False,
    )
    return f"vertical TEC of each minute above {MASK_DEG:g}°"


def _series(figure: Figure, answer: ViewTable) -> str:
    panels = {"Slant TEC (TECU)": pl.col("stec_tecu"), VERTICAL: pl.col("vtec_tecu")}
    _against_time(figure, answer, panels)
    return f"{answer.question.step_s // 60}-minute means of TEC"


def _delay(figure: Figure, answer: ViewTable) -> str:
    figure.set_figheight(9)
    panels = {
        f"{band}, {label} (m)": value
        for band in ("L5", "S")
        for thin, thick in [(pl.col(f"{band.lower()}_{shell}_m") for shell in ("thin", "thick"))]
        for label, value in (("thin shell", thin), ("thick − thin", thick - thin))
    }
    _against_time(figure, answer, panels)
    return "vertical delay under the thin and the thick shell"


def _sky(figure: Figure, answer: ViewTable) -> str:
    figure.set_size_inches(9, 8)
    axes = cast(PolarAxes, figure.add_subplot(projection="polar"))
    axes.set_theta_zero_location("N")
    axes.set_theta_direction(-1)
    table = answer.table.with_columns(angle=pl.col("azimuth_deg").radians())
    dots = axes.scatter(
        table["angle"], table["elevation_deg"], 14, table["vtec_tecu"].to_numpy(), cmap="viridis"
    )
    ends = table.unique("satellite", keep="last", maintain_order=True)
    if len(ends) <= MAX_SKY_LABELS:
        box = {"facecolor": "white", "alpha": 0.7, "linewidth": 0, "pad": 0.5}
        for name, *place in ends.select("satellite", "angle", "elevation_deg").iter_rows():
            axes.annotate(name, tuple(place), (4, 3), textcoords="offset points", size=8, bbox=box)
    axes.set_ylim(90, 0)
    axes.set_yticks([60, 30], ["60°", "30°"])
    axes.set_rlabel_position(0)
    axes.set_thetagrids(range(0, 360, 45), ["N", "NE", "E", "SE", "S", "SW", "W", "NW"])
    axes.grid(alpha=0.4)
    figure.colorbar(dots, label=VERTICAL, shrink=0.7)
    return f"sky plot, {_date_range(table['time'].dt.date())} UTC"


def _date_range(days: pl.Series) -> str:
    return " to ".join(dict.fromkeys(str(day) for day in (days.min(), days.max())))


def _whole_day(curve: pl.DataFrame) -> pl.DataFrame:
    """A row for each hour, so that lines break where there are no data."""
    hours = pl.DataFrame({"local_hour": range(24)}).cast(curve["local_hour"].dtype)
    day = hours.join(curve, on="local_hour", how="left", maintain_order="left")
    return day.with_columns(middle=pl.col("local_hour") + 0.5)


def _mean_and_scatter(axes: Axes, curve: pl.DataFrame, label: str, style: int) -> None:
    day = _whole_day(curve)
    hour, mean, scatter = day.select("middle", "vtec_tecu", "vtec_scatter_tecu").to_numpy().T
    colour, days = COLOURS[style], curve["days"].to_numpy().max()
    label = f"{label}, {days} day{'s' * int(days != 1)}"
    axes.plot(hour, mean, color=colour, marker=MARKERS[style], ms=4, label=label, zorder=3)
    axes.fill_between(hour, mean - scatter, mean + scatter, color=colour, alpha=0.25, linewidth=0)


def _label_day(figure: Figure, panels: Iterable[Axes], answer: ViewTable) -> None:
    for axes in panels:
        axes.set(xlim=(0, 24), xticks=range(0, 25, 3))
        axes.grid(alpha=0.3)
        axes.legend(fontsize="small", frameon=False)
    figure.supxlabel(f"Local hour ({answer.question.zone})", size="medium")
    figure.supylabel(VERTICAL, size="medium")


def _monthly(figure: Figure, answer: ViewTable) -> str:
    months = answer.table.partition_by("month", "raw", as_dict=True)
    columns = min(math.ceil(math.sqrt(len(months))), 4)
    rows = math.ceil(len(months) / columns)
    figure.set_figheight(max(6, 2.6 * rows))
    panels: list[Axes] = []
    for (month, raw), table in sorted(months.items()):
        axes = figure.add_subplot(rows, columns, len(panels) + 1, sharey=next(iter(panels), None))
        panels.append(axes)
        curves = table.partition_by("satellite", as_dict=True)
        _mean_and_scatter(axes, curves.pop((ALL,)), _name(month, raw), 0)
        for day in map(_whole_day, curves.values()):
            axes.plot(day["middle"], day["vtec_tecu"], color="grey", linewidth=0.6, alpha=0.6)
    _label_day(figure, panels, answer)
    return "monthly mean, with its scatter from day to day; each satellite in grey"


def _seasons(figure: Figure, answer: ViewTable) -> str:
    axes = figure.add_subplot()
    together = answer.table.filter(satellite=ALL)
    for (season, raw), curve in together.partition_by("season", "raw", as_dict=True).items():
        style = list(SEASONS).index(season) + len(SEASONS) * raw
        _mean_and_scatter(axes, curve, _name(season, raw), style)
    _label_day(figure, [axes], answer)
    return "seasonal mean, with its scatter from day to day"


def _disturbed(figure: Figure, answer: ViewTable) -> str:
    level, departure = figure.subplots(2, sharex=True)
    for state, (colour, hatch) in STATES.items():
        if len(days := answer.table.filter(state=state)):
            label = f"{state.replace('_', ' ')} ({len(days)})"
            for axes, column in ((level, "vtec_tecu"), (departure, "departure_rms_tecu")):
                values = days["date"].to_numpy(), days[column].to_numpy()
                axes.bar(*values, color=colour, hatch=hatch, label=label)
    level.set_ylabel("Daily mean vertical TEC (TECU)")
    departure.set_ylabel("RMS departure from the month (TECU)")
    departure.set_ylim(bottom=0)
    span_days = np.ptp(answer.table["date"].to_physical().to_numpy())
    departure.xaxis.set_major_locator(dates.DayLocator(interval=int(span_days) // 8 + 1))  # type: ignore[no-untyped-call]
    departure.xaxis.set_major_formatter(dates.DateFormatter("%Y-%m-%d"))  # type: ignore[no-untyped-call]
    departure.set_xlabel(f"Local day ({answer.question.zone})")
    if "not_judged" in answer.table["state"]:
        note = (
            f"A departure needs {MIN_DAYS_COMPARED} days of a month, a verdict {MIN_DAYS_JUDGED}."
        )
        departure.set_title(note, size="small", loc="left")
    _legend(figure, level)
    return "each day against its month"


# Each draws on the figure, and returns its title.
PLOTS: dict[str, Callable[[Figure, ViewTable], str]] = {
    "series": _series,
    "monthly": _monthly,
    "seasons": _seasons,
    "delay": _delay,
    "sky": _sky,
    "disturbed": _disturbed,
    "mean": _mean,
}
