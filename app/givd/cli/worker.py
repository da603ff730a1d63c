"""`givd worker`: the scheduler alone."""

from givd.runtime.worker import run_worker
from givd.service.settings import Settings


def command() -> None:
    """Run the schedule and refits, without the API."""
    run_worker(Settings.load())
