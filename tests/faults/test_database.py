"""PostgreSQL is killed, restarted and replaced by its standby."""

from concurrent.futures import ThreadPoolExecutor

from givd.gnss.timescales import format_time
from givd.service.scheduling.runner import run_next
from tests.faults.network import ROWS, SITES, Pushers, feed_half_hour, push, stored_pushes
from tests.support.cluster import PASSWORD, Postgres, ask, url_of, writes_held
from tests.support.processes import (
    eventually,
    published,
    register,
    request_refit,
    start_api,
    start_givd,
)
from tests.support.server import SLOT_S, metric, running_server
from tests.support.service import Clock

RAY = "latitude_deg=20&longitude_deg=78&azimuth_deg=0&elevation_deg=60"
READS = ("/v1/grid?model=ashf", "/v1/coefficients/ashf", f"/v1/delay?model=ashf&{RAY}")


def test_postgres_killed_mid_ingest_loses_no_acknowledged_row(stack):
    postgres = Postgres(stack)
    postgres.set("synchronous_commit", "off")  # givd must not inherit this
    postgres.set("wal_writer_delay", "10s")
    api, admin = start_api(stack, GIVD_DATABASE_URL=postgres.url)
    register(admin, SITES)
    pushers = Pushers(admin)
    with pushers.running():
        pushers.wait_for_more(pushers.acknowledged)
        with writes_held(postgres.url, "ingest_totals") as caught:
            caught()
            postgres.process.kill()
        pushers.wait_for_more(pushers.refused)
        assert [admin.get(path).status_code for path in ("/healthz", "/readyz")] == [200, 503]
        assert "givd_database_up 0.0" in admin.get("/metrics").text
        postgres.restart()
        pushers.wait_for_more(pushers.acknowledged)
    assert set(pushers.acknowledged) <= stored_pushes(postgres.url)
    for number in pushers.refused:
        push(admin, number).raise_for_status()
    assert stored_pushes(postgres.url) == {*pushers.acknowledged, *pushers.refused}
    assert PASSWORD not in api.log
    assert "Traceback" not in api.log


def test_without_a_database_the_last_fit_is_served_until_it_expires(stack):
    postgres, clock = Postgres(stack), Clock(SLOT_S + 60)
    variables = {"GIVD_DATABASE_URL": postgres.url, "GIVD_RATE_LIMIT": 0}
    server = stack.enter_context(running_server(variables, clock=clock))
    feed_half_hour(server.admin, SLOT_S)

    def refit(at_s):
        request_refit(server.admin, model="ashf", at=format_time(at_s))
        fit_id = run_next(server.service).fit_id
        eventually(lambda: server.client.get(READS[0]).json().get("fit_id") == fit_id)
        return fit_id

    fit_id = refit(SLOT_S)
    postgres.process.kill()
    assert metric(server, "givd_database_up") == 0
    expiry_s = SLOT_S + server.service.settings.ashf.validity_s
    for clock.now_s in (SLOT_S + 61, expiry_s - 1):
        assert [server.client.get(path).json().get("fit_id") for path in READS] == [fit_id] * 3
    clock.now_s = expiry_s
    for answer in map(server.client.get, READS):
        assert (answer.status_code, answer.headers["retry-after"]) == (503, "5")
    postgres.restart()
    eventually(lambda: server.client.get("/readyz").is_success)
    feed_half_hour(server.admin, expiry_s)
    assert refit(expiry_s) > fit_id


def test_a_promoted_standby_has_every_acknowledged_row_and_all_follow_it(stack):
    primary = Postgres(stack)
    standby = primary.synchronous_standby(stack)
    # The standby comes first, so a process that took any host would fail at once.
    variables = {"GIVD_DATABASE_URL": url_of(standby.port, primary.port)}
    worker = start_givd(stack, "worker", **variables)
    api, admin = start_api(stack, **variables)
    register(admin, SITES)
    eventually(lambda: "on schedule" in worker.log)
    pushers = Pushers(admin)
    with pushers.running():
        pushers.wait_for_more(pushers.acknowledged, 12)
        primary.process.kill()
        pushers.wait_for_more(pushers.refused)
        standby.promote()
        pushers.wait_for_more(pushers.acknowledged)
    assert set(pushers.acknowledged) <= stored_pushes(standby.url)
    later_s = SLOT_S + 86400
    feed_half_hour(admin, later_s)
    assert published(request_refit(admin, model="ashf", at=format_time(later_s)))
    assert PASSWORD not in api.log + worker.log


def test_a_push_is_not_acknowledged_until_the_synchronous_standby_has_it(stack):
    primary = Postgres(stack)
    standby = primary.synchronous_standby(stack)
    server = stack.enter_context(running_server({"GIVD_DATABASE_URL": primary.url}))
    register(server.admin, SITES)
    push(server.admin, 0).raise_for_status()
    standby.process.kill()
    with ThreadPoolExecutor() as pool:
        held = pool.submit(push, server.admin, 1)
        waiting = "SELECT count(*) FROM pg_stat_activity WHERE wait_event = 'SyncRep'"
        eventually(lambda: held.done() or ask(primary.url, waiting))
        assert not held.done()
        standby.restart()
        assert held.result().json()["accepted"] == ROWS
