"""A service on a test database, with a clock that the test moves."""

from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

from givd.gnss.timescales import HOUR_S
from givd.service.app import Service
from givd.service.settings import Settings
from givd.study.simulator import Simulator
from tests.support.batches import MIDNIGHT_S, as_table

HOURLY_MODELS = ("shf", "ashf")  # hours of five-minute slots would make tests slow


@dataclass
class Clock:
    now_s: float

    def __call__(self):
        return self.now_s


def hour(number):
    return MIDNIGHT_S + number * HOUR_S


@cache
def simulated(start_s, end_s):
    """The simulated network's sites, and its observations every five minutes."""
    simulator = Simulator()
    return simulator.sites, simulator.observe(start_s, end_s, step_s=300)


@contextmanager
def open_service(database_url, now_s, models=HOURLY_MODELS, **settings):
    chosen = Settings(database_url=database_url, models=models, **settings)
    with Service.open(chosen, Clock(now_s)) as service:
        yield service


def feed(service, sites, batch):
    for name, site in sites.items():
        service.stations.put(name, site)
    assert service.ingest(as_table(batch)).rejected == []
