"""ASHF on the simulated quiet day, through `givd replay` and HTTP."""

import re
from datetime import datetime

import numpy as np
import polars as pl
import pytest

from givd.gnss.arrays import rms
from tests.support import ROOT
from tests.support.acceptance import figure, replayed
from tests.support.datasets import QUIET

FROM = "2024-03-21T02:00:00Z"
RAY = ["time", "latitude_deg", "longitude_deg", "azimuth_deg", "elevation_deg"]


@pytest.fixture(scope="module")
def client(data, new_database):
    files = QUIET / "observations.csv.gz", "--stations", QUIET / "stations.csv"
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("GIVD_LAYERED__INTERVAL_S", "7200")  # these rows need no biases
        with replayed(new_database(), *files, "--models", "ashf") as server:
            yield server.client


@pytest.fixture(scope="module")
def users(data):
    truth = pl.read_csv(QUIET / "truth-users.csv.gz")
    return truth.filter(pl.col("time") >= FROM, pl.col("elevation_deg") > 15)


def ask(client, rays):
    answers = []
    for part in rays.select(RAY).iter_slices(10_000):
        answers += client.post(
            "/v1/delays", json={"model": "ashf", "rays": part.to_dicts()}
        ).json()["rays"]
    return pl.DataFrame(answers)


def test_slant_error_at_the_user_sites(client, users):
    answers = ask(client, users)
    assert (answers["status"] == "ok").all()
    error_tecu = (answers["stec_tecu"] - users["stec_tecu"]).to_numpy()
    assert figure("simulated ASHF slant RMS, TECU", rms(error_tecu)) <= 8.5
    within = np.abs(error_tecu) * 0.291178 <= answers["bound_m"].to_numpy()
    assert figure("within the bound, %", 100 * within.mean()) >= 99.9


def test_vertical_error_of_the_grid(client):
    truth = pl.read_csv(QUIET / "truth-grid.csv.gz").filter(
        pl.col("time") >= FROM,
        pl.col("latitude_deg").is_between(10, 30),
        pl.col("longitude_deg").is_between(70, 90),
    )
    error_tecu = []
    for (time,), points in truth.group_by("time"):
        grid = client.get("/v1/grid", params={"model": "ashf", "at": time}).json()["points"]
        served = {(p["latitude_deg"], p["longitude_deg"]): p["vtec_tecu"] for p in grid}
        error_tecu += [served[lat, lon] - vtec for _, lat, lon, vtec in points.rows()]
    assert figure("simulated ASHF vertical RMS, TECU", rms(error_tecu)) <= 6.0


def test_the_documented_formulas_give_the_servers_answers(client, users):
    code = re.search(r"```python\n(.*?)```", (ROOT / "docs/formats.md").read_text(), re.S)[1]
    assert "givd" not in code
    exec(code, page := {})
    rays = users.sample(40, seed=0)
    for (time, *ray), served_tecu in zip(rays.select(RAY).rows(), ask(client, rays)["stec_tecu"]):
        document = client.get("/v1/coefficients/ashf", params={"at": time}).json()
        assert len(document["coefficients"]) == 25
        own_tecu = page["slant_tec"](document, datetime.fromisoformat(time), *ray)
        assert own_tecu == pytest.approx(served_tecu, abs=0.001)
