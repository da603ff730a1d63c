import pytest

from givd.service.errors import DatabaseUnavailable

RAY = "/v1/delay?latitude_deg=20&longitude_deg=80&azimuth_deg=0"


def detail(answer, status):
    assert answer.headers["content-type"] == "application/problem+json"
    assert answer.status_code == answer.json()["status"] == status
    return answer.json()["detail"]


@pytest.mark.parametrize(
    ("path", "status", "cause"),
    [
        ("/v1/grid?at=2024-03-21T05:59:59Z", 404, "valid at 2024-03-21T05:59:59Z"),
        ("/v1/biases?at=2024-03-25T00:00:00Z", 404, "valid at"),
        ("/v1/grid?at=yesterday", 422, "not a time"),
        ("/v1/biases?at=0001-01-01T00:00:00%2B14:00", 422, "between the years"),
        ("/v1/grid?model=finest", 422, "'ashf'"),
        ("/v1/grid?frequency=15.7", 422, "hertz"),
        ("/v1/grid?freq=L1", 422, "did you mean frequency?"),
        ("/v1/coefficients/best", 422, "'shf'"),
        (RAY, 422, "elevation_deg: Field required"),
        (RAY + "&elevation_deg=nan", 422, "finite"),
        (RAY + "&elevation_deg=-1", 422, "greater than or equal to 0"),
        ("/v1/fits?offset=" + "9" * 30, 422, "offset"),
        (f"/v1/alerts?offset={2**63 - 1}", 422, "offset"),
        ("/v1/stations/NONE", 404, "NONE"),
        ("/v1/stations/%00", 422, "id:"),
        ("/v1/admin/refits/1", 401, "Bearer"),
        ("/v1/observations", 405, "Not Allowed"),
        ("/nowhere", 404, "Not Found"),
    ],
)
def test_a_bad_request_gets_a_problem_naming_its_cause(fitted, path, status, cause):
    assert cause in detail(fitted.client.get(path), status)


@pytest.mark.parametrize(
    ("body", "media_type", "status", "cause"),
    [
        (b'{"rays": [', "application/json", 422, "not valid JSON"),
        (b'{"rays": [{"latitude_deg": NaN}]}', "application/json", 422, "rays.0.latitude_deg"),
        (b'{"rays": [], "frequency": "\\ud800"}', "application/json", 422, "frequency"),
        (b'{"rays": []}', "text/plain", 422, "Content-Type"),
        pytest.param(b"[" * 100_000, "application/json", 422, "nested over 16", id="nested"),
        pytest.param(b" " * (5 << 20), "application/json", 413, "4,194,304", id="long"),
        pytest.param([b" " * (1 << 20)] * 5, "application/json", 413, "4,194,304", id="chunked"),
    ],
)
def test_a_bad_body_gets_a_problem(fitted, body, media_type, status, cause):
    answer = fitted.client.post("/v1/delays", content=body, headers={"Content-Type": media_type})
    assert cause in detail(answer, status)


def test_no_fit_now_is_503_with_a_time_to_retry(server):
    answer = server.client.get("/v1/grid")
    assert "valid now" in detail(answer, 503)
    assert answer.headers["retry-after"] == "300"  # no worker is running


@pytest.mark.parametrize(("error", "status"), [(KeyError, 500), (DatabaseUnavailable, 503)])
def test_the_text_of_a_fault_stays_on_the_server(server, monkeypatch, error, status):
    def fail(*_):
        raise error("secret")

    monkeypatch.setattr(server.service.fits, "require", fail)
    assert "secret" not in detail(server.client.get("/v1/grid?at=2024-03-21T06:00Z"), status)
