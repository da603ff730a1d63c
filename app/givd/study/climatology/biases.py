"""The history of code biases, from Bias-SINEX files."""

import math
from collections.abc import Sequence
from datetime import UTC, tzinfo
from itertools import cycle
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import polars as pl
from matplotlib.axes import Axes

from givd.errors import InputError
from givd.formats.files import read_bytes
from givd.formats.products.bias_sinex import AGENCY, parse_bias_sinex
from givd.formats.readers import Kind, detect
from givd.formats.tables.frames import frame_csv
from givd.formats.tables.text import to_utf8
from givd.gnss.signals import SYSTEM_NAMES
from givd.gnss.timescales import gps_to_utc_s
from givd.study.climatology.plots import DASHES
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
_COLOUR = dict(zip("GERCIJ", COLOURS))
_SLACK_S = 60  # a day of GPS time starts some seconds before UTC midnight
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
        data = to_utf8(read_bytes(path))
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
    if detect(data) is not Kind.BIAS_SINEX:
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
    header = data.partition(b"+BIAS/SOLUTION")[0].decode("ascii", "replace")
    if (agency := header.partition("%=BIA")[2][6:9]) != AGENCY:
        return Provenance(f"as published by {agency}")
    return Provenance(FINAL if "FINAL" in header else REAL_TIME, "SIMULATED" in header)


def draw_history(history: BiasHistory, zone: tzinfo = UTC) -> Picture:
    """A panel for each receiver, and one for the satellites.

    Biases differ by tens of nanoseconds and move by tenths, so each is drawn from its own median.
    """
    table = history.table.with_columns(
        median_ns=pl.col("dcb_ns").median().over(_OWNER), system=pl.col("satellite").str.head(1)
    ).with_columns(change_ns=pl.col("dcb_ns") - pl.col("median_ns"))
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
        legend = axes.legend(loc="center left", bbox_to_anchor=(1, 0.5), frameon=False, fontsize=8)
        for text in legend.get_texts():
            text.set_parse_math(False)
    mark_times(stack[-1].xaxis, zone)
    stack[-1].set_xlabel(f"Time ({zone})")
    figure.supylabel("Code bias less its median (ns)", size="medium")
    span_s = np.array([table["start_s"].min(), table["end_s"].max()], float)
    stack[-1].set_xlim(*date_numbers(span_s))
    days = days_of(span_s[0] + _SLACK_S, span_s[1] - _SLACK_S)
    figure.suptitle(f"Code biases, {days} ({history.provenance})", parse_math=False)
    return figure


def _draw_receiver(axes: Axes, table: pl.DataFrame) -> None:
    for (system,), pairs in table.partition_by("system", as_dict=True).items():
        by_pair = pairs.partition_by("signals", as_dict=True)
        for ((signals,), own), dashes in zip(by_pair.items(), cycle(DASHES)):
            name = f"{SYSTEM_NAMES.get(system, system)} {signals}"
            if (count := own["satellite"].n_unique()) > 1:  # as GLONASS's channels have
                _draw_dots(axes, own, f"{name}, {count} biases")
            else:
                _draw_steps(axes, own, name, _COLOUR.get(system, "black"), dashes)


def _draw_satellites(axes: Axes, table: pl.DataFrame) -> None:
    lines = table.partition_by("satellite", "signals", as_dict=True)
    if len(lines) <= len(COLOURS):
        for (names, own), colour in zip(lines.items(), COLOURS):
            _draw_steps(axes, own, " ".join(names), colour)
    else:
        for (system,), own in table.partition_by("system", as_dict=True).items():
            count = own["satellite"].n_unique()
            _draw_dots(axes, own, f"{SYSTEM_NAMES.get(system, system)}, {count} satellites")
    axes.set_title("Satellites", loc="left", size="medium")


def _draw_steps(axes: Axes, own: pl.DataFrame, name: str, colour: str, dashes: Any = "-") -> None:
    """One bias: a line that holds each value over its span, and breaks in gaps."""
    time_s = own.select("start_s", "end_s").to_numpy().ravel()
    gaps = 2 + 2 * np.flatnonzero(time_s[2::2] - time_s[1:-1:2] > _SLACK_S)
    line = date_numbers(time_s), np.repeat(own["change_ns"].to_numpy(), 2)
    median_ns, sigma_ns = own["median_ns"][0], own["sigma_ns"].to_numpy().mean()
    label = f"{name}: {median_ns:.2f} ± {sigma_ns:.2f} ns".replace(" -", " −")
    broken = (np.insert(column, gaps, np.nan) for column in line)
    axes.plot(*broken, color=colour, ls=dashes, label=label, zorder=3)


def _draw_dots(axes: Axes, own: pl.DataFrame, label: str) -> None:
    """One system's many biases. Each system has its own place within a solution's span."""
    system = own["system"][0]
    place = 0.25 + 0.5 * [*_COLOUR, system].index(system) / len(_COLOUR)
    time_s = (own["start_s"] + place * (own["end_s"] - own["start_s"])).to_numpy()
    style: dict[str, Any] = {"color": _COLOUR.get(system, "black"), "ms": 3, "alpha": 0.6, "mew": 0}
    axes.plot(date_numbers(time_s), own["change_ns"], "o", label=label, **style)
