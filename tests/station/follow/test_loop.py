"""`givd push` as a real process, on loopback."""

import os
import signal
import socket
import subprocess
import sys
from contextlib import ExitStack
from dataclasses import asdict

import httpx
import numpy as np
import pytest

from givd.gnss.geometry import Site
from givd.store.database import Database
from givd.store.tables import observations
from tests.support import streams
from tests.support.following import largest_step_tecu, wait_for
from tests.support.receivers import SITE, START_S, calm_tecu, navic_files
from tests.support.server import ADMIN_TOKEN, bearer


@pytest.fixture
def start(tmp_path):
    """Starts a givd command whose output is appended to `<command>.log`."""
    with ExitStack() as stack:

        def start(*words, **env):
            log = stack.enter_context((tmp_path / f"{words[0]}.log").open("a"))
            command = [sys.executable, "-m", "givd", *map(str, words)]
            env = os.environ | {"GIVD_DATA_DIR": str(tmp_path)} | env
            process = stack.enter_context(
                subprocess.Popen(command, env=env, stdout=log, stderr=log)
            )
            stack.callback(process.kill)
            return process

        yield start


def stored(database, first_s=START_S - 1):
    with database.connection() as connection:
        return observations.window(connection, first_s, first_s + 86_400, 1).sorted()


def test_every_row_arrives_once_through_kills_and_an_outage(database_url, tmp_path, start):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    url, log = f"http://127.0.0.1:{port}", tmp_path / "push.log"
    (folder := tmp_path / "receiver").mkdir()
    rinex, _ = navic_files(folder)
    text = rinex.read_bytes()

    def grow_to(share):
        rinex.write_bytes(text[: int(share * len(text))])

    def serve():
        env = {"GIVD_DATABASE_URL": database_url, "GIVD_ADMIN_TOKEN": ADMIN_TOKEN}
        return start("serve", "--no-worker", "--port", port, **env)

    def push():
        words = "push", folder, "--follow", "--server", url, "--poll", 0.1
        return start(*words, GIVD_STATION_TOKEN=token)

    server = serve()
    wait_for(lambda: "Serving" in (tmp_path / "serve.log").read_text())
    admin = {"json": asdict(SITE), "headers": bearer(ADMIN_TOKEN), "timeout": 60}
    token = httpx.put(f"{url}/v1/admin/stations/BANG", **admin).json()["token"]
    with Database.open(database_url, tmp_path) as database:
        grow_to(0.3)
        ingestor = push()
        wait_for(lambda: len(stored(database)))

        server.terminate()
        server.wait()
        grow_to(0.55)
        wait_for(lambda: "Rows wait in the spool" in log.read_text())
        ingestor.send_signal(signal.SIGKILL)
        ingestor.wait()

        grow_to(1)
        ingestor = push()  # with no server to ask for the position
        wait_for(
            lambda: sum(int(p.name.split(".")[2]) for p in tmp_path.glob("spool/*/*.gz")) > 150
        )
        rinex.unlink()  # only the spool has these rows now
        serve()
        wait_for(lambda: len(stored(database)) >= 240)
        rows = stored(database)
    ingestor.terminate()
    assert ingestor.wait(30) == 0
    assert rows.time_s.tolist() == (START_S + 30 * np.arange(240)).tolist()
    assert len(set(rows.arc)) == 1
    assert np.isfinite(rows.level_tecu).all()
    assert largest_step_tecu(rows, calm_tecu()) < 0.15
    assert log.read_text().endswith(" accepted, 0 duplicates, 0 rejected.\n")
    assert not list(tmp_path.glob("spool/*/*.gz"))


@pytest.mark.usefixtures("data")
def test_a_stream_goes_through_the_spool_and_ends_cleanly(server, database_url, tmp_path, start):
    token, day_s = (
        server.register("TEST", Site(34.44, 132.41, 230)),
        streams.DAYS_S[streams.SIX_SYSTEMS],
    )
    with (
        streams.serving(streams.recorded(streams.SIX_SYSTEMS)) as (port, _),
        Database.open(database_url, tmp_path) as database,
    ):
        words = (
            "--station",
            "test",
            "--date",
            "2022-12-13",
            "--systems",
            "G",
            "--server",
            server.url,
        )
        ingestor = start("push", f"tcp://127.0.0.1:{port}", *words, GIVD_STATION_TOKEN=token)
        wait_for(lambda: ingestor.poll() is not None or len(stored(database, day_s)))
        ingestor.terminate()
        assert ingestor.wait(30) == 0
        count = len(stored(database, day_s))
    summary = (tmp_path / "push.log").read_text().splitlines()[-1]
    assert summary.startswith(f"{count:,} rows up to 2022-12-13T01:")
    assert summary.endswith(f"raw. {count:,} accepted, 0 duplicates, 0 rejected.")
