import json
import os
import pty
import re
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import contextmanager, suppress
from pathlib import Path

import httpx
import psutil
import pytest

from givd.errors import GivdError
from givd.runtime.server import listen, serve
from givd.runtime.worker import NICENESS
from givd.service.settings import Settings
from tests.support.server import bearer


def test_a_port_in_use_is_named_before_anything_starts(tmp_path):
    with listen("127.0.0.1", 0) as taken:
        port = taken.getsockname()[1]
        with pytest.raises(GivdError, match=f"port {port} is in use"):
            serve(Settings(data_dir=tmp_path), "127.0.0.1", port)
    assert list(tmp_path.iterdir()) == []


def finished_refit(client):
    place = client.post("/v1/admin/refits", json={"model": "shf"}).headers["location"]
    deadline_s = time.monotonic() + 90
    while (job := client.get(place).json())["state"] in ("queued", "running"):
        assert time.monotonic() < deadline_s
        time.sleep(0.1)
    return job


def is_running(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


@contextmanager
def request_in_hand(url, token):
    """The server has begun on a request, whose body is sent only on leaving."""
    body = b'{"latitude_deg": 13, "longitude_deg": 77, "height_m": 900}'
    with socket.create_connection((url.host, url.port), timeout=60) as connection:
        connection.sendall(
            f"PUT /v1/admin/stations/BANG HTTP/1.1\r\nHost: givd\r\nExpect: 100-continue\r\n"
            f"Authorization: Bearer {token}\r\nContent-Type: application/json\r\n"
            f"Content-Length: {len(body)}\r\n\r\n".encode()
        )
        assert connection.recv(1000).startswith(b"HTTP/1.1 100")
        yield
        connection.sendall(body)
        assert connection.recv(1000).startswith(b"HTTP/1.1 201")


@pytest.mark.parametrize(
    ("workers", "on_terminal", "stop"),
    [
        pytest.param(1, True, lambda pid: os.killpg(pid, signal.SIGINT), id="Ctrl-C"),
        pytest.param(2, False, lambda pid: os.kill(pid, signal.SIGTERM), id="SIGTERM"),
    ],
)
def test_serve_runs_the_scheduler_and_stops_cleanly(workers, on_terminal, stop):
    command = [sys.executable, "-m", "givd", "serve", "--port=0", f"--workers={workers}"]
    reading, writing = pty.openpty() if on_terminal else os.pipe()
    with (
        os.fdopen(reading) as output,
        tempfile.TemporaryDirectory(prefix="givd-test-") as folder,
        subprocess.Popen(
            command,
            env=os.environ | {"GIVD_DATA_DIR": folder, "GIVD_CATCH_UP_S": "3600"},
            stdout=writing,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        ) as process,
    ):
        os.close(writing)
        try:
            greeting = "".join(output.readline() for _ in range(2 + on_terminal))
            url = re.search(r"(http://\S+);", greeting)[1]
            token = (Path(folder) / "admin-token").read_text().strip()
            assert (token in greeting) == on_terminal
            with httpx.Client(
                base_url=url, headers=bearer(token), timeout=90, trust_env=False
            ) as c:
                assert "data" in finished_refit(c)["error"]
                assert 'route="/v1/admin/refits",status="202"} 1.0' in c.get("/metrics").text
                postgres = int((Path(folder) / "postgres/postmaster.pid").read_text().split()[0])
                started = [psutil.Process(postgres), *psutil.Process(process.pid).children()]
                lowered = [each.nice() - os.nice(0) for each in started if each.nice() > os.nice(0)]
                assert lowered == [min(NICENESS, 19 - os.nice(0))]
                with c.stream("GET", "/v1/events") as events, request_in_hand(c.base_url, token):
                    stop(process.pid)
                    events.read()  # raises unless the server ends the stream properly
        except BaseException:
            process.terminate()
            raise
        finally:
            _, log = process.communicate(timeout=60)
    assert (process.returncode, "Traceback" in log, token in log) == (0, False, False), log
    logged = [json.loads(line) for line in log.splitlines()]
    assert {event["process"] for event in logged} == {"api", "worker"}
    assert logged[-1]["message"] == "stopped"
    deadline_s = time.monotonic() + 10
    while left := [each for each in started if is_running(each)]:
        assert time.monotonic() < deadline_s, left
        time.sleep(0.05)
