from dataclasses import replace

import numpy as np
import pytest
from sqlalchemy.exc import DBAPIError

from givd.api.schemas import control, network
from givd.gnss.timescales import DAY_S, format_time
from givd.models.catalogue import MODELS
from givd.service.admin.control import Control
from givd.service.scheduling.planning import enqueue_due
from givd.service.scheduling.runner import gather_inputs, run_next
from givd.service.scheduling.worker import catch_up
from givd.store.tables import daily_biases
from tests.support.server import ADMIN_TOKEN, bearer, metric, running_server
from tests.support.service import Clock, feed, hour, simulated

WHY = {"reason": "a bad antenna"}


@pytest.fixture
def server(database_url):
    variables = {"GIVD_DATABASE_URL": database_url, "GIVD_RATE_LIMIT": 0, "GIVD_MODELS": "ashf"}
    with running_server(variables, clock=Clock(hour(8))) as running:
        feed(running.service, *simulated(hour(4.1), hour(8)))
        running.service.clock.now_s = hour(7.2)
        yield running


def at(hours):
    return format_time(hour(hours))


def post(server, path, **body):
    return server.admin.post(f"/v1/admin/{path}", json=body).raise_for_status().json()


def read(server, path, **query):
    return server.admin.get(f"/v1/admin/{path}", params=query).raise_for_status().json()


def refit(server, model, hours):
    id = server.service.refits.request(model, hour(hours))
    run_next(server.service)
    return read(server, f"refits/{id}")["fit_id"]


def served(server, **query):
    answer = server.client.get("/v1/grid", params={"model": "ashf", **query})
    return answer.json()["fit_id"] if answer.is_success else answer.status_code


def test_the_fit_before_a_withdrawn_one_serves_while_it_is_valid(server):
    four, six, seven = (refit(server, "ashf", hours) for hours in (4.6, 6, 7))
    assert served(server) == seven
    network.Fit.model_validate(post(server, f"fits/{seven}/withdraw", **WHY))
    assert served(server) == served(server, at=at(7.1)) == six
    post(server, f"fits/{six}/withdraw", **WHY)
    assert (served(server), served(server, at=at(7)), served(server, at=at(7.15))) == (
        503,
        four,
        404,
    )
    listed = server.client.get("/v1/fits").json()["fits"]
    assert [fit["withdrawal_reason"] for fit in listed] == [WHY["reason"], WHY["reason"], None]
    assert post(server, f"fits/{seven}/reinstate")["withdrawn_at"] is None
    assert served(server) == seven


def test_metrics_describe_the_newest_fit_that_is_not_withdrawn(server):
    six, seven = (refit(server, "ashf", hours) for hours in (6, 7))
    post(server, f"fits/{seven}/withdraw", **WHY)
    assert metric(server, "givd_fit_age_seconds", model="ashf") == hour(7.2) - hour(6)
    post(server, f"fits/{six}/withdraw", **WHY)
    assert 'givd_fit_age_seconds{model="ashf"}' not in server.client.get("/metrics").text


def test_withdrawing_a_revision_brings_back_the_last_and_never_frees_its_number(server):
    first, second = refit(server, "ashf", 7), refit(server, "ashf", 7)
    post(server, f"fits/{second}/withdraw", **WHY)
    assert served(server) == first
    refit(server, "ashf", 7)
    assert server.service.fits.require("ashf").revision == 3


def test_nothing_builds_on_a_withdrawn_fit(server):
    service = server.service
    five, six = refit(server, "shf", 5), refit(server, "shf", 6)
    service.station_tec.roll_up()
    post(server, f"fits/{six}/withdraw", **WHY)
    assert gather_inputs(service, "ashf", hour(7)).earlier["shf"].issued_at_s == hour(5)
    with service.database.transaction() as connection:
        assert daily_biases.due(connection, "shf") == [(hour(0), five)]


@pytest.mark.parametrize("action", ["withdraw", "exclude"])
def test_a_fit_in_hand_is_made_again_if_its_inputs_are_barred(server, monkeypatch, action):
    service, ashf, seen = server.service, MODELS["ashf"], []
    shf_id, station = refit(server, "shf", 6), service.stations.list()[0].id

    def interrupted(inputs):
        seen.append(("shf" in inputs.earlier, station in inputs.sites))
        if action == "withdraw":
            Control(service).withdraw(shf_id, "bad")
        elif len(seen) == 1:
            Control(service).exclude("bad", station)
        return ashf.fit(inputs)

    monkeypatch.setitem(MODELS, "ashf", replace(ashf, fit=interrupted))
    refit(server, "ashf", 7)
    assert seen == [(True, True), (action != "withdraw", action != "exclude")]
    assert len(service.fits.list("ashf")) == 1


