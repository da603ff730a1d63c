"""API processes and workers die or freeze. A table lock holds each at the worst moment."""

import signal
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import httpx
import pytest

from givd.gnss.timescales import format_time
from tests.faults.network import ROWS, SITES, feed_half_hour, push, stored_pushes
from tests.support.cluster import ask, writes_held
from tests.support.processes import (
    eventually,
    published,
    register,
    request_refit,
    start_api,
    start_givd,
)
from tests.support.server import SLOT_S

AT = format_time(SLOT_S)


def test_an_api_killed_mid_push_stores_none_of_it_and_keeps_what_it_acknowledged(stack, server):
    url = server.service.database.url
    api, admin = start_api(stack, GIVD_DATABASE_URL=url)
    register(admin, SITES)
    push(admin, 0).raise_for_status()
    # The totals are written after the rows, in the same transaction.
    with ThreadPoolExecutor() as pool, writes_held(url, "ingest_totals") as caught:
        cut_short = pool.submit(push, admin, 1)
        caught()
        api.kill()
        with pytest.raises(httpx.TransportError):
            cut_short.result()
    assert stored_pushes(url) == {0}
    assert [push(server.admin, n).json()["accepted"] for n in (0, 1)] == [0, ROWS]
    assert stored_pushes(url) == {0, 1}


def test_an_api_frozen_mid_push_does_not_block_the_others_for_ever(stack, server):
    url = server.service.database.url
    api, admin = start_api(stack, GIVD_DATABASE_URL=url, GIVD_HUNG_AFTER_S=5)
    register(server.admin, SITES)
    with ThreadPoolExecutor() as pool, ExitStack() as thaw:
        with writes_held(url, "ingest_totals") as caught:
            frozen = pool.submit(push, admin, 0)
            caught()
            api.freeze()
            thaw.callback(api.send, signal.SIGCONT)
        assert push(server.admin, 0).json()["accepted"] == ROWS
    assert frozen.result().status_code == 503
    assert stored_pushes(url) == {0}


def test_a_worker_killed_while_publishing_shows_no_half_fit_and_is_taken_over(stack, server):
    url = server.service.database.url
    worker = start_givd(stack, "worker", GIVD_DATABASE_URL=url)
    feed_half_hour(server.admin, SLOT_S)

    def grid():
        return server.client.get("/v1/grid", params={"model": "ashf", "at": AT})

    # A fit's alerts are written after the fit, in the same transaction.
    with writes_held(url, "alert_reports") as caught:
        job = request_refit(server.admin, model="ashf", at=AT)
        caught()
        assert ask(url, "SELECT pg_sequence_last_value(pg_get_serial_sequence('fits', 'id'))") == 1
        assert grid().status_code == 404
        worker.kill()
    assert (job()["state"], grid().status_code) == ("running", 404)
    start_givd(stack, "worker", GIVD_DATABASE_URL=url)
    fit_id = published(job)
    eventually(lambda: grid().json().get("fit_id") == fit_id)
    assert ask(url, "SELECT array_agg(id) FROM fits") == [fit_id]
    assert ask(url, "SELECT array_agg(attempts) FROM jobs") == [2]


def test_a_worker_frozen_mid_fit_is_taken_over_and_cannot_publish_when_it_wakes(stack, server):
    url = server.service.database.url
    frozen = start_givd(stack, "worker", GIVD_DATABASE_URL=url, GIVD_HUNG_AFTER_S=5)
    feed_half_hour(server.admin, SLOT_S)
    with writes_held(url, "observations", "ACCESS EXCLUSIVE"):  # reads too
        job = request_refit(server.admin, model="ashf", at=AT)
        eventually(lambda: job()["state"] == "running")
        frozen.freeze()
    start_givd(stack, "worker", GIVD_DATABASE_URL=url)
    fit_id = published(job)
    frozen.send(signal.SIGCONT)
    eventually(lambda: "the database is unavailable" in frozen.log)
    assert ask(url, "SELECT array_agg(id) FROM fits") == [fit_id]
    assert ask(url, "SELECT array_agg(attempts) FROM jobs") == [2]
