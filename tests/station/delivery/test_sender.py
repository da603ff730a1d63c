from dataclasses import replace

import numpy as np
import pytest

from givd.station.delivery import sender as sending
from givd.station.delivery.sender import Sender
from givd.station.delivery.spool import Spool
from givd.station.delivery.uplink import Uplink
from tests.support.following import arc_rows, wait_for
from tests.support.receivers import SITE


@pytest.fixture
def send(server, tmp_path, monkeypatch):
    """Drains the spool with some token until a message or an empty queue; gives what was said."""
    monkeypatch.setattr(sending, "backoff_s", lambda _: 0.01)

    def send(token, until=None):
        said = []
        with (
            Spool(tmp_path) as spool,
            Uplink(server.url, token, waits_s=()) as uplink,
            Sender(spool, uplink, said.append) as sender,
        ):
            wait_for(lambda: until in "".join(said) if until else not spool.rows()[0])
        return sender.delivery.accepted, spool.rows(), "".join(said)

    return send


def spooled(folder, *batches):
    with Spool(folder) as spool:
        for rows in batches:
            spool.commit(rows, b"")


def test_a_wrong_token_loses_nothing(server, tmp_path, send):
    token = server.register("BANG", SITE)
    spooled(tmp_path, arc_rows(0, 10), arc_rows(10, 30))
    assert send("mistyped", until="GIVD_STATION_TOKEN")[:2] == (0, (30, 0))
    assert send(token)[:2] == (30, (0, 0))


def test_a_refused_batch_is_kept_and_holds_up_no_other(server, tmp_path, send):
    tokens = {name: server.register(name, SITE) for name in ("BANG", "HYDE")}
    spooled(tmp_path, arc_rows(0, 10, station="HYDE"), arc_rows(0, 30))
    accepted, left, said = send(tokens["BANG"])
    assert (accepted, left) == (30, (0, 10))
    assert "cannot write station HYDE" in said
    assert send(tokens["HYDE"])[:2] == (10, (0, 0))


def test_a_damaged_batch_is_set_aside(server, tmp_path, send):
    spooled(tmp_path, arc_rows(0, 10), arc_rows(10, 30), arc_rows(30, 35))
    next(tmp_path.glob("*.20.csv.gz")).write_bytes(b"rubbish")
    assert send(server.register("BANG", SITE))[:2] == (15, (0, 20))


def test_batches_with_and_without_levels_all_arrive(server, tmp_path, send):
    levelled = replace(arc_rows(10, 30), level_tecu=np.ones(20))
    spooled(tmp_path, arc_rows(0, 10), levelled, arc_rows(30, 35))
    accepted, left, said = send(server.register("BANG", SITE))
    assert (accepted, left) == (35, (0, 0))
    assert said.startswith("Rows of 2024-03-21 are stored but will not be fitted")
