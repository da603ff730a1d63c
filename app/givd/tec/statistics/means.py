"""One station's slant TEC as means over time, which every statistic starts from.

A frame of means has the columns `KEYS`, `time_s`, `samples`, `stec_tecu`, `azimuth_deg` and
`elevation_deg`. `with_vertical` adds `vtec_tecu` and `vertical_factor`, the mean of 1/M.
"""

import math
from collections.abc import Mapping
from itertools import pairwise

import numpy as np
import polars as pl

from givd.gnss.arcs import arc_starts
from givd.gnss.arrays import Floats
from givd.gnss.biases import Biases, remove_biases
from givd.gnss.mapping import ThinShell
from givd.gnss.observations import Link, Observations
from givd.gnss.timescales import DAY_S

KEYS = ("station", "satellite", "signals", "raw")
MINUTE_S = 60
HALF_HOUR_S = 1800
MASK_DEG = 10.0  # of the means that are kept
MAX_GAP_S = 600  # the filter starts afresh after a longer one
BIAS_REACH_DAYS = 3


def minute_means(rows: Observations) -> pl.DataFrame:
    """Each link's mean in every UTC minute."""
    names = pl.DataFrame(rows.links, dict.fromkeys(Link._fields, pl.String), orient="row")
    columns = ("time_s", "stec_tecu", "azimuth_deg", "elevation_deg")
    frame = pl.DataFrame({name: getattr(rows, name) for name in columns} | {"raw": rows.is_raw})
    return average(frame.hstack(names[rows.link]).with_columns(samples=pl.lit(1.0)), MINUTE_S)


def average(means: pl.DataFrame, step_s: int) -> pl.DataFrame:
    """Each link's mean in every UTC step [t, t + step), dated at the middle of the step."""
    weight, azimuth = pl.col("samples"), pl.col("azimuth_deg").radians()
    plain = pl.exclude(*KEYS, "time_s", "samples", "azimuth_deg")
    return (
        means.with_columns(time_s=(pl.col("time_s") // step_s + 0.5) * step_s)
        .group_by(*KEYS, "time_s")
        .agg(
            weight.sum(),
            (plain * weight).sum(),
            east=(azimuth.sin() * weight).sum(),
            north=(azimuth.cos() * weight).sum(),
        )
        .with_columns(
            pl.exclude(*KEYS, "time_s", "samples") / weight,
            azimuth_deg=pl.arctan2("east", "north").degrees() % 360,
        )
        .drop("east", "north")
        .sort(*KEYS, "time_s")
    )


def with_vertical(minutes: pl.DataFrame) -> pl.DataFrame:
    """Adds vertical TEC and 1/M, by the thin-shell mapping function."""
    factor = pl.Series(1 / ThinShell().slant_factor(minutes["elevation_deg"].to_numpy()))
    return minutes.with_columns(vertical_factor=factor, vtec_tecu=pl.col("stec_tecu") * factor)


def half_hour_means(minutes: pl.DataFrame) -> pl.DataFrame:
    """Each link's mean slant and vertical TEC above the mask, in every UTC half hour."""
    return average(with_vertical(minutes.filter(pl.col("elevation_deg") >= MASK_DEG)), HALF_HOUR_S)


def debias(
    means: pl.DataFrame, biases: Mapping[int, Biases], max_sigma_tecu: float
) -> pl.DataFrame:
    """Take from raw means the bias of their UTC day, or of the nearest day that knows it."""
    raw = means.with_row_index().filter("raw")
    rows = Observations.of(
        **{key: raw[key].cast(pl.String).to_numpy() for key in Link._fields},
        time_s=raw["time_s"].to_numpy(),
        azimuth_deg=0,
        elevation_deg=0,
        stec_tecu=0,
        is_raw=True,
    )
    bias_tecu, day_of_row = np.full(len(means), np.nan), rows.time_s // DAY_S
    for day in np.unique(day_of_row).astype(int).tolist():
        own = np.flatnonzero(day_of_row == day)
        for step in sorted(range(-BIAS_REACH_DAYS, BIAS_REACH_DAYS + 1), key=abs):
            if len(own) and day + step in biases:
                removed = remove_biases(rows[own].compact(), biases[day + step], max_sigma_tecu)
                bias_tecu[raw["index"].to_numpy()[own]] = removed.rows.removed_bias_tecu
                own = own[~removed.is_estimated]
    bias = pl.col("bias").fill_null(0)
    return (
        means.with_columns(bias=pl.Series(bias_tecu, nan_to_null=True))
        .with_columns(
            stec_tecu=pl.col("stec_tecu") - bias,
            vtec_tecu=pl.col("vtec_tecu") - bias * pl.col("vertical_factor"),
            raw=pl.col("raw") & pl.col("bias").is_null(),
        )
        .drop("bias")
    )


def one_link_per_satellite(means: pl.DataFrame) -> pl.DataFrame:
    """Where a satellite has several means at one time: a debiased one, on the pair seen most."""
    return (
        means.sort("raw", -pl.col("samples").sum().over(KEYS), "signals", -pl.col("samples"))
        .unique(["satellite", "time_s"], keep="first")
        .sort(*KEYS, "time_s")
    )


def low_pass(minutes: pl.DataFrame, cutoff_s: float) -> pl.DataFrame:
    """Smooth each pass with no delay. A wave of period `cutoff_s` keeps half its power."""
    if not cutoff_s or minutes.is_empty():
        return minutes
    minutes = minutes.sort(*KEYS, "time_s")
    time_s, stec_tecu = minutes["time_s"].to_numpy(), minutes["stec_tecu"].to_numpy()
    link = minutes.select(pl.struct(KEYS).rle_id()).to_series().to_numpy()
    starts = np.flatnonzero(arc_starts(time_s, link, max_gap_s=MAX_GAP_S))
    passes = [slice(*ends) for ends in pairwise([*starts, len(time_s)])]
    kernel = _gaussian(cutoff_s * math.sqrt(math.log(2)) / (2 * math.pi) / MINUTE_S)
    smooth = [_smooth(time_s[rows], stec_tecu[rows], kernel) for rows in passes]
    return with_vertical(minutes.with_columns(stec_tecu=pl.Series(np.concatenate(smooth))))


def _gaussian(sigma: float) -> Floats:
    reach = math.ceil(4 * sigma)
    weight = np.exp(-0.5 * (np.arange(-reach, reach + 1) / sigma) ** 2)
    return weight / weight.sum()


def _smooth(time_s: Floats, values: Floats, kernel: Floats) -> Floats:
    minute = np.rint((time_s - time_s[0]) / MINUTE_S).astype(int)
    filled = np.interp(np.arange(minute[-1] + 1), minute, values)
    # An odd reflection carries the slope past each end, where slant TEC is steepest.
    padded = np.pad(filled, len(kernel) // 2, "reflect", reflect_type="odd")
    return np.convolve(padded, kernel, "valid")[minute]
