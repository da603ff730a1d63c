import gzip

import pytest

from givd.gnss.geometry import Site
from givd.service.scheduling.worker import catch_up
from tests.support.server import bearer

HEADER = "station,time,satellite,signals,azimuth_deg,elevation_deg,stec_tecu"
SITE = Site(12.95, 77.68, 900)


def row(station="BANG", minute=0, stec="61.5"):
    return f"{station},2024-03-21T06:{minute:02}:00Z,I02,C9A-C5A,250.5,48.25,{stec}"


def table(*rows):
    return "\n".join([HEADER, *rows]).encode()


def push(server, token, body):
    return server.client.post("/v1/observations", content=body, headers=bearer(token))


def test_good_rows_are_stored_once_and_bad_rows_are_named(server):
    token = server.register("BANG", SITE)
    server.register("TRIV", SITE)
    body = table(row(minute=5), row(stec="NaN"), row("TRIV"), row())
    first, again = (push(server, token, data).json() for data in (body, gzip.compress(body)))
    assert (first["accepted"], first["duplicates"], first["rejected_count"]) == (2, 0, 2)
    assert [entry["row"] for entry in first["rejected"]] == [2, 3]
    assert "cannot write station TRIV" in first["rejected"][1]["reason"]
    assert (again["accepted"], again["duplicates"]) == (0, 2)
    station = server.client.get("/v1/stations/bang").json()
    assert station["last_observation"] == "2024-03-21T06:05:00Z"


def test_the_operator_may_push_json_for_any_registered_station(server):
    server.register("BANG", SITE)
    rows = [dict(zip(HEADER.split(","), row(name).split(","))) for name in ("BANG", "NONE")]
    receipt = server.admin.post("/v1/observations", json={"observations": rows}).json()
    assert receipt["accepted"] == 1
    assert receipt["rejected"] == [{"row": 2, "reason": "station NONE is not registered."}]


def test_the_list_of_rejections_is_capped_but_not_their_count(server):
    receipt = push(server, server.admin_token, table(*[row(stec="")] * 1500)).json()
    assert (len(receipt["rejected"]), receipt["rejected_count"]) == (1000, 1500)


@pytest.mark.parametrize(
    ("body", "status", "cause"),
    [
        (lambda: b"", 422, "empty"),
        (lambda: gzip.compress(table(row()))[:-9], 422, "cut short"),
        (lambda: gzip.compress(bytes(1 << 20)) * 65, 413, "unpacked"),
        (lambda: table(*["x"] * 1_000_001), 413, "1,000,000 rows"),
    ],
)
def test_an_unusable_body_is_refused_whole(fitted, body, status, cause):
    answer = push(fitted, fitted.admin_token, body())
    assert answer.status_code == status
    assert cause in answer.json()["detail"]


def test_a_token_works_only_while_current_and_enabled(server):
    old = server.register("BANG", SITE)
    new = server.admin.post("/v1/admin/stations/BANG/rotate").json()["token"]
    assert push(server, old, table(row())).status_code == 401
    server.admin.post("/v1/admin/stations/BANG/disable")
    assert push(server, new, table(row())).status_code == 403
    server.admin.post("/v1/admin/stations/BANG/enable")
    assert push(server, new, table(row())).json()["accepted"] == 1


def test_every_admin_route_refuses_the_public_and_stations(server):
    token = server.register("BANG", SITE)
    paths = server.client.get("/openapi.json").json()["paths"]
    routes = [
        (verb, path.format(id=1)) for path in paths if "admin" in path for verb in paths[path]
    ]
    assert len(routes) >= 6
    for verb, path in routes:
        assert server.client.request(verb, path).status_code == 401
        assert server.client.request(verb, path, headers=bearer(token)).status_code == 403


def test_a_token_is_shown_once_and_a_description_stays_text(server):
    body = {"latitude_deg": 13, "longitude_deg": 77, "description": "<b>'; बेंगलुरु"}
    first, again = (server.admin.put("/v1/admin/stations/BANG", json=body) for _ in range(2))
    assert (first.status_code, again.status_code) == (201, 200)
    listed = server.client.get("/v1/stations")
    assert first.json()["token"] not in again.text + listed.text
    assert listed.json()["stations"][0]["description"] == body["description"]


def test_a_refit_waits_for_a_worker_and_reports_why_it_failed(server):
    queued = server.admin.post("/v1/admin/refits", json={"model": "shf", "at": "2024-03-21T06:00Z"})
    assert (queued.status_code, queued.json()["state"]) == (202, "queued")
    catch_up(server.service)
    job = server.admin.get(queued.headers["location"]).json()
    assert (job["state"], job["fit_id"]) == ("failed", None)
    assert "data" in job["error"]
