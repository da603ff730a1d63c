"""A day's final maps and depletion events."""

from collections.abc import Callable

import numpy as np

from givd.gnss.timescales import DAY_S
from givd.models.final.estimator import REACH_S, FinalDay, Interval
from givd.models.maps import MAP_STEP_DEG, MAP_STEP_S, Maps
from givd.models.nowcast import depletions
from givd.models.nowcast.depletions import Depletion, find_depletions
from givd.models.settings import ModelSettings


def final_maps(
    day: FinalDay,
    settings: ModelSettings,
    on_interval: Callable[[Interval], None] = lambda _: None,
    step_deg: float = MAP_STEP_DEG,
) -> Maps:
    """Every five minutes of the day, over the settings' region.

    The fits are too large to keep, so each interval is shown to `on_interval` and then dropped.
    """
    time_s = day.start_s + np.arange(0.0, DAY_S, MAP_STEP_S)
    maps = Maps.blank(time_s, settings.region, settings.nowcast.heights_km, step_deg)
    for interval in day.intervals(settings):
        epochs = np.flatnonzero(interval.holds(time_s))
        maps.draw(epochs, interval.shares(time_s[epochs]))
        on_interval(interval)
    maps.draw_roti(day.minutes(0.0))
    return maps


def final_depletions(day: FinalDay) -> list[Depletion]:
    """Those that began on the day, each followed to its end."""
    end_s = day.start_s + DAY_S
    found = find_depletions(day.minutes(depletions.MASK_DEG), end_s + 2 * REACH_S)
    return [event for event in found if day.start_s <= event.start_s < end_s]
