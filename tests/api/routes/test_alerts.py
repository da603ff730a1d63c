import logging
import random
from dataclasses import dataclass, replace

import pytest

from givd.api.schemas import network as schemas
from givd.gnss.timescales import parse_time_s
from givd.models import codec
from givd.models.alerts import Alert
from givd.models.catalogue import MODELS
from givd.service.scheduling.runner import run_next
from tests.support.server import SLOT_S, metric, running_server
from tests.support.service import Clock, feed, simulated

QUARANTINE = Alert("quarantine", 0, "30 TECU off", station="BANG", action="excluded")
IRREGULARITY = Alert("irregularity", 0, "rough", latitude_deg=15.0, longitude_deg=75.0)


def minute(number):
    return SLOT_S + 60 * number


@pytest.fixture
def server(database_url):
    variables = {"GIVD_DATABASE_URL": database_url, "GIVD_RATE_LIMIT": 0}
    with running_server(variables, clock=Clock(minute(60))) as running:
        feed(running.service, *simulated(minute(-5), minute(60)))
        yield running


@pytest.fixture
def publish(server, monkeypatch):
    """Publishes a real fit, valid for 15 minutes, that carries the given alerts."""
    planar = MODELS["planar"]

    def run(at, *alerts, since=None):
        dated = tuple(replace(a, since_s=minute(at if since is None else since)) for a in alerts)
        kind = replace(planar, fit=lambda inputs: replace(planar.fit(inputs), alerts=dated))
        monkeypatch.setitem(MODELS, "planar", kind)
        server.service.refits.request("planar", minute(at))
        return run_next(server.service).fit_id

    return run


def listed(server, **query):
    for name in query.keys() & {"at", "start", "end"}:
        query[name] = f"2024-03-21T06:{query[name]:02}:00Z"
    return server.client.get("/v1/alerts", params=query).raise_for_status().json()


def spans(server, **query):
    return [
        (
            alert["kind"],
            *(t and (parse_time_s(t) - SLOT_S) / 60 for t in (alert["start"], alert["end"])),
        )
        for alert in listed(server, **query)["alerts"]
    ]


def test_alerts_are_active_until_a_fit_clears_them(server, publish):
    publish(40, IRREGULARITY)
    publish(45, replace(IRREGULARITY, misfit_tecu=7.0), QUARANTINE)
    last_id = publish(50, replace(QUARANTINE, misfit_tecu=31.0))
    assert spans(server) == [("quarantine", 45, None)]
    assert spans(server, at=39) == []
    assert spans(server, at=44) == spans(server, at=44, start=0) == [("irregularity", 40, None)]
    assert spans(server, start=0) == [("quarantine", 45, None), ("irregularity", 40, 50)]
    assert spans(server, start=0, kind="irregularity") == spans(server, end=44)
    assert spans(server, start=50) == spans(server)
    history = listed(server, start=0)
    assert [alert["misfit_tecu"] for alert in history["alerts"]] == [31, 7]
    assert history["alerts"][0]["fit_id"] == last_id
    assert listed(server, at=44)["alerts"][0]["misfit_tecu"] is None
    assert schemas.Alerts.model_validate(history).model_dump(mode="json") == history
    first, rest = listed(server, start=0, limit=1), listed(server, start=0, offset=1)
    assert (first["next_offset"], first["alerts"] + rest["alerts"]) == (1, history["alerts"])


def test_a_refit_splits_and_rejoins_an_alert_and_expiry_ends_it(server, publish):
    for at in (0, 5, 10):
        publish(at, QUARANTINE, since=0)
    publish(5)
    assert spans(server, start=0) == [("quarantine", 10, 25), ("quarantine", 0, 5)]
    publish(5, QUARANTINE, since=0)
    assert (spans(server, start=0), spans(server)) == ([("quarantine", 0, 25)], [])


