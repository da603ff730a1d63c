from dataclasses import replace

import numpy as np
import pytest
from typer.testing import CliRunner

from givd.cli import build_app
from givd.formats.files import read_bytes
from givd.formats.tables.observations import parse_table, write_csv
from givd.service.scheduling.worker import catch_up
from givd.station import push
from givd.station.delivery.uplink import Uplink, UplinkError
from tests.support.fits import MORNING_S, SIMULATOR, simulated_rows
from tests.support.receivers import SITE, calm_tecu, navic_files
from tests.support.server import running_server


def givd(*arguments, token=None):
    app, words = build_app(("stec", "push")), [str(word) for word in arguments]
    return CliRunner().invoke(app, words, env={"GIVD_STATION_TOKEN": token}, catch_exceptions=False)


def test_stec_writes_the_table(tmp_path):
    rinex, orbit = navic_files(tmp_path)
    result = givd("stec", rinex, "--orbits", orbit, "-o", tmp_path / "out.csv.gz")
    assert "240 rows from BANG: 0 debiased, 240 raw." in result.output
    rows = parse_table(read_bytes(tmp_path / "out.csv.gz"), "out").observations
    assert rows.stec_tecu == pytest.approx(calm_tecu(), abs=0.3)


def test_push_uses_the_registered_position_and_is_safe_to_repeat(server, tmp_path, monkeypatch):
    monkeypatch.setattr(push, "BATCH_ROWS", 100)
    rinex, orbit = navic_files(tmp_path, ecef_m=(0, 0, 0))
    token = server.register("BANG", SITE)
    arguments = "push", rinex, "--orbits", orbit, "--server", server.url
    first = givd(*arguments, "--verbose", token=token).output
    assert "no bias estimates yet" in first
    assert "240 accepted, 0 duplicates, 0 rejected." in first
    assert "0 accepted, 240 duplicates" in givd(*arguments, token=token).output
    with pytest.raises(UplinkError, match=r"401.*GIVD_STATION_TOKEN"):
        givd(*arguments, token="mistyped")


def test_a_rejected_row_is_named_and_the_rest_are_stored(server, tmp_path):
    rinex, orbit = navic_files(tmp_path)
    with Uplink(server.url, server.register("BANG", SITE)) as uplink:
        rows = push.prepare([rinex], uplink, orbits=[orbit]).observations
        wild = replace(rows, stec_tecu=np.where(np.arange(240) == 1, -1e6, rows.stec_tecu))
        delivery = push.deliver(wild, uplink)
    assert (delivery.accepted, delivery.rejected) == (239, 1)
    assert delivery.examples[0].startswith("BANG I03 at 2024-03-21T23:00:12Z rejected: ")


def test_the_servers_own_estimates_debias_the_next_push(database_url, tmp_path):
    rows = simulated_rows(raw=True)
    own = rows[rows.station == rows.station_names()[0]]
    (tmp_path / "raw.csv").write_bytes(write_csv(own))
    settings = {"GIVD_DATABASE_URL": database_url, "GIVD_RATE_LIMIT": 0}
    with running_server(settings, clock=lambda: MORNING_S + 600) as server:
        for station in rows.station_names():
            with Uplink(server.url, server.register(station, SIMULATOR.sites[station])) as uplink:
                push.deliver(rows[rows.station == station], uplink)
        catch_up(server.service)
        with Uplink(server.url, "reads are public") as uplink:
            sent = push.prepare([tmp_path / "raw.csv"], uplink).observations
    sent = sent[~sent.is_raw]
    error_tecu = sent.stec_tecu - SIMULATOR.true_stec_tecu(sent.rays(SIMULATOR.sites))
    assert len(sent) > 0.7 * len(own)
    assert error_tecu.std() < sent.removed_bias_tecu.std() / 2


def test_a_login_in_the_address_does_not_displace_the_token(server, tmp_path):
    rinex, orbit = navic_files(tmp_path)
    token, url = server.register("BANG", SITE), server.url.replace("://", "://me:pw@")
    assert "240 accepted" in givd("push", rinex, orbit, "--server", url, token=token).output