def test_excluded_rows_are_stored_and_reach_no_fit(server):
    service = server.service
    whole = gather_inputs(service, "shf", hour(7)).observations
    first, second = whole.station_names()[:2]
    passing, paired = sorted(set(whole.satellite[whole.station == second]) & {"I02", "I03"})
    start_s, end_s = np.unique(whole.time_s)[[5, 15]].tolist()
    span = {"start": format_time(start_s), "end": format_time(end_s)}
    ids = [
        post(server, "exclusions", **names, **WHY)["id"]
        for names in (
            {"station": first.lower()},
            {"satellite": passing, **span},
            {"station": second, "satellite": paired},
        )
    ]
    barred = (
        (whole.station == first)
        | ((whole.satellite == passing) & (start_s <= whole.time_s) & (whole.time_s < end_s))
        | ((whole.station == second) & (whole.satellite == paired))
    )
    kept = gather_inputs(service, "shf", hour(7)).observations
    assert np.array_equal(kept.stec_tecu, whole.stec_tecu[~barred])
    refit(server, "shf", 7)
    assert first not in service.fits.require("shf").fit.stations

    feed(service, *simulated(hour(3.9), hour(4.05)))
    listed = read(server, "exclusions", limit=2)
    control.Exclusions.model_validate(listed)
    assert (listed["exclusions"][1]["end"], listed["next_offset"]) == (span["end"], 2)
    for id in ids:
        server.admin.delete(f"/v1/admin/exclusions/{id}").raise_for_status()
    after = gather_inputs(service, "shf", hour(7)).observations
    assert np.array_equal(after.stec_tecu[after.time_s >= hour(4.1)], whole.stec_tecu)
    assert first in after.station[after.time_s < hour(4.1)]


def test_a_span_is_refitted_in_order_and_gives_way_to_the_current_slot(server):
    service = server.service
    catch_up(service)
    span = post(server, "refit-spans", start=at(0), models=["ashf", "shf"])
    assert (span["state"], span["pending"]) == ("running", 4)
    done = [run_next(service)]
    service.clock.now_s = hour(8.1)
    enqueue_due(service)
    done += catch_up(service)
    order = [(job.model, job.at_s) for job in done if job.model != "layered"]
    expected = [("ashf", 5), ("shf", 8), ("ashf", 8), ("shf", 6), ("ashf", 6), ("ashf", 7)]
    assert order == [(model, hour(hours)) for model, hours in expected]
    span = control.RefitSpan.model_validate(read(server, f"refit-spans/{span['id']}"))
    assert (span.state, span.succeeded, span.pending) == ("finished", 4, 0)
    assert service.fits.require("ashf", hour(6)).revision == 2


def test_waiting_refits_are_bounded_and_can_be_cancelled(server, monkeypatch):
    monkeypatch.setattr("givd.service.admin.refit_spans.MAX_WAITING_FITS", 25)
    id = post(server, "refit-spans", start=at(5))["id"]
    refused = server.admin.post("/v1/admin/refit-spans", json={"start": at(5)})
    assert (refused.status_code, "26 refits" in refused.text) == (422, True)
    run_next(server.service)
    span = post(server, f"refit-spans/{id}/cancel")
    assert (span["state"], span["succeeded"], span["cancelled"]) == ("cancelled", 1, 12)
    assert run_next(server.service) is None
    (listed,) = read(server, "refit-spans")["spans"]
    assert listed.items() <= span.items()


def test_rows_past_retention_are_not_refitted(server):
    service = server.service
    service.settings = service.settings.model_copy(update={"retention_days": 2})
    service.clock.now_s += 2 * DAY_S
    for path, order in [
        ("refit-spans", {"start": at(5)}),
        ("refits", {"model": "shf", "at": at(6)}),
    ]:
        answer = server.admin.post(f"/v1/admin/{path}", json=order)
        assert (answer.status_code, at(24) in answer.text) == (422, True)


