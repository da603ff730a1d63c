"""Drops the rows and fits that are past their retention. Any number of workers may do it."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from givd.gnss.timescales import DAY_S, to_datetime
from givd.service.app import Service
from givd.service.scheduling import horizons
from givd.store.tables import fits, partitions

logger = logging.getLogger(__name__)

FITS_PER_TRANSACTION = 200


@dataclass(frozen=True)
class Dropped:
    days: int
    fits: int


def apply_retention(service: Service, stopping: Callable[[], bool] = lambda: False) -> Dropped:
    """Whatever is in use just now is left for the next call."""
    return Dropped(_drop_days(service, stopping), _drop_fits(service, stopping))


def _drop_days(service: Service, stopping: Callable[[], bool]) -> int:
    settings = service.settings
    if settings.retention_days is None:
        return 0
    with service.database.transaction() as connection:
        days = partitions.days(connection)
        awaited_s = fits.oldest_awaited_s(connection) - horizons.longest_window_s(settings)
    keep_from_s = min(horizons.rows_kept_from_s(settings, service.clock()), awaited_s)
    due = [day for day in days if (day + 1) * DAY_S <= keep_from_s]
    return sum(_drop_day(service, day, stopping) for day in due if not stopping())


def _drop_day(service: Service, day: int, stopping: Callable[[], bool]) -> bool:
    end_s = (day + 1) * DAY_S
    service.station_tec.roll_up(end_s, stopping)  # the long part, while pushes still run
    with service.database.transaction() as connection:
        if stopping() or not partitions.close(connection, day):
            return False
        service.station_tec.roll_up(end_s)
        if not partitions.drop(connection, day):
            return False
    logger.info("retention: dropped the rows of %s", to_datetime(day * DAY_S).date())
    return True


def _drop_fits(service: Service, stopping: Callable[[], bool]) -> int:
    settings, now_s = service.settings, service.clock()
    if settings.fit_retention_days is None:
        return 0
    keep_from_s = min(
        now_s - settings.fit_retention_days * DAY_S, horizons.oldest_slot_s(settings, now_s)
    )
    service.station_tec.roll_up(keep_from_s, stopping)  # copies each day's biases out of its fit
    total = 0
    while not stopping():
        with service.database.transaction() as connection:
            before_s = min(keep_from_s, fits.oldest_awaited_s(connection))
            count = fits.drop_fits(connection, before_s, FITS_PER_TRANSACTION)
        total += count
        if count < FITS_PER_TRANSACTION:
            break
    if total:
        logger.info("retention: dropped %d fits", total)
    return total
