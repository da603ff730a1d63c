"""Removes each day's biases from a station's means, allowing for its receiver's jumps."""

from collections.abc import Mapping
from dataclasses import replace

import polars as pl

from givd.gnss.biases import Biases
from givd.gnss.timescales import DAY_S
from givd.models.layered.jumps import not_among
from givd.models.window import MAX_BIAS_SIGMA_TECU
from givd.tec.statistics_means import debias


def debias_across_jumps(
    means: pl.DataFrame, biases: Mapping[int, Biases], step_s: float
) -> pl.DataFrame:
    """Raw means over `step_s` that may hold rows from both sides of a jump are left out."""
    whole = {}
    for day, own in biases.items():
        # A jump just before midnight is known only to the next day's fits.
        later = not_among(list(biases.get(day + 1, Biases()).jumps), own.jumps)
        unseen = [replace(j, is_absorbed=False) for j in later if j.after_s // DAY_S == day]
        whole[day] = replace(own, jumps=(*own.jumps, *unseen))
    for jump in {jump for own in whole.values() for jump in own.jumps}:
        is_mixed = (
            pl.col("raw")
            & (pl.col("signals") == jump.signals)
            & pl.col("satellite").str.starts_with(jump.system)
            & pl.col("time_s").is_between(jump.after_s - step_s / 2, jump.by_s + step_s / 2, "none")
        )
        means = means.filter(~is_mixed)
    return debias(means, whole, MAX_BIAS_SIGMA_TECU)
