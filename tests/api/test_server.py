import os
import re
import signal
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import httpx
import psutil
import pytest

from givd.api.server import listen, serve
from givd.errors import GivdError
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


@pytest.mark.parametrize(
    ("workers", "stop"),
    [
        pytest.param(1, lambda pid: os.killpg(pid, signal.SIGINT), id="Ctrl-C"),
        pytest.param(2, lambda pid: os.kill(pid, signal.SIGTERM), id="SIGTERM"),
    ],
)
def test_serve_runs_the_scheduler_and_leaves_nothing_behind(workers, stop):
    command = [sys.executable, "-m", "givd", "serve", "--port=0", f"--workers={workers}"]
    with (
        tempfile.TemporaryDirectory(prefix="givd-test-") as folder,
        subprocess.Popen(
            command,
            env=os.environ | {"GIVD_DATA_DIR": folder, "GIVD_CATCH_UP_S": "3600"},
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            text=True,
            start_new_session=True,
        ) as process,
    ):
        try:
            greeting = "".join(process.stdout.readline() for _ in range(3))
            token, url = re.search(r"once: (\S+).*(http://\S+);", greeting, re.DOTALL).groups()
            with httpx.Client(
                base_url=url, headers=bearer(token), timeout=90, trust_env=False
            ) as c:
                assert "data" in finished_refit(c)["error"]
                assert 'route="/v1/admin/refits",status="202"} 1.0' in c.get("/metrics").text
            postgres = int((Path(folder) / "postgres/postmaster.pid").read_text().split()[0])
            started = [psutil.Process(postgres), *psutil.Process(process.pid).children()]
        finally:
            stop(process.pid)
            _, log = process.communicate(timeout=60)
    assert (process.returncode, "Traceback" in log) == (0, False), log
    deadline_s = time.monotonic() + 10
    while left := [each for each in started if is_running(each)]:
        assert time.monotonic() < deadline_s, left
        time.sleep(0.05)
