"""Stations that push through faults, and the books that say what must have been stored."""

import itertools
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from threading import Event

import numpy as np
import psycopg

from givd.formats.tables.observations import write_csv
from givd.gnss.geometry import Site
from givd.study.simulator import Simulator
from tests.support.batches import MIDNIGHT_S, batch_at
from tests.support.cluster import ask
from tests.support.processes import eventually, register

ROWS = 200  # in each numbered push
SITES = {"BANG": Site(13.0, 77.5, 900.0)}


def feed_half_hour(admin, end_s):
    """Enough simulated rows for an ASHF fit at `end_s`."""
    simulator = Simulator()
    register(admin, simulator.sites)
    rows = write_csv(simulator.observe(end_s - 1800, end_s, step_s=300))
    admin.post("/v1/observations", content=rows).raise_for_status()


def push(admin, number):
    rows = batch_at(number * ROWS + np.arange(ROWS))
    return admin.post("/v1/observations", content=write_csv(rows))


def stored_pushes(url):
    """The numbers of the pushes stored. Each must be whole, and counted exactly once."""
    sql = f"""SELECT floor((date_part('epoch', time) - {MIDNIGHT_S}) / {ROWS})::int, count(*)
        FROM observations GROUP BY 1"""
    with psycopg.connect(url) as session:
        counts = dict(session.execute(sql).fetchall())
    assert set(counts.values()) == {ROWS}
    assert ask(url, "SELECT sum(stored) FROM minute_counts") == ROWS * len(counts)
    assert ask(url, "SELECT sum(accepted) FROM ingest_totals") == ROWS * len(counts)
    return set(counts)


class Pushers:
    """Threads that push new rows and never resend, so that nothing can hide a loss."""

    def __init__(self, admin):
        self.acknowledged, self.refused = [], []
        self._admin, self._numbers = admin, itertools.count()

    @contextmanager
    def running(self, threads=3):
        stop = Event()
        with ThreadPoolExecutor(threads) as pool:
            tasks = [pool.submit(self._push_until, stop) for _ in range(threads)]
            try:
                yield
            finally:
                stop.set()
                for task in tasks:
                    task.result()

    def wait_for_more(self, outcomes, count=6):
        wanted = len(outcomes) + count
        eventually(lambda: len(outcomes) >= wanted)

    def _push_until(self, stop):
        while not stop.is_set():
            answer = push(self._admin, number := next(self._numbers))
            if answer.is_success:
                assert answer.json()["accepted"] == ROWS
                self.acknowledged.append(number)
            else:
                assert (answer.status_code, answer.headers.get("retry-after")) == (503, "5")
                self.refused.append(number)
                stop.wait(0.05)
