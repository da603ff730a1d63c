from dataclasses import replace

import numpy as np
import pytest

from givd.errors import InputError
from givd.gnss.geometry import Rays
from givd.gnss.timescales import HOUR_S
from givd.models.catalogue import MODELS
from givd.models.codec import encode_fit
from givd.service.errors import DatabaseUnavailable, NotFound, NoValidFit
from givd.service.fits import NO_FIT
from givd.service.scheduling.planning import enqueue_due
from givd.service.scheduling.replay import replay
from givd.service.scheduling.runner import MAX_ATTEMPTS, gather_inputs, run_next
from givd.service.scheduling.worker import catch_up
from givd.store.tables import jobs
from tests.support.service import HOURLY_MODELS, feed, hour, open_service, simulated


@pytest.fixture
def network():
    return simulated(hour(4.1), hour(8))


@pytest.fixture
def service(database_url, network):
    with open_service(database_url, hour(8)) as service:
        feed(service, *network)
        yield service


def run_at(service, hours):
    """The jobs of the hourly models that were then run."""
    service.clock.now_s = hour(hours)
    done = [job for job in catch_up(service) if job.model in HOURLY_MODELS]
    return [(job.model, (job.at_s - hour(0)) / HOUR_S, job.outcome) for job in done]


def test_a_late_start_fits_the_current_slots_first_and_skips_those_with_no_data(service):
    assert run_at(service, 6.5) == [
        ("shf", 6, "succeeded"),
        ("ashf", 6, "succeeded"),
        ("ashf", 5, "succeeded"),
    ]
    assert run_at(service, 6.9) == []
    found = service.statistics().models["ashf"]
    assert (found.jobs["succeeded"], found.jobs["failed"]) == (2, 0)
    assert found.fit_age_s == pytest.approx(0.9 * HOUR_S)
    assert 0 < found.monitored_points <= 90


def test_a_slot_that_falls_due_goes_ahead_of_a_backlog(service, database_url):
    with open_service(database_url, hour(6.21), models="planar", catch_up_s=HOUR_S) as late:
        enqueue_due(late)
        done = [run_next(late) for _ in range(4)]
        late.clock.now_s = hour(6.26)
        done += catch_up(late)
    order = [(job.model, (job.at_s - hour(6)) / 60) for job in done]
    assert order[:4] == [("shf", 0), ("layered", 0), ("planar", 10), ("layered", -45)]
    assert order[4:6] == [("layered", 15), ("planar", 15)]
    missed = [("layered", -30), ("layered", -15)] + [("planar", m) for m in range(-45, 10, 5)]
    assert order[6:] == sorted(missed, key=lambda job: job[1])


def test_the_cache_of_fits_is_bounded_by_size(service, monkeypatch):
    run_at(service, 8.5)
    monkeypatch.setattr("givd.service.fits.CACHED_BYTES", 1)
    monkeypatch.setattr("givd.service.fits.MODELS", ["one"])
    first = service.fits.require("ashf", hour(5))
    assert service.fits.require("ashf", hour(5)) is first
    assert service.delays("ashf", Rays.of(hour(np.arange(6.0, 9)), 20, 78)).prediction.ok.all()
    assert service.fits.require("ashf", hour(5)) is not first


def test_a_restart_across_a_slot_fits_it_once_after_its_grace(service, database_url):
    run_at(service, 6.99)
    with open_service(database_url, hour(7)) as restarted:
        assert run_at(restarted, 7.001) == []
        assert run_at(restarted, 7.5) == [("ashf", 7, "succeeded")]
    assert run_at(service, 7.5) == []


def test_slots_beyond_the_horizon_are_left(service, database_url):
    with open_service(database_url, hour(7), catch_up_s=0) as late:
        assert run_at(late, 7.5) == [("shf", 6, "succeeded"), ("ashf", 7, "succeeded")]


def test_a_fit_is_unchanged_when_later_data_and_fits_are_present(service, network, new_database):
    sites, batch = network
    run_at(service, 8.5)
    with open_service(new_database(), hour(6)) as causal:
        feed(causal, sites, batch[batch.time_s <= hour(6)])
        run_at(causal, 6.5)
        for model in HOURLY_MODELS:
            expected = encode_fit(causal.fits.require(model, hour(6)).fit)
            assert encode_fit(service.fits.require(model, hour(6)).fit) == expected
            refit_id = service.refits.request(model, hour(6))
            run_next(service)
            stored = service.fits.require(model, hour(6))
            assert (stored.id, stored.revision) == (service.refits.get(refit_id).fit_id, 2)
            assert encode_fit(stored.fit) == expected


