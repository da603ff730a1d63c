"""Reads from memory: what refreshes them, how long they hold, and what they survive."""

import asyncio
import json
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager

import httpx
import psycopg
import pytest
from hypothesis import given
from hypothesis import strategies as st
from sqlalchemy import make_url

from givd.api import event_stream
from givd.api.cache.products import BoundedCache
from givd.api.routes import exports
from givd.service import console
from givd.service.admin.control import Control
from givd.service.current import Change, CurrentFits
from givd.service.scheduling.runner import run_next
from givd.store.database import Database
from tests.support.server import SLOT_S, metric, running_server
from tests.support.service import Clock, feed, simulated

GRID = "/v1/grid?model=planar"
RAY = {"latitude_deg": 17.4, "longitude_deg": 78.5, "azimuth_deg": 135, "elevation_deg": 45}
NOW = "2024-03-21T06:01:00Z"


@contextmanager
def serving(database_url, **variables):
    variables = {"GIVD_DATABASE_URL": database_url, "GIVD_RATE_LIMIT": 0} | variables
    with running_server(variables, clock=Clock(SLOT_S + 60)) as running:
        feed(running.service, *simulated(SLOT_S - 900, SLOT_S + 301))
        yield running


@pytest.fixture
def server(database_url):
    with serving(database_url) as running:
        yield running


def publish(server, at_s=SLOT_S):
    server.service.refits.request("planar", at_s)
    return run_next(server.service).fit_id


def served_id(server):
    return server.client.get(GRID).json().get("fit_id")


def soon(condition):
    deadline_s = time.monotonic() + 15
    while not condition() and time.monotonic() < deadline_s:
        time.sleep(0.02)
    return condition()


def soon_serves(server, fit_id):
    return soon(lambda: served_id(server) == fit_id)


@contextmanager
def subscribed(server):
    """Gives the stream's lines."""
    with server.client.stream("GET", "/v1/events", timeout=15) as answer:
        assert answer.headers["content-type"] == "text/event-stream"
        yield answer.iter_lines()


def next_event(lines):
    kind = next(line for line in lines if line.startswith("event: "))
    return kind.removeprefix("event: "), json.loads(next(lines).removeprefix("data: "))["fit_id"]


def test_current_reads_make_no_query_and_equal_the_stored_ones(fitted, monkeypatch):
    paths = ["grid?format=csv", "grid?frequency=1.3e9", "grid?model=ashf&format=geojson"]
    paths += ["coefficients/ashf?", "biases?", "console/map?model=ashf&frequency=L1"]
    paths += [f"broadcast/{name}?" for name in ("navic", "sbas", "ssr", "ashf")]
    angles = "&".join(f"{name}={value}" for name, value in RAY.items())
    paths += [f"delay?{angles}&model={model}" for model in ("nowcast", "grid", "klobuchar")]
    stored = [fitted.client.get(f"/v1/{path}&at={NOW}").raise_for_status() for path in paths]
    batch = fitted.client.post("/v1/delays", json={"rays": [RAY | {"time": NOW}]})
    fitted.admin.get("/v1/admin/audit").raise_for_status()  # leaves the process up to date
    connection, askers = Database.connection, set()

    def noted(self):
        askers.add(threading.current_thread().name)
        return connection(self)

    monkeypatch.setattr(Database, "connection", noted)
    for path, expected in 2 * list(zip(paths, stored)):
        assert fitted.client.get(f"/v1/{path}").content == expected.content, path
    assert fitted.client.post("/v1/delays", json={"rays": [RAY]}).content == batch.content
    assert askers <= {"givd-current"}


def test_the_format_is_remembered_with_the_accept_header(fitted):
    for media_type in 2 * ["text/csv", "application/json", "application/geo+json"]:
        answer = fitted.client.get("/v1/grid", headers={"Accept": media_type})
        assert answer.headers["content-type"].startswith(media_type)


