import os
import pwd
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

from givd.formats.tables.observations import write_csv
from givd.store.database import Database
from givd.store.embedded.programs import Programs
from givd.store.errors import DatabaseUnavailable
from tests.support.batches import batch_at
from tests.support.server import ADMIN_TOKEN, bearer
from tests.support.tables import ask

as_root = pytest.mark.skipif(os.geteuid() != 0, reason="only root can change account")


@pytest.fixture
def open_folder():
    with tempfile.TemporaryDirectory(prefix="givd-test-") as folder:
        Path(folder).chmod(0o755)
        yield Path(folder)


def kill_postgres(folder, with_children):
    pid = int((folder / "postgres/postmaster.pid").read_text().split()[0])
    server = psutil.Process(pid)
    for process in (server, *(server.children() if with_children else ())):
        with suppress(psutil.NoSuchProcess):
            process.kill()


def test_serve_starts_a_killed_database_again_and_has_lost_nothing(tmp_path):
    folder = tmp_path / "private" / "data"
    folder.parent.mkdir(mode=0o700)
    modes = [parent.stat().st_mode for parent in folder.parents]
    env = os.environ | {"GIVD_DATA_DIR": str(folder), "GIVD_ADMIN_TOKEN": ADMIN_TOKEN}
    command = [sys.executable, "-m", "givd", "serve", "--port=0", "--no-worker"]
    with subprocess.Popen(command, env=env, stdout=subprocess.PIPE, text=True) as process:
        try:
            url = re.search(r"http://[^;]+", process.stdout.readline())[0]
            with httpx.Client(
                base_url=url, headers=bearer(ADMIN_TOKEN), timeout=60, trust_env=False
            ) as client:
                site = {"latitude_deg": 13, "longitude_deg": 77, "height_m": 0}
                client.put("/v1/admin/stations/BANG", json=site).raise_for_status()
                assert push(client, 1) == (1, 0)
                kill_postgres(folder, with_children=False)
                assert push(client, 2) == (1, 1)
                kill_postgres(folder, with_children=True)
                assert push(client, 3) == (1, 2)
        finally:
            process.send_signal(signal.SIGTERM)
    assert process.returncode == 0
    assert not (folder / "postgres/postmaster.pid").exists()
    assert [parent.stat().st_mode for parent in folder.parents] == modes


def push(client, rows):
    body, deadline_s = write_csv(batch_at(range(rows))), time.monotonic() + 60
    while (answer := client.post("/v1/observations", content=body)).status_code == 503:
        assert time.monotonic() < deadline_s
        time.sleep(0.1)
    receipt = answer.raise_for_status().json()
    return receipt["accepted"], receipt["duplicates"]


def test_what_a_crash_leaves_behind_does_not_stop_a_start(tmp_path):
    (tmp_path / "postgres.new").mkdir()
    (tmp_path / "postgres.new/half made").touch()
    with Database.open(None, tmp_path) as database:
        assert ask(database, "SELECT 1") == 1
    (tmp_path / "postgres/postmaster.pid").touch()
    with Database.open(None, tmp_path) as database:
        assert ask(database, "SELECT 1") == 1


def test_a_folder_of_another_postgresql_is_named(tmp_path):
    (tmp_path / "postgres").mkdir()
    (tmp_path / "postgres/PG_VERSION").write_text("18\n")
    with pytest.raises(DatabaseUnavailable, match="18, not 16"), Database.open(None, tmp_path):
        pass


@as_root
def test_another_user_cannot_reach_the_server(open_folder):
    nobody = pwd.getpwnam("nobody")
    stranger = Programs.for_folder(open_folder)
    stranger = Programs(stranger.packages, (nobody.pw_uid, nobody.pw_gid))
    with Database.open(None, open_folder) as database:
        query = "-X", "-At", "-c", "SELECT 1", database.url
        owner = Programs.for_folder(open_folder / "postgres")
        assert owner.run(open_folder, "psql", *query).stdout == "1\n"
        assert "Permission denied" in stranger.run(open_folder, "psql", *query).stderr
    assert [path.name for path in open_folder.iterdir() if path.stat().st_mode & 0o077] == []


@as_root
def test_an_installation_out_of_reach_is_copied_and_not_opened_up(open_folder):
    usual, private = Programs.for_folder(open_folder / "postgres"), open_folder / "home"
    private.mkdir(mode=0o700)
    (private / "packages").symlink_to(usual.packages)
    copy = open_folder / "lib" / "postgresql"
    programs = Programs(private / "packages", usual.account).within_reach(copy)
    assert programs.packages == copy
    programs.make_folder(private / "data")
    assert programs.run(private / "data", "initdb", "--no-sync").returncode == 0
    assert private.stat().st_mode & 0o777 == 0o700
