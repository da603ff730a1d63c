"""The delays of `givd correct`: every ray's flags, and the most depleted rays in detail."""

from pathlib import Path

import numpy as np
import polars as pl
from matplotlib import dates
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from givd.client.correct import Corrected
from givd.errors import InputError
from givd.gnss.arcs import arc_starts
from givd.tec.depletion import MAX_GAP_S

MAX_PANELS = 6
BLUE, VERMILION, GREY = "#0072B2", "#D55E00", "#c8c8c8"  # Okabe and Ito's


def plot_delays(corrected: Corrected, path: Path) -> None:
    rows = corrected.rows.sort("satellite", "time_s")
    time_s, satellite = rows["time_s"].to_numpy(), rows["satellite"].to_numpy()
    starts = arc_starts(time_s, satellite, max_gap_s=MAX_GAP_S)
    passes = rows.with_columns(number=np.cumsum(starts)).partition_by("number")
    # High rays first: a flag near the horizon is less reliable.
    score = (pl.col("depleted") * pl.col("elevation_deg") ** 2).sum()
    shown = sorted(passes, key=lambda own: (-own.select(score).item(), -len(own)))[:MAX_PANELS]
    figure = Figure(figsize=(12, 10), layout="constrained")
    day = corrected.rows["time"][len(rows) // 2].date()
    figure.suptitle(f"{corrected.station}, {day}: slant delay from one frequency")
    columns = min(len(shown), 2)
    grid = figure.add_gridspec(1 + -(-len(shown) // columns), columns)
    _draw_flags(figure.add_subplot(grid[0, :]), rows)
    for place, own in enumerate(shown):
        _draw_pass(figure.add_subplot(grid[1 + place // columns, place % columns]), own)
    figure.legend(*figure.axes[1].get_legend_handles_labels(), loc="outside lower center", ncols=4)
    for axes in figure.axes:
        axes.xaxis.set_major_formatter(dates.DateFormatter("%H:%M"))  # type: ignore[no-untyped-call]
    try:
        figure.savefig(path, dpi=110)
    except ValueError as error:
        raise InputError("name the plot .png, .svg or .pdf.", str(path)) from error


def _draw_flags(axes: Axes, rows: pl.DataFrame) -> None:
    for own, colour in ((rows, GREY), (rows.filter("depleted"), VERMILION)):
        axes.plot(own["time"], own["elevation_deg"], ".", color=colour, ms=1.5, rasterized=True)
    axes.set(title="All rays, with depletions marked (UTC)", ylabel="Elevation (°)", ylim=(0, 90))


def _draw_pass(axes: Axes, rows: pl.DataFrame) -> None:
    time, delay_m, sigma_m = (rows[name].to_numpy() for name in ("time", "delay_m", "sigma_m"))
    band_m = delay_m - sigma_m, delay_m + sigma_m
    axes.fill_between(time, *band_m, color=BLUE, alpha=0.15, lw=0, label="± sigma")
    axes.plot(time, rows["start_m"], "--", color="black", lw=1, label="Starting correction")
    axes.plot(time, delay_m, color=BLUE, lw=1, label="Filter")
    flagged_m = np.where(rows["depleted"], delay_m, np.nan)
    axes.plot(time, flagged_m, ".", color=VERMILION, ms=3, label="Depleted")
    title = f"{rows['satellite'][0]}, {rows['frequency_hz'][0] / 1e6:.7g} MHz"
    axes.set(title=title, ylabel="Delay (m)")
