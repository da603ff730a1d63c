"""The schedule as a process of its own."""

import logging
import os

from threadpoolctl import threadpool_limits

from givd.runtime.signals import stop_on_signals
from givd.service.app import Service
from givd.service.logs import configure_logging
from givd.service.scheduling.worker import POLL_S, Worker
from givd.service.settings import Settings

logger = logging.getLogger(__name__)

NICENESS = 10  # reads come first, yet a busy API leaves fits a tenth of a core


def run_worker(settings: Settings) -> None:
    """Run the schedule until SIGTERM or SIGINT. Call it from the main thread."""
    configure_logging(settings, "worker")
    # The matrices are small: more BLAS threads would only take cores from the API.
    with stop_on_signals() as stop, Service.open(settings) as service, threadpool_limits(1):
        # Only now, or an embedded database that this process started would be slowed too.
        if hasattr(os, "nice"):
            os.nice(NICENESS)
        with Worker(service):
            logger.info("fitting %s on schedule", ", ".join(settings.models))
            while not stop.wait(POLL_S):
                pass
            logger.info("stopping, once the fit in hand is done")
