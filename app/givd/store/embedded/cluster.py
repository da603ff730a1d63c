"""One PostgreSQL data folder, and the server that runs in it."""

import fcntl
import os
import shutil
import subprocess
import time
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from psycopg import pq
from psycopg.conninfo import make_conninfo

from givd.store.embedded.programs import POSTGRES_MAJOR_VERSION, Programs
from givd.store.errors import DatabaseUnavailable

PORT = "5432"  # only names the socket
START_S = 600  # recovery after a crash replays the log first
# The server trusts whoever connects, so it has no port, and a socket in its own closed folder.
_OPTIONS = f"-h '' -k . -p {PORT} -c unix_socket_permissions=0700"


@contextmanager
def lock_file(path: Path) -> Iterator[int]:
    """A descriptor to lock. The kernel releases the lock even if its holder is killed."""
    descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o600)
    try:
        yield descriptor
    finally:
        os.close(descriptor)


def try_lock(descriptor: int) -> bool:
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
    except BlockingIOError:
        return False
    return True


class Cluster:
    """Every process of the server inherits a lock, which tells, as no pid can, whether it runs."""

    def __init__(self, folder: Path, socket_dir: Path) -> None:
        self._folder, self._programs = folder, Programs.for_folder(folder)
        self._running_lock = folder.with_name("postgres-running.lock")
        self._address = make_conninfo(
            host=str(socket_dir), port=PORT, user="postgres", dbname="postgres", connect_timeout=5
        )

    def is_running(self) -> bool:
        with lock_file(self._running_lock) as running:
            locked = not try_lock(running)
        return locked or self._ping() == pq.Ping.OK  # one started by hand holds no lock

    def start(self) -> None:
        """Returns once the server answers, whoever started it."""
        deadline_s = time.monotonic() + START_S
        with lock_file(self._folder.with_name("postgres-start.lock")) as starting:
            fcntl.flock(starting, fcntl.LOCK_EX)
            self._initialise()
            while self._ping() != pq.Ping.OK:
                if time.monotonic() > deadline_s:
                    raise self._failure(f"no answer in {START_S} s.")
                if not self._launch():
                    time.sleep(0.1)

    def stop(self) -> None:
        # A killed server's pid may be another process's by now.
        if self._ping() != pq.Ping.NO_RESPONSE:
            self._programs.run(self._folder, "pg_ctl", "stop", "--mode=fast")

    def _ping(self) -> int:
        return pq.PGconn.ping(os.fsencode(self._address))

    def _initialise(self) -> None:
        version_file = self._folder / "PG_VERSION"
        if not version_file.exists():
            # Made aside and then renamed, so that a kill leaves no half-made database.
            draft = self._folder.with_name("postgres.new")
            shutil.rmtree(draft, ignore_errors=True)
            self._programs.make_folder(draft)
            options = "--auth=trust", "--encoding=utf8", "--username=postgres"
            if (done := self._programs.run(draft, "initdb", *options)).returncode:
                raise DatabaseUnavailable(f"cannot make {self._folder}: {_stderr_tail(done)}")
            draft.rename(self._folder)
        if (version := version_file.read_text().strip()) != str(POSTGRES_MAJOR_VERSION):
            raise DatabaseUnavailable(
                f"{self._folder} is of PostgreSQL {version}, not {POSTGRES_MAJOR_VERSION}."
            )

    def _launch(self) -> bool:
        """False while any process of an earlier server is left."""
        with lock_file(self._running_lock) as running:
            if not try_lock(running):
                return False
            self._clear_stale_files()
            self._folder.chmod(0o700)
            options = "--log=log", f"--timeout={START_S}", "-o", _OPTIONS
            done = self._programs.run(self._folder, "pg_ctl", "start", *options, inherit=[running])
        if done.returncode:
            raise self._failure(_stderr_tail(done))
        return True

    def _clear_stale_files(self) -> None:
        """PostgreSQL would take a zombie, or a pid used again, for a live server."""
        pid_file = self._folder / "postmaster.pid"
        socket_dir = pid_file.read_text().splitlines()[4:5] if pid_file.exists() else []
        # A server with its socket elsewhere was started by hand, and holds no lock.
        if socket_dir in ([], ["."]):
            pid_file.unlink(missing_ok=True)
            (self._folder / f".s.PGSQL.{PORT}.lock").unlink(missing_ok=True)

    def _failure(self, cause: str) -> DatabaseUnavailable:
        log = self._folder / "log"
        return DatabaseUnavailable(f"the embedded PostgreSQL did not start; see {log}. {cause}")


def _stderr_tail(done: subprocess.CompletedProcess[str]) -> str:
    return " ".join(done.stderr.splitlines()[-3:])
