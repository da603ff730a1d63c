import os
import re
import shlex
import signal
import subprocess
import sys
import time
from contextlib import contextmanager

import httpx
import numpy as np
import pytest

from givd.gnss.geometry import Rays
from givd.gnss.timescales import parse_time_s
from givd.runtime.server import listen
from givd.study.demo import demo_settings
from givd.study.simulator import Simulator
from tests.support.readme import readme_delay_m

DEMO = [sys.executable, "-m", "givd", "demo", "--port"]


@contextmanager
def running_demo(folder, **variables):
    """Yields what the demo printed until it was ready, and stops it as Ctrl-C does."""
    log = folder / "log"
    environment = os.environ | {"GIVD_DATA_DIR": str(folder / "data")} | variables
    with log.open("w") as output:
        process = subprocess.Popen(
            [*DEMO, "0"], cwd=folder, env=environment, stdout=output, stderr=output
        )
    try:
        deadline_s = time.monotonic() + 120
        while "/v1/biases" not in log.read_text():
            assert process.poll() is None, log.read_text()
            assert time.monotonic() < deadline_s, log.read_text()
            time.sleep(0.1)
        yield log.read_text()
    finally:
        process.send_signal(signal.SIGINT)
        status = process.wait(60)
    assert status == 0
    assert "Traceback" not in log.read_text()


def test_the_demo_serves_the_simulated_sky_and_leaves_real_data_alone(tmp_path):
    real = {"GIVD_DATABASE_URL": f"postgresql:///real?host={tmp_path}", "GIVD_REGION": "35,60,0,30"}
    with running_demo(tmp_path, **real) as printed:
        urls = [shlex.split(line)[1] for line in re.findall("curl .*", printed)]
        answers = [httpx.get(url, trust_env=False).raise_for_status() for url in urls]
        grid = httpx.get(urls[0].split("?")[0], trust_env=False).json()
        assert 0 < readme_delay_m(urls[0].split("/v1/")[0]) < 100

    assert "SIMULATED" in printed
    # Nothing follows the welcome, though fits were logged.
    assert (tmp_path / "log").read_text().rstrip().endswith("/v1/biases?model=layered'")
    assert re.search(r"fit \d+ in", (tmp_path / "data/demo/demo.log").read_text())
    assert {answer.headers["X-Givd-Simulated"] for answer in answers} == {"true"}
    assert [path.name for path in (tmp_path / "data").iterdir()] == ["demo"]
    assert answers[1].json()["status"] == "ok"
    assert len(answers[-1].json()["satellites"]) > 20

    monitored = [point for point in grid["points"] if point["status"] == "ok"]
    assert len(grid["points"]) == 90
    assert len(monitored) > 30
    latitude_deg, longitude_deg, vtec_tecu = np.array(
        [(point["latitude_deg"], point["longitude_deg"], point["vtec_tecu"]) for point in monitored]
    ).T
    rays = Rays.of(parse_time_s(grid["issued_at"]), latitude_deg, longitude_deg)
    # The test runs at any hour, and on raw data the level is the weak part.
    assert np.median(vtec_tecu / Simulator().true_stec_tecu(rays)) == pytest.approx(1, abs=0.3)


def test_a_busy_port_is_refused_before_anything_is_made(tmp_path):
    with listen("127.0.0.1", 0) as listener:
        port = str(listener.getsockname()[1])
        environment = os.environ | {"GIVD_DATA_DIR": str(tmp_path)}
        result = subprocess.run([*DEMO, port], env=environment, capture_output=True, text=True)
    assert result.returncode == 1
    assert result.stderr == f"givd: port {port} is in use. Choose another with --port.\n"
    assert list(tmp_path.iterdir()) == []


def test_the_demo_reads_from_no_real_database_or_replica(monkeypatch, tmp_path):
    for variable in ("GIVD_DATABASE_URL", "GIVD_REPLICA_URL"):
        monkeypatch.setenv(variable, f"postgresql:///real?host={tmp_path}")
    settings = demo_settings()
    assert (settings.database_url, settings.replica_url) == (None, None)
