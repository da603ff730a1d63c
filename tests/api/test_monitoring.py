import re

from givd.service.errors import DatabaseUnavailable
from givd.service.settings import Settings
from tests.support.server import SLOT_S, metric, running_server


def test_metrics_agree_with_the_products(fitted):
    points = fitted.client.get("/v1/grid?model=ashf").json()["points"]
    residuals = fitted.client.get("/v1/coefficients/ashf").json()["residuals"]
    monitored = sum(point["status"] == "ok" for point in points)
    assert metric(fitted, "givd_grid_monitored_points", model="ashf") == monitored
    assert metric(fitted, "givd_fit_residual_rms_tecu", model="ashf") == residuals["rms_tecu"]
    assert metric(fitted, "givd_fit_age_seconds", model="ashf") == 60
    assert metric(fitted, "givd_fits_total", model="ashf", outcome="succeeded") == 1
    assert metric(fitted, "givd_station_data_age_seconds", station="BANG") == 60
    assert metric(fitted, "givd_observation_rows_total", result="accepted") >= residuals["count"]


def test_latency_is_labelled_by_route_template(server):
    for name in ("AAAA", "BBBB"):
        server.client.get(f"/v1/stations/{name}")
    labels = {"method": "GET", "route": "/v1/stations/{id}", "status": "404"}
    assert metric(server, "givd_http_request_duration_seconds_count", **labels) == 2


def test_without_a_database_the_server_is_alive_but_not_ready(server, monkeypatch):
    def fail():
        raise DatabaseUnavailable("down")

    assert server.client.get("/readyz").status_code == 200
    monkeypatch.setattr(server.service.database, "connection", fail)
    assert server.client.get("/readyz").status_code == 503
    assert server.client.get("/healthz").status_code == 200
    assert metric(server, "givd_database_up") == 0


def test_the_docs_page_needs_nothing_from_elsewhere(fitted):
    page = fitted.client.get("/docs").text
    assert "//" not in page
    assets = re.findall(r'(?:src|href)="([^"]+)"', page)
    assert [fitted.client.get(asset).status_code for asset in assets] == [200] * 3


def test_simulated_data_are_marked_everywhere(fitted):
    assert "x-givd-simulated" not in fitted.client.get("/v1/grid").headers
    settings = Settings(
        simulated=True, database_url=fitted.service.settings.database_url, admin_token="token"
    )
    with running_server(settings, clock=lambda: SLOT_S) as demo:
        for path in ("grid", "grid?format=geojson", "coefficients/shf", "biases", "stations"):
            answer = demo.client.get(f"/v1/{path}")
            assert answer.json()["simulated"] is True
            assert answer.headers["x-givd-simulated"] == "true"
        assert ",true," in demo.client.get("/v1/grid?format=csv").text
        assert "simulated" in demo.client.get("/openapi.json").json()["info"]["title"]


def test_head_gives_the_headers_of_get(fitted):
    head, get = (fitted.client.request(verb, "/v1/grid") for verb in ("HEAD", "GET"))
    assert (head.status_code, head.content) == (200, b"")
    assert int(head.headers["content-length"]) == len(get.content)
