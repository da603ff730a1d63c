"""A service on a test database, with a clock that the test moves."""

from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache

from givd.gnss.timescales import HOUR_S
from givd.service.app import Service
from givd.service.settings import Settings
from givd.study.simulator import Simulator
from tests.support.batches import MIDNIGHT_S, as_table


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
def open_service(database_url, now_s, **settings):
    with Service.open(Settings(database_url=database_url, **settings), Clock(now_s)) as service:
        yield service


def feed(service, sites, batch):
    for name, site in sites.items():
        service.stations.put(name, site)
    assert service.ingest(as_table(batch)).rejected == []
