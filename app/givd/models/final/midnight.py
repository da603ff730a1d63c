"""Joins the arcs that daily files, and daily biases, cut at midnight."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from givd.gnss.arcs import number_arcs
from givd.gnss.observations import Observations
from givd.gnss.timescales import DAY_S

MAX_GAP_S = 150.0
TREND_ROWS = 3  # changes on each side, from which the change across the gap is predicted
MAX_SCATTER_TECU = 0.2  # of those changes; among bubbles the prediction would be a guess
MAX_STEP_SIGMAS, BIAS_CHANGE_TECU = 4.0, 1.5  # a larger step is a new bias, not a poor level
# A longer piece could reach both midnights, and tie each day's products to the day after next.
MAX_PIECE_S = DAY_S / 2


def join_days(days: Sequence[Observations]) -> Observations:
    """Calibrated days as one table. Both pieces of a joined arc move to their mean level.

    The step at the cut, less the ionosphere's own trend, is the difference of the two levels.
    """
    rows = Observations.concatenate(days).sorted()
    time_s, arc = rows.time_s, number_arcs(rows)
    first = np.flatnonzero(np.diff(arc, prepend=-1))
    last = np.append(first[1:], len(rows))[: len(first)] - 1
    can_join = (last - first >= TREND_ROWS) & (time_s[last] - time_s[first] < MAX_PIECE_S)
    can_join &= ~rows.is_raw[first]
    end, start = last[:-1], first[1:]
    gap_s = time_s[start] - time_s[end]
    is_cut = (rows.link[end] == rows.link[start]) & (gap_s <= MAX_GAP_S)
    is_cut &= (time_s[end] // DAY_S < time_s[start] // DAY_S) & can_join[:-1] & can_join[1:]
    end, start, gap_s = end[is_cut], start[is_cut], gap_s[is_cut]

    steps = np.arange(TREND_ROWS)
    near = np.hstack([end[:, None] - 1 - steps, start[:, None] + steps])
    rate = (rows.stec_tecu[near + 1] - rows.stec_tecu[near]) / (time_s[near + 1] - time_s[near])
    step_tecu = rows.stec_tecu[start] - rows.stec_tecu[end] - rate.mean(axis=1) * gap_s
    before_tecu2, after_tecu2 = rows.sigma_tecu[end] ** 2, rows.sigma_tecu[start] ** 2
    limit_tecu = MAX_STEP_SIGMAS * np.sqrt(before_tecu2 + after_tecu2 + BIAS_CHANGE_TECU**2)
    joins = (rate.std(axis=1) * gap_s < MAX_SCATTER_TECU) & (np.abs(step_tecu) < limit_tecu)
    share = (before_tecu2 / (before_tecu2 + after_tecu2))[joins]

    earlier, later = arc[end[joins]], arc[start[joins]]
    shift_tecu, scale, name = np.zeros(len(first)), np.ones(len(first)), rows.arc[first]
    shift_tecu[earlier], shift_tecu[later] = (
        share * step_tecu[joins],
        (share - 1) * step_tecu[joins],
    )
    scale[earlier], scale[later], name[later] = np.sqrt(1 - share), np.sqrt(share), name[earlier]
    # One bias for the whole arc, so that its raw values, which ROTI reads, have no step either.
    removed_tecu, is_joined = rows.removed_bias_tecu[first], np.zeros(len(first), bool)
    mean_tecu = (1 - share) * removed_tecu[earlier] + share * removed_tecu[later]
    removed_tecu[earlier], removed_tecu[later] = mean_tecu, mean_tecu
    is_joined[earlier] = is_joined[later] = True
    return replace(
        rows,
        stec_tecu=rows.stec_tecu + shift_tecu[arc],
        sigma_tecu=rows.sigma_tecu * scale[arc],
        arc=name[arc],
        removed_bias_tecu=np.where(is_joined[arc], removed_tecu[arc], rows.removed_bias_tecu),
    )
