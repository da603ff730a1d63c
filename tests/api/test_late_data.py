"""Late rows, `best` and the status, through the scheduler and HTTP on a moved clock."""

import json
from contextlib import closing, contextmanager
from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from benchmarks.late_data import run
from givd.cli import build_app
from givd.client import Client, Rays, State
from givd.errors import FitError
from givd.formats.tables.observations import write_csv
from givd.gnss.timescales import DAY_S, format_time
from givd.models.catalogue import MODELS
from givd.models.nowcast.model import Nowcast
from givd.models.prediction import Prediction, Status
from givd.service.scheduling.runner import gather_inputs
from givd.service.scheduling.worker import Worker, catch_up
from givd.station.delivery.uplink import Uplink
from givd.station.push import deliver
from givd.store.tables.jobs import Presence
from givd.study.simulator import Simulator
from tests.support.server import running_server
from tests.support.service import Clock, feed, hour, simulated

RAY = {"latitude_deg": 17.4, "longitude_deg": 78.5, "azimuth_deg": 135, "elevation_deg": 60}


@contextmanager
def serving(database_url, now_s, models, **variables):
    variables |= {"GIVD_DATABASE_URL": database_url, "GIVD_RATE_LIMIT": 0, "GIVD_MODELS": models}
    with running_server(variables, clock=Clock(now_s)) as server:
        yield server


@pytest.fixture(scope="module")
def hourly(new_database):
    """Three stations' rows of 04:00 to 07:00, the last of which came at 07:10."""
    nearest = sorted(
        Simulator().sites.items(),
        key=lambda item: np.hypot(item[1].latitude_deg - 17, item[1].longitude_deg - 78),
    )
    simulator = Simulator(sites=dict(nearest[:3]))
    rows = simulator.observe(hour(4), hour(7), step_s=300)
    small = {"GIVD_NOWCAST__BASIS_RAYS": 50, "GIVD_LAYERED__INTERVAL_S": 3600}
    with serving(new_database(), hour(4), "forecast", **small) as server:
        yield server, run(server, server.service.clock, simulator.sites, rows, hour(4), 3)


def test_best_answers_every_ray_when_hourly_batches_come_late(hourly):
    _, total = hourly
    assert total.by_best == total.covered > 500
    assert total.from_forecast == total.covered - total.by_nowcast > 0.2 * total.covered


@pytest.mark.parametrize(("hours", "model"), [(7.1, "nowcast"), (20, "forecast")])
def test_each_answer_of_best_names_its_model(hourly, hours, model):
    server, _ = hourly
    client, at = Client(server.url, http=server.client), format_time(hour(hours))
    best = client.delay(*RAY.values(), at=at, model="best")
    assert best.ok
    assert best.model == model
    assert best == client.delay(*RAY.values(), at=at, model=model)
    assert client.grid("best", at=at).source_model == model
    batch = client.delays(Rays.of(hour(np.array([hours, 31.1])), *RAY.values()), "best")
    assert batch.model.tolist() == [model, None]
    assert batch.ray(0).delay_m == pytest.approx(best.delay_m, abs=1e-3)


def test_the_present_passes_to_the_forecast_and_the_default_does_not(hourly, monkeypatch):
    server, _ = hourly
    for hours, model, default in [(7.2, "nowcast", 200), (9, "forecast", 503)]:
        monkeypatch.setattr(server.service.clock, "now_s", hour(hours))
        assert server.client.get("/v1/grid?model=best").json()["model"] == model
        ray = server.client.get("/v1/delay", params=RAY | {"model": "best"}).json()
        assert (ray["model"], ray["source_model"], ray["status"]) == (model, model, "ok")
        assert server.client.get("/v1/grid").status_code == default


@pytest.mark.parametrize(
    ("status", "expected"),
    [
        (Status.NOT_MONITORED, (State.OK, "forecast")),
        (Status.DO_NOT_USE, (State.DO_NOT_USE, "nowcast")),
    ],
)
def test_the_forecast_never_replaces_do_not_use(hourly, monkeypatch, status, expected):
    def predict(_, rays):
        return replace(Prediction.not_monitored(len(rays)), status=np.full(len(rays), status))

    monkeypatch.setattr(Nowcast, "predict", predict)
    monkeypatch.setattr(Nowcast, "predict_one", lambda *_: (status, np.nan, np.nan))
    client = Client(hourly[0].url, http=hourly[0].client)
    one = client.delay(*RAY.values(), at=format_time(hour(7.1)), model="best")
    batch = client.delays(Rays.of(hour(7.1), *RAY.values()), "best").ray(0)
    assert (one.status, one.model) == (batch.status, batch.model) == expected


def test_the_forecast_reads_no_rows_and_ends_up_built_on_its_backlog(hourly):
    service = hourly[0].service
    assert len(gather_inputs(service, "forecast", hour(7)).observations) == 0
    for _ in range(3):
        done = catch_up(service)
    assert done == []
    ids = [service.fits.require("forecast", hour(h)).id for h in (5, 5.5, 6, 6.5, 7)]
    assert ids == sorted(ids)


