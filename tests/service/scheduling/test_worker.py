import os
import subprocess
import sys
import time
from dataclasses import replace
from threading import Event

from givd.gnss.timescales import HOUR_S
from givd.models.catalogue import MODELS
from givd.service.app import Service
from givd.service.scheduling.worker import Worker
from givd.service.settings import Settings
from givd.store import schema
from tests.support.service import feed, hour, open_service, simulated


def test_two_servers_yield_one_fit_per_slot_and_stop_on_sigterm(database_url):
    end_s = (time.time() - 60) // (2 * HOUR_S) * 2 * HOUR_S
    slots = {("ashf", end_s - n * HOUR_S) for n in range(6)} | {("shf", end_s)}
    environment = os.environ | {
        "GIVD_DATABASE_URL": database_url,
        "GIVD_MODELS": "ashf",
        "GIVD_ADMIN_TOKEN": "token",
    }
    command = [sys.executable, "-m", "givd", "serve", "--port=0"]
    with Service.open(Settings(database_url=database_url)) as service:
        feed(service, *simulated(end_s - 5.9 * HOUR_S, end_s - 60))
        # Both wait at the migration lock, so that they meet the same backlog together.
        with service.database.transaction() as connection:
            schema.lock_schema(connection)
            servers = [subprocess.Popen(command, env=environment) for _ in range(2)]
            waiting = "SELECT count(*) FROM pg_locks WHERE locktype = 'advisory' AND NOT granted"
            both_waited = soon(lambda: connection.exec_driver_sql(waiting).scalar() == 2)

        def fitted():
            return [(entry.model, entry.issued_at_s) for entry in service.fits.list()]

        try:
            assert both_waited
            assert soon(lambda: slots <= set(fitted()))
        finally:
            for server in servers:
                server.terminate()
            codes = [server.wait(60) for server in servers]
        assert codes == [0, 0]
        assert len(fitted()) == len(set(fitted()))


def test_a_lone_worker_takes_refits_and_stops_on_sigterm(database_url):
    environment = os.environ | {"GIVD_DATABASE_URL": database_url}
    with Service.open(Settings(database_url=database_url)) as service:
        id = service.refits.request("shf")
        with subprocess.Popen([sys.executable, "-m", "givd", "worker"], env=environment) as worker:
            finished = soon(lambda: service.refits.get(id).finished)
            worker.terminate()
    assert (finished, worker.returncode) == (True, 0)


def test_the_scheduler_fits_a_slot_whose_time_comes_while_it_runs(database_url):
    slot_s = time.time() // HOUR_S * HOUR_S - HOUR_S
    with open_service(database_url, slot_s) as service:
        feed(service, *simulated(slot_s - 0.9 * HOUR_S, slot_s))
    # A grace chosen so that the slot falls due in two seconds.
    now_s = time.time()
    grace_s = int(now_s - slot_s) + 2
    settings = Settings(database_url=database_url, models="ashf")
    settings = settings.model_copy(update={"grace_s": grace_s})
    with Service.open(settings) as service, Worker(service):
        assert soon(lambda: service.fits.in_force("ashf", slot_s), seconds=30)
        assert service.fits.list("ashf")[-1].published_at_s >= slot_s + grace_s


def test_stopping_finishes_the_fit_in_hand_and_starts_no_other(database_url, monkeypatch):
    shf, in_hand = MODELS["shf"], Event()

    def slow(inputs):
        in_hand.set()
        worker._stopping.wait(60)
        return shf.fit(inputs)

    monkeypatch.setitem(MODELS, "shf", replace(shf, fit=slow))
    with open_service(database_url, hour(6.5)) as service:
        feed(service, *simulated(hour(4.1), hour(6)))
        with (worker := Worker(service)):
            assert in_hand.wait(60)
        assert [(fit.model, fit.issued_at_s) for fit in service.fits.list()] == [("shf", hour(6))]


def test_retention_is_applied_at_start_and_then_hourly(database_url, monkeypatch):
    calls = []
    monkeypatch.setattr(
        "givd.service.scheduling.worker.apply_retention", lambda *_: calls.append(1) or True
    )
    monkeypatch.setattr("givd.service.scheduling.worker.ROLL_UP_S", 0.01)
    with open_service(database_url, hour(6)) as service:
        rounds = []
        monkeypatch.setattr(service.station_tec, "roll_up", lambda **_: rounds.append(1))
        with Worker(service):
            assert soon(lambda: len(rounds) > 3)
        assert len(calls) == 1
        monkeypatch.setattr("givd.service.scheduling.worker.RETENTION_S", 0.01)
        with Worker(service):
            assert soon(lambda: len(calls) > 3)


def soon(condition, seconds=90):
    deadline_s = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline_s:
            return False
        time.sleep(0.05)
    return True