def test_answers_from_memory_are_rate_limited_and_counted(database_url):
    with serving(database_url, GIVD_RATE_LIMIT=1) as server:
        publish(server)
        statuses = [server.client.get(GRID).status_code for _ in range(40)]
        assert statuses[:2] == [200, 200]
        assert 429 in statuses
        time.sleep(1)  # earns the next request
        labels = {"method": "GET", "route": "/v1/grid", "status": "200"}
        counted = metric(server, "givd_http_request_duration_seconds_count", **labels)
        assert counted == statuses.count(200)


def test_a_notification_brings_a_new_fit(server, monkeypatch):
    monkeypatch.setattr("givd.service.current.POLL_S", 3600)
    for _ in range(3):
        fit_id = publish(server)
        assert soon_serves(server, fit_id)


def test_polling_brings_a_fit_that_was_not_announced(server, monkeypatch):
    monkeypatch.setattr("givd.service.current.POLL_S", 0.1)
    monkeypatch.setattr("givd.store.tables.fits.CHANNEL", "unheard")
    assert publish(server) == served_id(server)
    second = publish(server)
    assert soon_serves(server, second)


def test_no_cache_may_keep_a_grid_past_a_slot_a_step_or_its_expiry(server):
    publish(server)
    expected = {60: 10, 295: 4, 299.5: None, 310: 1, 899: None}  # from 300 s a fit is overdue
    for age_s, max_age_s in expected.items():
        server.service.clock.now_s = SLOT_S + age_s
        answer = server.client.get(GRID).raise_for_status()
        control = f"public, max-age={max_age_s}, must-revalidate" if max_age_s else "no-cache"
        assert answer.headers["cache-control"] == control
    server.service.clock.now_s = SLOT_S + 900
    held = {"If-None-Match": answer.headers["etag"]}
    assert server.client.get(GRID, headers=held).status_code == 503


def test_a_sampled_grid_moves_on_with_each_step(server):
    server.service.refits.request("ashf", SLOT_S - 1)
    assert run_next(server.service).fit_id
    for age_s, epoch in (299, "06:02:30"), (300, "06:07:30"):
        server.service.clock.now_s = SLOT_S + age_s
        assert epoch in server.client.get("/v1/grid?model=ashf").json()["epoch"]


def test_the_operator_sees_a_withdrawal_at_once(server):
    first, second = publish(server, SLOT_S - 300), publish(server)
    assert soon_serves(server, second)
    for withdrawn, left in (second, first), (first, None):
        path = f"/v1/admin/fits/{withdrawn}/withdraw"
        server.admin.post(path, json={"reason": "bad"}).raise_for_status()
        assert served_id(server) == left
        models = server.client.get("/v1/console/overview").json()["models"]
        assert [each["fit_id"] for each in models if each["model"] == "planar"] == [left]


def test_reads_outlast_the_database_until_the_fit_expires(server, database_url, new_database):
    first, name = publish(server), make_url(database_url).database
    assert served_id(server) == first
    with psycopg.connect(new_database(migrated=False), autocommit=True) as admin:
        admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS false")
        end = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = %s"
        admin.execute(end, [name])
        assert soon(lambda: server.client.get("/readyz").status_code == 503)
        server.service.clock.now_s = SLOT_S + 899
        assert server.client.get(f"{GRID}&frequency=S").json()["fit_id"] == first
        ray = server.client.get("/v1/delay", params=RAY | {"model": "planar"})
        assert ray.json()["fit_id"] == first
        server.service.clock.now_s = SLOT_S + 900
        assert server.client.get(GRID).status_code == 503
        admin.execute(f"ALTER DATABASE {name} ALLOW_CONNECTIONS true")
    second = publish(server, SLOT_S + 300)
    assert soon_serves(server, second)


