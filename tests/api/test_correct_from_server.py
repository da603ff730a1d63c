"""`givd correct --server`, over HTTP."""

import polars as pl
import pytest

from givd.client import Client
from tests.support import receivers
from tests.support.acceptance import givd
from tests.support.server import SLOT_S


def test_the_level_is_the_servers_and_outlives_its_fits(fitted, tmp_path, monkeypatch):
    monkeypatch.setattr(receivers, "START_S", SLOT_S - 60)
    (rinex, orbit), table = receivers.navic_files(tmp_path), tmp_path / "delays.csv"
    givd("correct", rinex, "--orbits", orbit, "--server", fitted.url, "-o", table)
    rows = pl.read_csv(table)
    before, first, last = (rows.row(row, named=True) for row in (0, 2, -1))
    with Client(fitted.url) as client:
        place = receivers.SITE.latitude_deg, receivers.SITE.longitude_deg
        served = client.delay(*place, first["azimuth_deg"], first["elevation_deg"])
    assert (before["start"], first["start"], last["start"]) == (None, "server", None)
    assert before["delay_m"] is None
    assert first["delay_m"] == pytest.approx(served.delay_m, abs=0.05)
    assert last["delay_m"] > first["delay_m"] + 2  # the simulated delay rises by 2.9 m