def test_bad_orders_are_refused_and_leave_no_entry(server):
    before = read(server, "audit")
    for path, body, status, cause in [
        ("fits/9/withdraw", WHY, 404, "no fit"),
        (f"fits/{10**30}/reinstate", {}, 404, "no fit"),
        ("fits/9/withdraw", {"reason": " "}, 422, "reason"),
        ("fits/9/withdraw", {"reason": "a\0"}, 422, "not text"),
        ("exclusions", WHY, 422, "name a station"),
        ("exclusions", WHY | {"station": "NOWHERE"}, 404, "no station"),
        ("exclusions", WHY | {"station": ""}, 404, "no station"),
        ("exclusions", WHY | {"satellite": "X1"}, 422, "not a satellite"),
        ("exclusions", WHY | {"satellite": "G01", "start": at(2), "end": at(2)}, 422, "after"),
        ("refit-spans", {"start": None}, 422, "start"),
        ("refit-spans", {"start": at(6), "end": at(5)}, 422, "before start"),
        ("refit-spans", {"start": at(6), "end": at(9)}, 422, "and now"),
        ("refit-spans", {"start": at(-200)}, 422, "7 days"),
        ("refit-spans", {"start": at(0), "end": at(3)}, 422, "no slot"),
        ("refit-spans/3/cancel", {}, 404, "no span"),
        ("stations/NOWHERE/rotate", {}, 404, "no station"),
    ]:
        answer = server.admin.post(f"/v1/admin/{path}", json=body)
        assert (answer.status_code, cause in answer.text) == (status, True), (path, answer.text)
    assert server.admin.delete("/v1/admin/exclusions/1").status_code == 404
    assert read(server, "audit") == before


def test_every_change_is_audited_and_no_token_is(server):
    fit_id = refit(server, "ashf", 7)
    site = server.service.stations.list()[0].site
    tokens = [ADMIN_TOKEN, server.register("NEW", site)]
    server.admin.put("/v1/admin/stations/NEW", json=vars(site))
    tokens += [post(server, "stations/NEW/rotate")["token"]]
    post(server, "stations/NEW/disable")
    post(server, "stations/NEW/enable")
    for _ in range(2):  # the second changes nothing
        post(server, f"fits/{fit_id}/withdraw", reason="leaked:\n" + " ".join(tokens))
    post(server, f"fits/{fit_id}/reinstate")
    id = post(server, "exclusions", station="NEW", **WHY)["id"]
    server.admin.delete(f"/v1/admin/exclusions/{id}")
    post(server, "refits", model="shf")
    post(server, f"refit-spans/{post(server, 'refit-spans', start=at(6))['id']}/cancel")

    log = control.AuditLog.model_validate(read(server, "audit", limit=13))
    *remote, local = log.entries
    assert ({entry.client for entry in remote}, local.client) == ({"127.0.0.1"}, "local")
    assert " ".join(entry.action for entry in reversed(remote)) == (
        "station.register station.update station.rotate station.disable station.enable "
        "fit.withdraw fit.reinstate exclusion.add exclusion.remove refit.request "
        "span.request span.cancel"
    )
    assert read(server, "audit", offset=log.next_offset)["entries"][0]["id"] == local.id - 1
    (withdrawal,) = read(server, "audit", action="fit.withdraw")["entries"]
    assert withdrawal["detail"]["reason"] == "leaked:\n[secret] [secret] [secret]"
    assert not any(token in str(read(server, "audit")) for token in tokens)
    for headers, status in [({}, 401), (bearer(tokens[-1]), 403)]:
        assert server.client.get("/v1/admin/audit", headers=headers).status_code == status
    with pytest.raises(DBAPIError, match="only added"), server.service.database.transaction() as c:
        c.exec_driver_sql("DELETE FROM audit_log")


def test_an_action_that_cannot_be_audited_is_not_done(server):
    service, fit_id = server.service, refit(server, "ashf", 7)
    with service.database.transaction() as connection:
        connection.exec_driver_sql("ALTER TABLE audit_log ADD CHECK (false) NOT VALID")
    station = service.stations.list()[0].id
    with pytest.raises(DBAPIError):
        Control(service).withdraw(fit_id, "bad")
    with pytest.raises(DBAPIError):
        service.stations.set_enabled(station, False)
    assert (service.fits.require("ashf").id, service.stations.get(station).enabled) == (
        fit_id,
        True,
    )
