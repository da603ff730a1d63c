from givd.service.settings import Settings
from givd.service.worker import run_worker


def command() -> None:
    """Run the schedule and refits, without the API."""
    run_worker(Settings.load())
