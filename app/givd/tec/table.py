"""A batch of observations as a Polars frame, in the columns of the observation table."""

import numpy as np
import polars as pl

from givd.gnss.arrays import Floats
from givd.gnss.observations import NO_ARC, Link, Observations


def observation_table(rows: Observations) -> pl.DataFrame:
    """Times are UTC, and unknown values null. `level_tecu` is left out if no row has one."""
    names = pl.DataFrame(list(rows.links), dict.fromkeys(Link._fields, pl.String), orient="row")
    table = names[rows.link].with_columns(
        time=utc_times(rows.time_s),
        azimuth_deg=numbers(rows.azimuth_deg),
        elevation_deg=numbers(rows.elevation_deg),
        stec_tecu=numbers(rows.stec_tecu),
        calibration=pl.Series(["debiased", "raw"]).gather(rows.is_raw.astype(np.uint32)),
        removed_bias_tecu=numbers(rows.removed_bias_tecu),
        arc=pl.Series(rows.arc).replace(NO_ARC, None),
        sigma_tecu=numbers(rows.sigma_tecu),
        level_tecu=numbers(rows.level_tecu),
    )
    table = table.select("station", "time", pl.exclude("station", "time"))
    return table.drop("level_tecu") if np.isnan(rows.level_tecu).all() else table


def numbers(values: Floats) -> pl.Series:
    """A column of floats, null for NaN."""
    return pl.Series(values, dtype=pl.Float64).fill_nan(None)


def utc_times(time_s: Floats) -> pl.Series:
    """A column of times to the microsecond, null for NaN."""
    return numbers(np.round(time_s * 1e6)).cast(pl.Int64).cast(pl.Datetime("us", "UTC"))
