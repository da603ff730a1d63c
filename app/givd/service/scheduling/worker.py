"""The live schedule. Any number of workers may run against one database."""

import logging
import time
from collections.abc import Callable
from datetime import UTC, datetime
from threading import Event, Thread
from typing import Self, TypeVar

from apscheduler.schedulers.background import BackgroundScheduler
from threadpoolctl import threadpool_limits

from givd.gnss.timescales import HOUR_S, to_datetime
from givd.models.catalogue import BIAS_MODELS
from givd.service.app import Service
from givd.service.errors import DatabaseUnavailable
from givd.service.scheduling.planning import enqueue_due, tick_s
from givd.service.scheduling.retention import apply_retention
from givd.service.scheduling.runner import run_next
from givd.store.tables.jobs import Job, Presence

logger = logging.getLogger(__name__)
Result = TypeVar("Result")

POLL_S = 1.0  # for refits, and for jobs that another worker queued or left
ROLL_UP_S = 60.0
RETENTION_S = HOUR_S


def catch_up(service: Service) -> list[Job]:
    """Queue the slots that are due, run jobs in this thread until none can start, and roll up."""
    with threadpool_limits(1):  # as in the worker: the number of threads changes the rounding
        enqueue_due(service)
        finished = list(iter(lambda: run_next(service), None))
        service.station_tec.roll_up()
        return finished


class Worker:
    """While entered, queues slots on UTC boundaries; runs jobs and upkeep in the background."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self._scheduler = BackgroundScheduler(timezone=UTC)
        self._thread = Thread(target=self._work, name="givd-fits", daemon=True)
        # Its own thread, so that a backlog of hours delays no fit.
        self._upkeep = Thread(target=self._roll_up_and_drop, name="givd-means", daemon=True)
        self._wake, self._new_biases, self._stopping = Event(), Event(), Event()
        self._database_down = False
        self._presence = Presence(service.database)

    def __enter__(self) -> Self:
        settings = self._service.settings
        self._presence.renew()
        self._scheduler.add_job(
            self._plan,
            "interval",
            seconds=tick_s(self._service),
            start_date=to_datetime(settings.grace_s),
            coalesce=True,
            misfire_grace_time=None,
        )
        self._scheduler.add_job(
            self._plan, "date", run_date=datetime.now(UTC), misfire_grace_time=None
        )
        self._scheduler.start()
        self._thread.start()
        self._upkeep.start()
        return self

    def __exit__(self, *exception: object) -> None:
        """Lets the fit in hand finish."""
        self._stopping.set()
        self._scheduler.shutdown()
        self._wake.set()
        self._new_biases.set()
        self._thread.join()
        self._upkeep.join()
        self._presence.close()

    def _plan(self) -> None:
        self._attempt(enqueue_due)
        self._wake.set()

    def _work(self) -> None:
        while not self._stopping.is_set():
            job = self._attempt(run_next)
            if not self._database_down:
                self._presence.renew()
            if job is None:
                self._wake.wait(POLL_S)
                self._wake.clear()
            elif job.model in BIAS_MODELS:
                self._new_biases.set()

    def _roll_up_and_drop(self) -> None:
        stopping, retention_due_s = self._stopping.is_set, time.monotonic()
        while not stopping():
            self._attempt(lambda service: service.station_tec.roll_up(stopping=stopping))
            if time.monotonic() >= retention_due_s:
                dropped = self._attempt(lambda service: apply_retention(service, stopping))
                # A failure is tried again at the next roll-up.
                retention_due_s = time.monotonic() + (0 if dropped is None else RETENTION_S)
            self._new_biases.wait(ROLL_UP_S)
            self._new_biases.clear()

    def _attempt(self, step: Callable[[Service], Result]) -> Result | None:
        try:
            result = step(self._service)
        except DatabaseUnavailable as error:
            if not self._database_down:
                logger.warning("%s; trying again until it is back", error)
            self._database_down = True
        except Exception:
            logger.exception("the schedule met a fault, and carries on")
        else:
            self._database_down = False
            return result
        return None
