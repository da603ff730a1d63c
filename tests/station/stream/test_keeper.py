import threading

import numpy as np
import pytest

from givd.gnss.geometry import Site
from givd.station.follow.loop import stream_steps
from givd.station.stream import connection, source
from givd.station.stream.keeper import Keeper
from tests.support import streams
from tests.support.following import drain, follower

DAY_S = streams.DAYS_S[streams.SIX_SYSTEMS]
OWN, DELHI = Site(34.44, 132.41, 230), Site(28.6, 77.2, 230)


@pytest.fixture
def recording(data, monkeypatch):
    monkeypatch.setattr(source, "BATCH_S", 0.01)
    monkeypatch.setattr(connection, "POLL_S", 0.02)
    return streams.recorded(streams.SIX_SYSTEMS)


def follow(own, answer, until):
    stop, keeper = threading.Event(), Keeper(own.outbox, "TEST")
    with streams.serving(answer) as (port, _):
        address = f"tcp://127.0.0.1:{port}"
        for step, _ in enumerate(
            stream_steps(address, keeper, own.files, own.outbox, stop, "G", DAY_S)
        ):
            if until() or step > 500:
                stop.set()
    return drain(own.outbox.spool)


def test_what_was_received_before_a_kill_is_sent_once(recording, tmp_path):
    tec = source.StreamTec("TEST", site=OWN, systems="G", near_s=DAY_S)
    tec.feed(recording)
    tec.finish()
    whole, sent = tec.take_rows().sorted(), []
    for data in (recording[: len(recording) * 3 // 4], recording):
        with follower(tmp_path, site=OWN) as own:
            Keeper(own.outbox, "TEST").keep(data)  # and nothing more, as if killed
            sent.append(follow(own, b"", lambda: True))
    assert all(len(rows) for rows in sent)
    assert np.sort(np.r_[sent[0].time_s, sent[1].time_s]) == pytest.approx(
        np.sort(whole.time_s), abs=0.01
    )


def test_a_distant_stream_is_recorded_whole_and_not_sent(recording, tmp_path):
    journal = tmp_path / "spool" / "stream.new"
    with follower(tmp_path, site=DELHI) as own:
        rows = follow(
            own, recording, lambda: journal.exists() and journal.stat().st_size == len(recording)
        )
    assert not len(rows)
    assert any("TEST's stream is held back" in line for line in own.said)
    assert [path.read_bytes() for path in tmp_path.glob("spool/held/*.rtcm3")] == [recording]
