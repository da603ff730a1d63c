"""The history of code biases, from Bias-SINEX files."""

import math
from collections.abc import Sequence
from datetime import UTC, tzinfo
from itertools import cycle
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from givd.errors import InputError
from givd.formats.files import read_bytes
from givd.formats.products.bias_sinex import AGENCY, parse_bias_sinex
from givd.formats.tables.frames import frame_csv
from givd.gnss.arrays import Floats
from givd.gnss.signals import SYSTEM_NAMES
from givd.gnss.timescales import gps_to_utc_s
from givd.study.evaluation.plots import COLOURS
from givd.study.figures import (
    FINAL,
    REAL_TIME,
    Picture,
    Provenance,
    date_numbers,
    days_of,
    files_among,
    mark_times,
)
from givd.tec.table import utc_times

MAX_STATIONS = 12
_OWNER = ("station", "satellite", "signals")


class BiasHistory(NamedTuple):
    table: pl.DataFrame  # `station` is empty for a satellite's bias
    provenance: Provenance

    def csv(self) -> bytes:
        times = {end: utc_times(self.table[f"{end}_s"].to_numpy()) for end in ("start", "end")}
        marks = {
            "product": pl.lit(self.provenance.timing),
            "simulated": pl.lit(self.provenance.simulated),
        }
        station = pl.col("station").replace("", None)
        return frame_csv(
            self.table.select(station, *_OWNER[1:], "dcb_ns", "sigma_ns", **times, **marks)
        )


def read_history(
    paths: Sequence[Path],
    station: str | None = None,
    satellites: Sequence[str] = (),
    start_s: float | None = None,
    end_s: float | None = None,
) -> BiasHistory:
    """Of one receiver or all, and of the satellites. `satellites` holds names or system letters."""
    tables, marks = [], []
    owner, satellite = pl.col("station"), pl.col("satellite")
    names = set[str]()
    for path in files_among(paths, "*.[Bb][Ii][Aa]*", "Bias-SINEX file"):
        data = read_bytes(path)
        table = _table(data, str(path))
        names.update(table["station"])
        tables.append(table.filter(owner.is_in(["", station])) if station else table)
        marks.append((path, _provenance(data)))
    if station and station not in names:
        known = ", ".join(sorted(names - {""})[:20]) or "no receiver's"
        raise InputError(f"the files have no bias of {station}; they hold {known}.")
    table = pl.concat(tables).filter(
        pl.col("end_s") > (start_s or -math.inf), pl.col("start_s") < (end_s or math.inf)
    )
    if satellites:
        systems = [name[0] for name in satellites]
        of_system = satellite.str.head(1).is_in(satellites) | satellite.is_in(systems)
        table = table.filter(satellite.is_in(satellites) | of_system)
    if table.is_empty():
        raise InputError("there is no bias to plot. Check --start, --end and --satellites.")
    table = table.unique([*_OWNER, "start_s"], keep="first").sort(*_OWNER, "start_s")
    return BiasHistory(table, Provenance.shared_by(marks))


def _table(data: bytes, source: str) -> pl.DataFrame:
    if not data.lstrip().startswith(b"%=BIA"):
        raise InputError("this is not a Bias-SINEX file.", source)
    rows = [
        (b.station, b.satellite, signals, b.value_ns, b.sigma_ns, b.start_s, b.end_s)
        for b in parse_bias_sinex(data, source)
        for signals in [f"{b.first}-{b.second}".rstrip("-")]
        if math.isfinite(b.end_s - b.start_s)
    ]
    numbers = ("dcb_ns", "sigma_ns", "start_s", "end_s")
    schema = {**dict.fromkeys(_OWNER, pl.String), **dict.fromkeys(numbers, pl.Float64)}
    table = pl.DataFrame(rows, schema, orient="row")
    return table.with_columns(pl.Series(n, gps_to_utc_s(table[n].to_numpy())) for n in numbers[2:])


def _provenance(data: bytes) -> Provenance:
    header = data.partition(b"+BIAS/SOLUTION")[0].decode("ascii", "replace").lstrip()
    if (agency := header[11:14]) != AGENCY:
        return Provenance(f"as published by {agency}")
    return Provenance(FINAL if "FINAL" in header else REAL_TIME, "SIMULATED" in header)


