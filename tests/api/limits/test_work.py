import json

import pytest

from givd.api.limits import rate
from givd.api.limits.rate import WorkBudgets
from tests.support.server import running_server

RAY = {"latitude_deg": 13, "longitude_deg": 77, "azimuth_deg": 0, "elevation_deg": 45}


def test_quick_requests_are_free_and_a_long_one_is_repaid_at_a_quarter():
    budgets = WorkBudgets()
    for _ in range(10_000):
        budgets.charge("a", 0.09, 0)
    budgets.charge("a", 55.1, 0)
    assert budgets.wait_s("a", 0) == 0
    budgets.charge("a", 25.1, 0)
    assert [budgets.wait_s("a", now_s) for now_s in (0, 70, 81)] == pytest.approx([80, 10, 0])
    assert budgets.wait_s("b", 0) == 0


def test_a_client_over_its_work_is_refused_but_not_its_token(database_url, monkeypatch):
    with running_server({"GIVD_DATABASE_URL": database_url}) as server:
        monkeypatch.setattr(rate, "FREE_WORK_S", -100.0)
        assert server.client.get("/v1/stations").status_code == 200
        refused = server.client.get("/v1/stations")
        assert (refused.status_code, "too much work" in refused.text) == (429, True)
        assert 150 < int(refused.headers["Retry-After"]) < 200
        assert server.admin.get("/v1/admin/sources").status_code == 200
        assert server.client.get("/healthz").status_code == 200


@pytest.mark.parametrize(
    ("body", "cause"),
    [
        (json.dumps({f"k{i}": 0 for i in range(300_000)}), "over 70,000 values"),
        (json.dumps({f"k{i}": 0 for i in range(60_000)}), "60,000 names"),
        (json.dumps({"rays": [[[[["x"]]]]] * 20_000}), "over 70,000 values"),
        (json.dumps({"rays": [RAY] * 999 + [RAY | {"elevation_deg": 99}]}), "rays.999.elevation"),
        (json.dumps({"rays": [RAY] * 999})[:-1], "not valid JSON, at character"),
    ],
    ids=["values", "names", "nested values", "a bad ray", "cut short"],
)
def test_a_large_bad_body_is_refused_with_its_cause(fitted, body, cause):
    headers = {"Content-Type": "application/json"}
    answer = fitted.client.post("/v1/delays", content=body, headers=headers)
    assert (answer.status_code, cause in answer.text) == (422, True)


def test_the_largest_batch_is_within_the_limit_on_values(fitted):
    rays = [RAY | {"time": "2020-01-01T00:00:00Z"}] * 10_000
    answer = fitted.client.post("/v1/delays", json={"model": "ashf", "rays": rays})
    assert len(answer.raise_for_status().json()["rays"]) == 10_000


def test_a_large_body_is_answered_as_a_small_one_is(fitted):
    one, many = (
        fitted.client.post("/v1/delays", json={"rays": [RAY] * n}).json() for n in (1, 999)
    )
    assert many["rays"] == one["rays"] * 999
