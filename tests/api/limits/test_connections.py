import select
import time
from contextlib import ExitStack, suppress

import pytest

from givd.api.limits import connections
from givd.api.limits.connections import MAX_HEAD_BYTES
from tests.support.server import running_server
from tests.support.wire import connect, head, read_answer


@pytest.fixture
def impatient(fitted, monkeypatch):
    monkeypatch.setattr(connections, "CLIENT_TIMEOUT_S", 0.3)
    return fitted


def is_dropped_while_sending(connection, data):
    with suppress(ConnectionError):
        for _ in range(100):
            connection.sendall(data)
            if select.select([connection], [], [], 0.05)[0]:
                return connection.recv(1) == b""
        return False
    return True


@pytest.mark.parametrize(("start", "then"), [(b"", b""), (b"GET / HTTP/1.1\r\nSlow: ", b"a")])
def test_a_silent_or_trickling_client_is_dropped(impatient, start, then):
    with connect(impatient) as connection:
        connection.sendall(start)
        assert is_dropped_while_sending(connection, then)


def test_a_refused_body_cannot_hold_its_connection(impatient):
    with connect(impatient) as connection:
        connection.sendall(head("POST /v1/observations", Content_Length=9999))
        assert read_answer(connection)[0] == 401
        assert is_dropped_while_sending(connection, b"a")


def test_a_slow_answer_is_waited_for(impatient, monkeypatch):
    monkeypatch.setattr(impatient.service.stations, "list", lambda *_: time.sleep(0.8) or [])
    with connect(impatient) as connection:
        connection.sendall(head("GET /v1/stations"))
        assert read_answer(connection)[0] == 200


def test_a_client_that_reads_nothing_is_dropped(impatient):
    def keep_the_line_busy(connection):
        for _ in range(600):
            connection.sendall(b"\r\n")
            time.sleep(0.05)

    with connect(impatient) as connection:
        # The answers are far more than the kernel's buffers hold.
        connection.sendall(head("GET /openapi.json") * 600)
        with pytest.raises(ConnectionError):
            keep_the_line_busy(connection)


def test_each_head_has_its_own_limit(fitted):
    fill = "a" * (MAX_HEAD_BYTES - len(head("GET /healthz", Fill="")))
    with connect(fitted) as connection:
        for extra, status in (("", 200), ("", 200), ("a", 431)):
            connection.sendall(head("GET /healthz", Fill=fill + extra))
            assert read_answer(connection)[0] == status


def test_what_is_not_http_gets_a_problem(fitted):
    with connect(fitted) as connection:
        connection.sendall(b"GET /\x00 HTTP/1.1\r\n\r\n")
        status, headers, _ = read_answer(connection)
    assert (status, headers["content-type"]) == (400, "application/problem+json")


def test_a_connection_past_the_limit_is_told_to_come_back(database_url):
    def ask(connection, path="/v1/stations"):
        connection.sendall(head(f"GET {path}"))
        return read_answer(connection)

    variables = {"GIVD_DATABASE_URL": database_url, "GIVD_MAX_CONNECTIONS": 8}
    with running_server(variables) as server, ExitStack() as stack:
        held = [stack.enter_context(connect(server)) for _ in range(7)]  # and `server.client`
        assert {ask(connection)[0] for connection in held} == {200}
        with connect(server) as surplus:
            status, headers, problem = ask(surplus)
            assert (status, headers["retry-after"], surplus.recv(1)) == (429, "5", b"")
            assert "8 connections" in problem["detail"]
        with connect(server) as monitor:
            assert ask(monitor, "/healthz")[0] == 200
        held.pop().close()
        assert {ask(connection)[0] for connection in held} == {200}
        with connect(server) as newcomer:
            assert ask(newcomer)[0] == 200