def draw_history(history: BiasHistory, zone: tzinfo = UTC) -> Picture:
    """A panel for each receiver, and one for the satellites.

    Biases differ by tens of nanoseconds and move by tenths, so each is drawn from its own median.
    """
    table = history.table.with_columns(
        median_ns=pl.col("dcb_ns").median().over(_OWNER), system=pl.col("satellite").str.head(1)
    )
    receivers = table.filter(pl.col("station") != "").partition_by("station", as_dict=True)
    if len(receivers) > MAX_STATIONS:
        raise InputError(f"the files hold {len(receivers)} stations. Choose one with --station.")
    satellites = table.filter(station="")
    count = len(receivers) + bool(len(satellites))
    figure = Picture(11, 1.2 + 2.0 * count)
    stack = figure.subplots(count, sharex=True, squeeze=False)[:, 0]
    for axes, ((station,), own) in zip(stack, receivers.items()):
        _draw_receiver(axes, own)
        axes.set_title(f"Receiver {station}", loc="left", size="medium", parse_math=False)
    if len(satellites):
        _draw_satellites(stack[-1], satellites)
    for axes in stack:
        axes.grid(alpha=0.3)
        axes.margins(x=0)
        legend = axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=8)
        for text in legend.get_texts():
            text.set_parse_math(False)
    mark_times(stack[-1].xaxis, zone)
    stack[-1].set_xlabel(f"Time ({zone})")
    figure.supylabel("Code bias less its median (ns)", size="medium")
    days = days_of(table["start_s"].to_numpy().min() + 60, table["end_s"].to_numpy().max() - 60)
    figure.suptitle(f"Code biases, {days} ({history.provenance})", parse_math=False)
    return figure


def _steps(own: pl.DataFrame) -> tuple[Floats, Floats]:
    """A line that holds each value over its span, and breaks in gaps."""
    time_s = own.select("start_s", "end_s").to_numpy().ravel()
    change_ns = np.repeat((own["dcb_ns"] - own["median_ns"]).to_numpy(), 2)
    gaps = 2 + 2 * np.flatnonzero(time_s[2::2] - time_s[1:-1:2] > 60)
    return np.insert(date_numbers(time_s), gaps, np.nan), np.insert(change_ns, gaps, np.nan)


def _draw_receiver(axes: Axes, table: pl.DataFrame) -> None:
    pairs = table.partition_by("system", "signals", as_dict=True)
    for ((system, signals), own), colour in zip(pairs.items(), cycle(COLOURS)):
        name = f"{SYSTEM_NAMES.get(system, system)} {signals}"
        lines = own.partition_by("satellite")
        if len(lines) > 1:  # GLONASS's channels have a bias each
            _draw_bundle(axes, lines, colour, f"{name}, {len(lines)} biases")
            continue
        label = f"{name}: {own['median_ns'][0]:.2f} ± {own['sigma_ns'].to_numpy().mean():.2f} ns"
        _draw_bundle(axes, lines, colour, label)


def _draw_satellites(axes: Axes, table: pl.DataFrame) -> None:
    names = table.select("satellite", "signals").n_unique()
    by = "satellite" if names <= len(COLOURS) else "system"
    for ((owner,), own), colour in zip(
        table.partition_by(by, as_dict=True).items(), cycle(COLOURS)
    ):
        label = f"{SYSTEM_NAMES.get(owner, owner)}, {own['satellite'].n_unique()} satellites"
        if by == "satellite":
            label = f"{owner} {own['signals'][0]}: {own['median_ns'][0]:.2f} ns"
        _draw_bundle(axes, own.partition_by("satellite", "signals"), colour, label)
    axes.set_title("Satellites", loc="left", size="medium")


def _draw_bundle(axes: Axes, lines: list[pl.DataFrame], colour: str, label: str) -> None:
    time, change_ns = (
        np.concatenate([np.append(column, np.nan) for column in columns])
        for columns in zip(*map(_steps, lines))
    )
    width, alpha = (1.5, 1.0) if len(lines) == 1 else (0.6, 0.6)
    axes.plot(time, change_ns, color=colour, lw=width, alpha=alpha, label=label.replace(" -", " −"))