def test_in_any_order_of_publishing_the_alerts_are_those_of_the_fit_in_force(server, publish):
    draw = random.Random(0)
    for _ in range(15):
        carried = draw.sample([QUARANTINE, IRREGULARITY], draw.randint(0, 2))
        publish(draw.choice([0, 5, 10, 15, 35, 40]), *carried)
    for at in range(0, 60, 5):
        stored = server.service.fits.in_force("planar", minute(at))
        expected = sorted(alert.kind for alert in stored.fit.alerts) if stored else []
        assert sorted(kind for kind, *_ in spans(server, at=at)) == expected


def test_an_alert_may_predate_its_fit_and_bring_fields_of_its_own(server, publish, monkeypatch):
    @dataclass(frozen=True)
    class OnRay(Alert):
        satellite: str = ""

    monkeypatch.setitem(codec._TYPES, "OnRay", OnRay)
    publish(
        50, *(OnRay("irregularity", 0, "", "BANG", satellite=s) for s in ("G01", "I02")), since=38
    )
    assert spans(server) == [("irregularity", 38, None)] * 2
    assert [alert["satellite"] for alert in listed(server)["alerts"]] == ["G01", "I02"]


def test_a_quarantine_shows_at_its_station_in_metrics_and_in_the_log(server, publish, caplog):
    def shown():
        stations = server.client.get("/v1/stations").json()["stations"]
        return (
            {s["station"]: s["quarantined_since"] for s in stations if s["quarantined"]},
            metric(server, "givd_station_quarantined", station="BANG"),
            metric(server, "givd_alerts_active", kind="quarantine"),
        )

    caplog.set_level(logging.INFO, "givd.service.alerts")
    publish(50, QUARANTINE)
    publish(55, QUARANTINE)
    assert shown() == ({"BANG": "2024-03-21T06:50:00Z"}, 1, 1)
    publish(60)
    assert shown() == ({}, 0, 0)
    assert [record.message for record in caplog.records if record.name.endswith("alerts")] == [
        "planar 2024-03-21T06:50:00Z: quarantine BANG starts: 30 TECU off",
        "planar 2024-03-21T07:00:00Z: quarantine BANG ends",
    ]


def depletion(depth_tecu, until=None):
    ray = {"station": "BANG", "satellite": "I02", "latitude_deg": depth_tecu / 10}
    return Alert("depletion", 0, "", **ray, depth_tecu=depth_tecu, until_s=until and minute(until))


def test_a_depletion_is_one_alert_with_times_of_its_own(server, publish):
    publish(30, depletion(8), since=22)
    publish(35, depletion(15), since=22)
    for at in (40, 45, 50):
        publish(at, depletion(20, until=38), since=22)
    publish(35)  # a refit that misses it
    publish(55, QUARANTINE)
    whole = [("depletion", 22, 38)]
    assert spans(server, start=0) == [("quarantine", 55, None), *whole]
    assert spans(server, start=0, offset=1, limit=1) == spans(server, end=23) == whole
    assert spans(server, start=37, kind="depletion") == whole
    assert spans(server, start=38, kind="depletion") == spans(server, end=21) == []
    assert spans(server, at=29) == spans(server, at=41) == []
    assert spans(server, at=31) == [("depletion", 22, None)]
    assert listed(server, end=23)["alerts"][0]["depth_tecu"] == 20


def test_depletions_show_in_metrics_until_they_end(server, publish, caplog):
    def shown():
        names = "givd_depletions_active", "givd_depletion_depth_tecu"
        total = metric(server, "givd_alerts_active", kind="depletion")
        return total, *(metric(server, name, station="BANG") for name in names)

    caplog.set_level(logging.INFO, "givd.service.alerts")
    publish(50, depletion(12), replace(depletion(7), satellite="G01"), since=44)
    assert shown() == (2, 2, 12)
    for at in (55, 60):
        publish(at, depletion(12, until=53), since=44)
        assert shown() == (0, 0, 0)
    assert spans(server, start=0) == [("depletion", 44, 55), ("depletion", 44, 53)]
    assert sum(record.name.endswith("alerts") for record in caplog.records) == 4


@pytest.mark.parametrize(
    "query", ["kind=storm", "knd=quarantine", "limit=0", "start=2024-03-22&end=2024-03-21"]
)
def test_a_bad_query_is_refused(fitted, query):
    assert fitted.client.get(f"/v1/alerts?{query}").status_code == 422