def test_events_announce_fits_and_withdrawals(server, monkeypatch):
    first = publish(server, SLOT_S - 300)
    assert served_id(server) == first
    with subscribed(server) as lines:
        assert next_event(lines) == ("fit", first)
        second = publish(server)
        assert next_event(lines) == ("fit", second)
        assert served_id(server) == second
        Control(server.service).withdraw(second, "bad")
        assert [next_event(lines), next_event(lines)] == [("withdrawn", second), ("fit", first)]
        Control(server.service).reinstate(second)
        assert next_event(lines) == ("fit", second)
        Control(server.service).withdraw(first, "bad too")
        assert next_event(lines) == ("withdrawn", first)
        monkeypatch.setattr("givd.api.event_stream.HEARTBEAT_S", 0)
        assert ": heartbeat" in lines


def test_subscribers_are_capped_and_give_their_places_back(database_url):
    with serving(database_url, GIVD_MAX_CONNECTIONS=8) as server:
        assert server.client.head("/v1/events").status_code == 200
        assert server.client.get("/healthz").status_code == 200
        with subscribed(server), subscribed(server):
            refused = server.client.get("/v1/events")
            assert (refused.status_code, refused.headers["retry-after"]) == (429, "30")
        assert soon(lambda: server.client.head("/v1/events").status_code == 200)


def test_a_subscriber_that_stops_reading_loses_its_place(fitted, monkeypatch):
    monkeypatch.setattr(event_stream, "SEND_TIMEOUT_S", 0.01)
    subscribers = event_stream.Subscribers(fitted.service, CurrentFits(fitted.service))
    subscribers.limit = 1

    async def never(message=None):
        if message is None or message["type"] == "http.response.body":
            await asyncio.Event().wait()

    for _ in range(2):
        asyncio.run(asyncio.wait_for(event_stream.EventStream(subscribers)({}, never, never), 15))
    behind = subscribers.join()
    for fit_id in range(1000):
        subscribers.announce(Change("fit", "planar", fit_id, 1, SLOT_S, SLOT_S + 900))
    assert behind.qsize() == event_stream.BACKLOG + 1
    assert subscribers.join().qsize() == 1


def test_stopping_ends_a_stream_cleanly(database_url):
    with ExitStack() as outside:
        client = outside.enter_context(httpx.Client(trust_env=False, verify=False))
        with serving(database_url) as server:
            answer = outside.enter_context(client.stream("GET", f"{server.url}/v1/events"))
        assert answer.read() == b"retry: 5000\n\n"  # raises if the stream was cut


def test_a_map_is_drawn_once_for_each_fit(server, monkeypatch):
    draw, drawn = console.tec_map, []
    monkeypatch.setattr(console, "tec_map", lambda *given: drawn.append(given) or draw(*given))
    for count in 1, 2:
        fit_id = publish(server)
        assert soon_serves(server, fit_id)
        for at in "", "", f"&at={NOW}":
            answer = server.client.get(f"/v1/console/map?model=planar&frequency=L5{at}")
            assert answer.json()["grid"]["fit_id"] == fit_id
        assert len(drawn) == count


def test_a_third_file_is_refused_while_two_are_made(fitted, monkeypatch):
    begun, release = threading.Barrier(3, timeout=15), threading.Event()

    def write_slowly(*_):
        begun.wait()
        release.wait(15)
        return b"file"

    with monkeypatch.context() as patch, ThreadPoolExecutor(2) as pool:
        patch.setattr(exports, "write_file", write_slowly)
        first_two = pool.map(fitted.client.get, 2 * ["/v1/products/ionex"])
        begun.wait()
        refused = fitted.client.get("/v1/products/rinex-nav")
        release.set()
        assert [answer.content for answer in first_two] == [b"file", b"file"]
    assert (refused.status_code, refused.headers["retry-after"]) == (429, "5")
    for _ in range(3):
        assert fitted.client.get("/v1/products/ionex?version=4").status_code == 422
    assert fitted.client.get("/v1/products/rinex-nav").status_code == 200


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 60)), min_size=1))
def test_a_cache_keeps_within_its_size_and_keeps_the_newest(entries):
    cache = BoundedCache(100)
    for key, size in entries:
        cache.put(key, size, size)
        assert cache.get(key) == size
    assert sum(cache.get(key) or 0 for key in range(10)) <= 100