def test_late_rows_refit_behind_current_work_and_a_trickle_only_a_few_times(database_url):
    sites, rows = simulated(hour(4.1), hour(8))
    rows = rows[rows.time_s > hour(7.75)]
    late = np.flatnonzero(rows.time_s == hour(7.75) + 300)[40:]
    with serving(database_url, hour(8) - 200, "planar", GIVD_CATCH_UP_S=3600) as server:
        service = server.service
        feed(service, sites, rows[~np.isin(np.arange(len(rows)), late) & (rows.time_s < hour(8))])
        catch_up(service)
        service.clock.now_s = hour(8) + 30
        feed(service, {}, rows[rows.time_s == hour(8)])
        feed(service, {}, rows[late[100:]])
        planar = [(job.at_s, job.round) for job in catch_up(service) if job.model == "planar"]
        assert planar == [(hour(8), 1), (hour(7.75) + 300, 2)]
        rounds = []
        for part in np.array_split(late[:100], 10):
            service.clock.now_s += 240
            feed(service, {}, rows[part])
            rounds += [job.round for job in catch_up(service) if job.model == "planar"]
        assert rounds == [3, 4]


def test_a_day_beyond_the_catch_up_says_so_until_it_is_refitted(database_url):
    sites, rows = simulated(hour(4.1), hour(8))
    day, said = format_time(hour(5))[:10], "stored but will not be fitted"
    with serving(database_url, hour(8) + 3 * DAY_S, "shf") as server:
        feed(server.service, sites, rows[:0])
        with Uplink(server.url, server.admin_token) as uplink:
            (warning,) = deliver(rows[rows.time_s <= hour(5)], uplink).warnings()
        assert f"{day} are {said}" in warning
        assert catch_up(server.service) == []
        assert server.client.get("/v1/status").json()["unfitted_days"] == [day]
        missing = server.client.get("/v1/grid", params={"model": "shf", "at": f"{day}T06:30Z"})
        assert missing.status_code == 404
        assert f"{day} are {said}" in missing.json()["detail"]
        span = {"start": f"{day}T00:00Z", "end": f"{day}T07:00Z"}
        server.admin.post("/v1/admin/refit-spans", json=span).raise_for_status()
        assert server.client.get("/v1/status").json()["unfitted_days"] == []


def test_the_status_and_the_503_give_the_cause_and_the_next_try(database_url, monkeypatch):
    sites, rows = simulated(hour(4.1), hour(8))
    rows = rows[rows.time_s <= hour(5)]
    with serving(database_url, hour(6.5), "shf") as server:
        service = server.service

        def check(cause, words, wait_s, model="shf"):
            status = server.client.get("/v1/status").json()["models"][model]
            refusal = server.client.get("/v1/grid", params={"model": model})
            assert (status["cause"], refusal.status_code) == (cause, 503)
            assert words in status["reason"]
            assert status["reason"] in refusal.json()["detail"]
            assert refusal.headers["Retry-After"] == str(wait_s)

        def fail(_):
            raise FitError("it diverged.")

        until_next_slot_s = 5400 + 20 + 5
        check("switched_off", "GIVD_MODELS", 300, "nowcast")
        with closing(Presence(service.database)) as worker:
            worker.renew()
            check("no_stations", "No station is registered", until_next_slot_s)
            feed(service, sites, rows[:0])
            check("no_rows", "any rows", until_next_slot_s)
            receipt = server.admin.post("/v1/observations", content=write_csv(rows[:3])).json()
            assert receipt["unfitted_days"] == []
            check("fitting", "is awaited", 20 + 5)
            (job,) = catch_up(service)
            check("too_few_data", job.error, until_next_slot_s)
            feed(service, {}, rows[:20])
            with monkeypatch.context() as patch:
                patch.setitem(MODELS, "shf", replace(MODELS["shf"], fit=fail))
                catch_up(service)
            check("failed", "it diverged.", until_next_slot_s)
            feed(service, {}, rows)
        check("no_worker", "givd worker", 300)
        catch_up(service)
        command = ["status", "--server", server.url]
        with Worker(service):
            text = CliRunner().invoke(build_app(("status",)), command).output
            found = json.loads(
                CliRunner().invoke(build_app(("status",)), [*command, "--json"]).output
            )
        assert f"shf        in force until {format_time(hour(11))}" in text
        assert (found["workers"], found["warnings"]) == (1, [])


def test_rows_outside_the_region_are_named_as_the_cause(database_url):
    sites, rows = simulated(hour(4.1), hour(8))
    with serving(database_url, hour(6.5), "shf", GIVD_REGION="-40,0,-80,-40") as server:
        feed(server.service, sites, rows[:3])
        catch_up(server.service)
        status = server.client.get("/v1/status").json()
    assert status["models"]["shf"]["cause"] == "outside_region"
    assert any("No station lies in the region" in warning for warning in status["warnings"])
