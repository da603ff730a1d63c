"""Operators' requests for a fit. A worker makes it, off the request path."""

import math
from collections.abc import Callable

from givd.errors import InputError
from givd.gnss.timescales import GPS_EPOCH_S, format_time
from givd.service.admin.audit import LOCAL, audited
from givd.service.errors import NotFound
from givd.service.scheduling.horizons import rows_kept_from_s
from givd.service.settings import Settings, check_model
from givd.store.database import Database
from givd.store.tables import jobs
from givd.store.tables.jobs import Job, Slot

__all__ = ["Job", "Refits", "check_rows_kept"]


def check_rows_kept(settings: Settings, model: str, at_s: float, now_s: float) -> None:
    """A refit to what retention has left of a window would replace a better fit."""
    earliest_s = rows_kept_from_s(settings, now_s) + settings.cadence(model).window_s
    if at_s < earliest_s:
        raise InputError(
            f"retention keeps the rows for {model} fits only from {format_time(earliest_s)} on."
        )


class Refits:
    def __init__(self, database: Database, clock: Callable[[], float]) -> None:
        self._database, self._clock = database, clock

    def request(self, model: str, at_s: float | None = None, client: str = LOCAL) -> int:
        """Queue a fit of the window that ends at `at_s` (now, if None), to the whole second."""
        now_s = self._clock()
        at_s = now_s if at_s is None else at_s
        if not GPS_EPOCH_S <= at_s <= now_s:
            raise InputError(f"at must be between 1980 and now, {format_time(int(now_s))}.")
        slot = Slot(check_model(model), float(math.floor(at_s)))
        with audited(self._database, client) as (connection, record):
            (id,) = jobs.enqueue(connection, [slot])
            record("refit.request", id, model=model, at=format_time(slot.at_s))
        return id

    def get(self, id: int) -> Job:
        with self._database.transaction() as connection:
            if 0 < id < 2**63 and (job := jobs.by_id(connection, id)):
                return job
        raise NotFound(f"no refit has the id {id}.")
