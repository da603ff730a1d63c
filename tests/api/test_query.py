import pytest

from givd.client import Client
from givd.gnss.timescales import format_time
from tests.support.server import SLOT_S

AT, NOW = format_time(SLOT_S), format_time(SLOT_S + 60)
RAY = "latitude_deg=17.4&longitude_deg=78.5&azimuth_deg=135&elevation_deg=45"


@pytest.mark.parametrize(
    ("typed", "plain"),
    [
        ("grid?model=SHF&format=CSV&at=now", "grid?model=shf&format=csv"),
        ("grid?frequency=1575.42&_=17", "grid?frequency=L1"),
        (f"delay?{RAY}&model=ASHF&frequency=E1&at=NOW", f"delay?{RAY}&model=ashf&frequency=L1"),
        (f"delay?{RAY}&model=Nowcast&frequency=E5a&cb=1", f"delay?{RAY}"),
        ("coefficients/ASHF?at=2024-03-21 11:30+05:30", f"coefficients/ashf?at={AT}"),
        ("biases?model=Layered&at=now", "biases?model=layered"),
        ("biases?_=1&t=1711000000&v=2&nocache&utm_source=x&format=json", "biases"),
        ("broadcast/SBAS?format=BYTES&at=now", "broadcast/sbas?format=bytes"),
        ("products/SBAS-EMS?at=now", f"products/sbas-ems?at={NOW}"),
        ("fits?model=SHF&model=SHF", "fits?model=shf"),
        ("alerts?start=now&kind=Quarantine", f"alerts?start={NOW}&kind=quarantine"),
        (
            "stations/{lower}/tec?view=Series&format=CSV&satellites=i2,g5&end=now",
            f"stations/{{upper}}/tec?format=csv&satellites=I02,G05&end={NOW}",
        ),
    ],
)
def test_words_are_read_as_people_type_them(fitted, typed, plain):
    station = fitted.client.get("/v1/stations").json()["stations"][0]["station"]
    first, second = (
        fitted.client.get("/v1/" + path.format(lower=station.lower(), upper=station))
        for path in (typed, plain)
    )
    assert first.status_code == 200, first.text
    assert first.content == second.content


@pytest.mark.parametrize(
    ("path", "detail"),
    [
        (f"biases?time={AT}", "'time'; did you mean at?"),
        (f"biases?t={AT}", "'t'; did you mean at?"),
        (f"coefficients/ashf?AT={AT}", "'AT'; did you mean at?"),
        ("biases?modle=layered", "did you mean model?"),
        ("biases?format=csv", "'format'; this route takes at, model."),
        (f"fits?at={AT}", "'at'; this route takes model, limit, offset."),
        ("stations/BANG/tec?sat=G05", "did you mean satellites?"),
        ("stations?limt=1", "did you mean limit?"),
        (f"console/pierce-points?time={AT}", "did you mean at?"),
        ("admin/audit?actions=x", "did you mean action?"),
        (f"delay?{RAY}&freq=L1", "did you mean frequency?"),
        (f"delay?{RAY}&frequency=L1&frequency=S", "frequency is given more than once"),
    ],
)
def test_a_near_miss_is_named(fitted, path, detail):
    response = fitted.admin.get(f"/v1/{path}")
    assert response.status_code == 422
    assert detail in response.json()["detail"]


def test_every_route_names_a_time_that_it_would_ignore(fitted):
    for path, methods in fitted.client.get("/openapi.json").json()["paths"].items():
        for method in methods if path.startswith("/v1/") else ():
            url = path.format(id="0", name="x", model="x")
            response = fitted.admin.request(method, url, params={"time": AT})
            assert "unknown parameter 'time'" in response.json()["detail"], path


def test_a_body_takes_the_same_words_and_names_an_unknown_key(fitted):
    ray = {"latitude_deg": 17, "longitude_deg": 78, "azimuth_deg": 0, "elevation_deg": 45}
    body = {"model": "ASHF", "frequency": 1227.6, "rays": [ray | {"time": "now"}]}
    found = fitted.client.post("/v1/delays", json=body).json()
    assert (found["model"], found["frequency_hz"]) == ("ashf", 1227.6e6)
    assert found["rays"][0]["status"] == "ok"
    refused = fitted.client.post("/v1/delays", json={"rays": [ray | {"at": AT}]})
    assert "rays.0.at" in refused.json()["detail"]


def test_the_client_leaves_now_to_the_server(fitted):
    with Client(str(fitted.client.base_url)) as client:
        typed = client.delay(17, 78, 0, 45, frequency="E1", at="now", model="ASHF")
        assert typed == client.delay(17, 78, 0, 45, frequency="L1", model="ashf")
