from base64 import b64encode

import numpy as np
import pytest

from givd.errors import InputError
from givd.station.stream import connection, ntrip, source
from givd.station.stream.address import PASSWORD_VARIABLE
from givd.station.stream.source import StreamTec
from tests.support import streams
from tests.support.streams import DAYS_S, NTRIP_1, NTRIP_2, SIX_SYSTEMS, WEEK_END, listen, serving


@pytest.fixture(autouse=True)
def _hurry(monkeypatch):
    monkeypatch.setattr(source, "BATCH_S", 0.01)
    monkeypatch.setattr(connection, "FIRST_WAIT_S", 0.01)
    monkeypatch.setattr(connection, "POLL_S", 0.02)


@pytest.fixture(scope="module")
def unbroken(data):
    tec = StreamTec("TEST", systems="G", near_s=DAYS_S[SIX_SYSTEMS])
    tec.feed(streams.recorded(SIX_SYSTEMS))
    return tec.take_rows().sorted()


def said(words):
    return lambda rows, reports: any(words in report for report in reports)


@pytest.mark.parametrize(
    ("address", "wrap"),
    [
        ("tcp://127.0.0.1:{}", lambda data: data),
        ("ntrip://me:s3cret@127.0.0.1:{}/TEST", lambda data: NTRIP_1 + data),
        ("ntrip://me:s3cret@127.0.0.1:{}/TEST", lambda data: NTRIP_2 + streams.chunked(data)),
    ],
    ids=["tcp", "ntrip 1", "ntrip 2"],
)
def test_a_connection_dropped_mid_frame_costs_no_row(unbroken, address, wrap):
    data = streams.recorded(SIX_SYSTEMS)
    answers = wrap(data[:50_000]), wrap(data[45_000:100_000]), wrap(data[95_000:])
    with serving(*answers, reads_request="ntrip" in address) as (port, requests):
        rows, reports = listen(address.format(port), lambda rows, _: len(rows) >= len(unbroken))
    released = rows[rows.time_s <= unbroken.time_s.max()]
    assert len(unbroken) > 20
    assert np.array_equal(released.stec_tecu, unbroken.stec_tecu)
    assert np.array_equal(released.arc, unbroken.arc)
    assert len(requests) == 3
    assert sum("Trying again" in report for report in reports) == 2
    assert said("bytes outside any valid frame")(rows, reports)
    assert not said("s3cret")(rows, reports)


def test_a_refused_login_stops_without_the_password(monkeypatch):
    monkeypatch.setenv(PASSWORD_VARIABLE, "s3cret")
    with (
        serving(b"HTTP/1.1 401 Unauthorized\r\n\r\n", reads_request=True) as (port, requests),
        pytest.raises(InputError, match="refused the login") as error,
    ):
        listen(f"ntrip://me@127.0.0.1:{port}/TEST", said("never"))
    assert b"Basic " + b64encode(b"me:s3cret") in requests[0]
    assert "s3cret" not in str(error.value)


def test_waits_double_while_the_mount_point_is_away():
    with serving(*[b"SOURCETABLE 200 OK\r\n\r\n"] * 3, reads_request=True) as (port, _):
        _, reports = listen(f"ntrip://127.0.0.1:{port}/TEST", said("within 0.04 s"))
    waits = [report.split()[-2] for report in reports if "no such mount point" in report]
    assert waits == ["0.01", "0.02", "0.04"]


def test_a_silent_connection_is_given_up(monkeypatch):
    monkeypatch.setattr(connection, "SILENCE_TIMEOUT_S", 0.1)
    with serving(b"") as (port, _):
        _, reports = listen(f"tcp://127.0.0.1:{port}", said("silent"))
    assert "silent for 0.1 s" in reports[0]


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (b"HTTP/1.1 200 OK\r\nContent-Type: gnss/sourcetable\r\n\r\n", "no such mount point"),
        (b"HTTP/1.1 503 Busy\r\n\r\n", "answered 503"),
        (b"x" * 5000, "not NTRIP"),
        (b"HTTP/1.1 200 OK\r\n" + b"a: b\r\n" * 200, "too long"),
        (NTRIP_2 + b"-5\r\n", "garbled"),
        (NTRIP_2 + b"0\r\n\r\n", "ended"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_bad_answer_names_its_cause(answer, cause):
    with pytest.raises(ConnectionError, match=cause):
        list(ntrip.Reply().data(answer))


@pytest.mark.parametrize(
    ("name", "near_s", "advice"),
    [
        (SIX_SYSTEMS, None, "give --date 2022-12-13"),
        (WEEK_END, DAYS_S[WEEK_END], "Register TEST on the server"),
    ],
)
def test_no_rows_come_with_the_reason(data, name, near_s, advice):
    tec = StreamTec("TEST", systems="G", near_s=near_s)
    tec.feed(streams.recorded(name)[:60_000])
    tec.finish()
    assert not len(tec.take_rows())
    assert advice in " ".join(tec.take_notes())