def test_a_model_waits_for_one_it_needs_and_a_dead_workers_job_is_taken_over(service):
    run_at(service, 5.5)
    service.clock.now_s = hour(6.5)
    enqueue_due(service)

    def lose_the_session_mid_fit():
        with service.database.connection() as doomed, jobs.model_lock(doomed, "shf"):
            with doomed.begin():
                jobs.start(doomed, jobs.heads(doomed)["shf"].id)
            assert run_next(service) is None
            pid = doomed.connection.driver_connection.info.backend_pid
            with service.database.transaction() as connection:
                connection.exec_driver_sql(f"SELECT pg_terminate_backend({pid}, 5000)")

    with pytest.raises(DatabaseUnavailable):
        lose_the_session_mid_fit()
    done = [(job.model, job.attempts) for job in catch_up(service)]
    assert (done[0], done.count(("ashf", 1))) == (("shf", 2), 1)
    assert set(done[1:]) == {("layered", 1), ("ashf", 1)}


def test_a_job_that_keeps_killing_its_worker_is_given_up(service):
    id = service.refits.request("shf", hour(6))
    with service.database.transaction() as connection:
        for _ in range(MAX_ATTEMPTS):
            jobs.start(connection, id)
    assert run_next(service).error == "interrupted 3 times."


def test_a_failed_fit_leaves_the_last_good_one_until_it_expires(service, monkeypatch):
    run_at(service, 5.5)
    good = service.fits.require("ashf")
    monkeypatch.setitem(MODELS, "ashf", replace(MODELS["ashf"], fit=lambda _: 1 / 0))
    assert ("ashf", 6, "failed") in run_at(service, 6.5)
    assert run_at(service, 6.6) == []
    assert service.fits.require("ashf").id == good.id
    with pytest.raises(NoValidFit):
        service.fits.require("ashf", good.fit.valid_until_s)


def test_a_slot_with_too_few_data_is_tried_again_when_late_rows_come(database_url, network):
    sites, batch = network
    with open_service(database_url, hour(8)) as service:
        feed(service, sites, batch[batch.time_s <= hour(5)][:3])
        assert run_at(service, 5.5) == [("ashf", 5, "too_few_data")]
        assert run_at(service, 5.6) == []
        service.clock.now_s = hour(8)
        feed(service, sites, batch)
        assert run_at(service, 5.7) == [("ashf", 5, "succeeded")]
        counts = service.statistics().models["ashf"].jobs
    assert (counts["too_few_data"], counts["failed"]) == (1, 0)


def test_a_disabled_station_is_left_out(service, network):
    first, *others = sorted(network[0])
    service.stations.set_enabled(first, False)
    assert gather_inputs(service, "ashf", hour(6)).observations.station_names() == others


def test_each_ray_is_answered_by_the_fit_of_its_own_time(service):
    run_at(service, 6.5)
    rays = Rays.of(hour(np.array([6.2, 4.9, 5, 20, 5.9])), 20, 78, 100, 50)
    found = service.delays("ashf", rays)
    new, old = service.fits.list("ashf")
    assert found.fit_id.tolist() == [new.id, NO_FIT, old.id, NO_FIT, old.id]
    assert found.prediction.ok.tolist() == [True, False, True, False, True]
    alone = service.fits.require("ashf", hour(5)).fit.predict(rays[4:])
    assert found.prediction.stec_tecu[4] == pytest.approx(alone.stec_tecu[0])


def test_bad_refit_requests_are_refused(service):
    for model, at_s in [("nope", None), ("shf", hour(9)), ("shf", float("nan"))]:
        with pytest.raises(InputError):
            service.refits.request(model, at_s)
    with pytest.raises(NotFound):
        service.refits.get(10**30)


def test_replay_equals_the_live_schedule_and_revises_only_windows_that_grew(
    service, network, new_database
):
    sites, batch = network
    run_at(service, 8.5)
    with open_service(new_database(), hour(99)) as past:
        replay(past, batch[batch.time_s <= hour(6.5)], sites)
        replay(past, batch, sites)
        again = replay(past, batch, sites)
        assert (again.accepted, again.duplicates, again.jobs) == (0, len(batch), [])
        assert [past.fits.require("ashf", hour(h)).revision for h in (5, 6, 7, 8)] == [1, 1, 2, 1]
        for model in HOURLY_MODELS:
            live, replayed = (one.fits.require(model, hour(8)).fit for one in (service, past))
            assert encode_fit(replayed) == encode_fit(live)
