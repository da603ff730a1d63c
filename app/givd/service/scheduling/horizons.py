"""How far back the schedule reads, and so how far back data must be kept."""

import math

from givd.gnss.timescales import DAY_S
from givd.service.settings import Settings


def oldest_slot_s(settings: Settings, now_s: float) -> float:
    """No slot before this is caught up."""
    interval_s = max(settings.cadence(model).interval_s for model in settings.models)
    return now_s - settings.grace_s - max(settings.catch_up_s, interval_s)


def longest_window_s(settings: Settings) -> int:
    return max(settings.cadence(model).window_s for model in settings.models)


def rows_kept_from_s(settings: Settings, now_s: float) -> float:
    """The UTC midnight before which rows are neither stored nor kept."""
    if settings.retention_days is None:
        return -math.inf
    needed_s = oldest_slot_s(settings, now_s) - longest_window_s(settings)
    return min(now_s - settings.retention_days * DAY_S, needed_s) // DAY_S * DAY_S
