import csv
import math

import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.api.schemas.corrections import Biases, Coefficients, Delay, Grid
from givd.api.schemas.network import Fits, Stations
from givd.models.catalogue import DEFAULT_MODEL, MODELS

RAY = {"latitude_deg": 20, "longitude_deg": 80, "azimuth_deg": 135, "elevation_deg": 45}


def get(server, path, **params):
    return server.client.get(path, params=params).raise_for_status().json()


@pytest.mark.parametrize("model", [name for name in MODELS if MODELS[name].has_grid])
def test_the_grid_has_values_only_where_it_is_monitored(fitted, model):
    grid = get(fitted, "/v1/grid", model=model)
    assert (grid["model"], grid["issued_at"]) == (model, "2024-03-21T06:00:00Z")
    assert "2024-03-21T06:00:00Z" <= grid["epoch"] <= "2024-03-21T06:05:00Z"
    points = {(p["latitude_deg"], p["longitude_deg"]): p for p in grid["points"]}
    assert len(points) == 90
    assert (points[20, 80]["status"], points[0, 105]["status"]) == ("ok", "not_monitored")
    for point in points.values():
        values = [point[name] for name in ("vtec_tecu", "givd_m", "give_m")]
        if point["status"] == "ok":
            assert min(values) >= 0
        else:
            assert (values, point["givei"]) == ([None] * 3, 15)


@pytest.mark.parametrize(("frequency", "hertz"), [("l1", 1575.42e6), ("1227.6e6", 1227.6e6)])
def test_delay_is_40_3_tec_over_frequency_squared(fitted, frequency, hertz):
    delay = get(fitted, "/v1/delay", **RAY, frequency=frequency)
    assert delay["delay_m"] == pytest.approx(40.3e16 * delay["stec_tecu"] / hertz**2, abs=1e-5)


def test_the_three_grid_formats_agree(fitted):
    points = get(fitted, "/v1/grid")["points"]
    text = fitted.client.get("/v1/grid", headers={"Accept": "application/json;q=0.5, text/*"}).text
    rows = csv.DictReader(text.splitlines())
    assert [float(r["givd_m"]) if r["givd_m"] else None for r in rows] == [
        p["givd_m"] for p in points
    ]
    features = get(fitted, "/v1/grid", format="geojson")["features"]
    assert [feature["properties"] for feature in features] == points
    assert features[1]["geometry"]["coordinates"] == [65, 0]


def test_a_zenith_ray_at_the_epoch_is_the_grid_value(fitted):
    grid = get(fitted, "/v1/grid", model="ashf")
    point = next(p for p in grid["points"] if (p["latitude_deg"], p["longitude_deg"]) == (20, 80))
    delay = get(fitted, "/v1/delay", **RAY | {"elevation_deg": 90}, at=grid["epoch"], model="ashf")
    assert delay["delay_m"] == pytest.approx(point["givd_m"])


@pytest.mark.parametrize(("model", "source"), [("grid", DEFAULT_MODEL), ("planar", "planar")])
def test_a_receiver_gets_the_same_delay_from_the_served_grid(fitted, model, source):
    grid = get(fitted, "/v1/grid", model=source)
    points = {(p["latitude_deg"], p["longitude_deg"]): p for p in grid["points"]}
    # The pierce point and slant factor of this ray are RTKLIB's.
    ray = dict(zip(RAY, (13, 77.5, 45, 40)))
    x, y, slant = 0.016412 / 5, 0.413852 / 5, 1.454568
    weights = {(15, 80): (1 - x) * (1 - y), (15, 85): x * (1 - y), (20, 80): (1 - x) * y}
    weights[20, 85] = x * y
    delay = get(fitted, "/v1/delay", **ray, model=model)
    for answered, served in (("delay_m", "givd_m"), ("bound_m", "give_m")):
        expected = slant * sum(weight * points[at][served] for at, weight in weights.items())
        assert delay[answered] == pytest.approx(expected, abs=1e-4)
    batch = fitted.client.post("/v1/delays", json={"model": model, "rays": [ray]}).json()
    assert batch["rays"][0].items() <= delay.items()
    for answer in (delay, batch):
        assert (answer["model"], answer["source_model"]) == (model, source)
    assert delay["fit_id"] == grid["fit_id"]


def test_each_ray_of_a_batch_is_answered_at_its_own_time(fitted):
    rays = [RAY | {"time": "2024-03-20T06:00:00Z"}, RAY, RAY | {"latitude_deg": -60}]
    early, now, far = fitted.client.post("/v1/delays", json={"rays": rays}).json()["rays"]
    assert (early["status"], early["fit_id"], early["delay_m"]) == ("not_monitored", None, None)
    assert now["status"] == "ok"
    assert now.items() <= get(fitted, "/v1/delay", **RAY).items()
    assert (far["status"], far["fit_id"]) == ("not_monitored", now["fit_id"])


@pytest.mark.parametrize(("count", "status"), [(0, 200), (10_000, 200), (10_001, 422)])
def test_a_batch_holds_up_to_ten_thousand_rays(fitted, count, status):
    assert fitted.client.post("/v1/delays", json={"rays": [RAY] * count}).status_code == status


@given(st.floats(-90, 90), st.floats(-180, 360), st.floats(0, 360), st.floats(0, 90))
def test_no_ray_gets_a_negative_or_non_finite_delay(fitted, lat, lon, azimuth, elevation):
    for place in ((lat, lon), (20 + lat / 4, 70 + lon / 12)):
        delay = get(fitted, "/v1/delay", **dict(zip(RAY, (*place, azimuth, elevation))))
        for name in ("stec_tecu", "delay_m", "bound_m"):
            assert 0 <= delay[name] < math.inf if delay["status"] == "ok" else delay[name] is None


def test_an_unescaped_zone_offset_is_understood(fitted):
    grid = fitted.client.get("/v1/grid?model=ashf&at=2024-03-21T11:40:00+05:30").json()
    assert grid["epoch"] == "2024-03-21T06:12:30Z"


def test_biases_sum_to_zero_over_each_datum(fitted):
    biases = get(fitted, "/v1/biases")
    dcb_ns = {entry["satellite"]: entry["dcb_ns"] for entry in biases["satellites"]}
    assert {datum["system"] for datum in biases["datum"]} == {"G", "I"}
    for datum in biases["datum"]:
        assert sum(dcb_ns[name] for name in datum["satellites"]) == pytest.approx(0, abs=1e-4)


def test_fits_are_paged(fitted):
    first = get(fitted, "/v1/fits", limit=1)
    rest = get(fitted, "/v1/fits", offset=first["next_offset"])
    assert first["fits"] + rest["fits"] == get(fitted, "/v1/fits")["fits"]
    assert rest["next_offset"] is None
    assert {fit["model"] for fit in first["fits"] + rest["fits"]} == set(MODELS)


@pytest.mark.parametrize(
    ("path", "params", "schema"),
    [
        ("/v1/grid", {}, Grid),
        ("/v1/delay", RAY, Delay),
        ("/v1/coefficients/ashf", {}, Coefficients),
        ("/v1/biases", {}, Biases),
        ("/v1/fits", {}, Fits),
        ("/v1/stations", {}, Stations),
    ],
)
def test_answers_match_their_published_description(fitted, path, params, schema):
    document = get(fitted, path, **params)
    assert schema.model_validate(document).model_dump(mode="json", exclude_unset=True) == document
