"""Runs of rows: where an arc starts, which row ends a step of time, and an arc's newest level.

Every function takes rows sorted by link and then time.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.observations import NO_ARC, Observations

# A link silent for this long starts a new arc, whatever its arc number says.
ARC_GAP_S = 1800


def arc_starts(time_s: Floats, *identity: NDArray[Any], max_gap_s: float = ARC_GAP_S) -> Bools:
    """Marks the first row, each row after a gap, and each where a column of `identity` changes."""
    starts = np.ones(len(time_s), bool)
    starts[1:] = np.diff(time_s) > max_gap_s
    for column in identity:
        starts[1:] |= column[1:] != column[:-1]
    return starts


def number_arcs(rows: Observations, max_gap_s: float = ARC_GAP_S) -> Ints:
    """Numbers from 0 for the runs of rows that share one levelling error."""
    identity = rows.link, rows.arc, np.isnan(rows.raw_tecu)
    return np.cumsum(arc_starts(rows.time_s, *identity, max_gap_s=max_gap_s)) - 1


def is_last_in_step(series: Ints, step: Floats) -> Bools:
    """Marks the last row of each series in each numbered step."""
    return (np.diff(series, append=-1) != 0) | (np.diff(step, append=np.inf) != 0)


def ends_step(rows: Observations, step_s: float) -> Bools:
    """Marks each link's last row in each UTC step, which includes its end and not its start."""
    return is_last_in_step(rows.link, np.ceil(rows.time_s / step_s))


def with_newest_levels(rows: Observations) -> Observations:
    """Each row with the level and sigma of its arc's last row that states a level.

    A live level moves while it converges, and a fit would take that for the ionosphere. Rows with
    no arc number keep their own: nothing shows that their phase is continuous.
    """
    stated = np.flatnonzero(np.isfinite(rows.level_tecu) & (rows.arc != NO_ARC))
    if not len(stated):
        return rows
    arc = number_arcs(rows)[stated]
    newest = stated[np.searchsorted(arc, arc, side="right") - 1]
    stec_tecu, level_tecu, sigma_tecu = (
        column.copy() for column in (rows.stec_tecu, rows.level_tecu, rows.sigma_tecu)
    )
    stec_tecu[stated] += level_tecu[newest] - level_tecu[stated]
    level_tecu[stated], sigma_tecu[stated] = level_tecu[newest], sigma_tecu[newest]
    return replace(rows, stec_tecu=stec_tecu, level_tecu=level_tecu, sigma_tecu=sigma_tecu)
