"""A real day of NavIC L5 and S at Delhi, from its two files as the receiver wrote them."""

import json

import polars as pl
import pytest

from tests.support import DATA_DIR
from tests.support.acceptance import figure, givd, replayed

pytestmark = pytest.mark.usefixtures("data")
FOLDER = DATA_DIR / "navic-delhi-2024-01-01"
FILES = FOLDER / "ACCO0010.24O.gz", "--orbits", FOLDER / "ACCO0010.24N.gz"


def test_its_calibration_leaves_a_low_but_positive_night(tmp_path):
    biases, table = tmp_path / "delhi.bia", tmp_path / "delhi.csv"
    found = json.loads(givd("calibrate", *FILES, "--json", "-o", biases))["receivers"]
    layered = next(bias for bias in found if bias["method"] == "layered")
    figure("Delhi's receiver bias, ns", layered["dcb_ns"])
    assert figure("its sigma", layered["sigma_ns"]) < 3.5
    assert all(abs(bias["dcb_ns"] - layered["dcb_ns"]) < bias["sigma_ns"] for bias in found)
    givd("stec", *FILES, "--biases", biases, "-o", table)
    rows = pl.read_csv(table, try_parse_dates=True)
    assert figure("rows", len(rows)) >= 13_500
    assert set(rows["calibration"]) == {"debiased"}
    before_dawn = rows.filter(pl.col("time").dt.hour() == 23)
    assert 3 < figure("slant TEC before dawn, TECU", before_dawn["stec_tecu"].median()) < 20


def test_its_replay_gives_a_grid_whose_bound_allows_for_the_level(database_url, monkeypatch):
    for model in ("NOWCAST", "LAYERED"):
        monkeypatch.setenv(f"GIVD_{model}__INTERVAL_S", "7200")
    with replayed(database_url, *FILES, "--models", "nowcast") as server:
        grids = [
            server.client.get("/v1/grid", params={"at": f"2024-01-01T{hour}:01:00Z"}).json()
            for hour in ("08", "22")
        ]
    noon, night = (
        next(p for p in grid["points"] if (p["latitude_deg"], p["longitude_deg"]) == (25, 75))
        for grid in grids
    )
    assert (noon["status"], night["status"]) == ("ok", "ok")
    assert 40 < figure("vertical TEC at noon", noon["vtec_tecu"]) < 100
    assert 2 < figure("at night", night["vtec_tecu"]) < 20
    # The receiver's bias alone is uncertain by over 3 TECU, which is 0.9 m.
    assert figure("GIVE at night, m", night["give_m"]) > 2
