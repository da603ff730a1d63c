"""The system's PostgreSQL on loopback, with a password, and standbys of it."""

import os
import secrets
import shutil
import signal
import subprocess
import tempfile
from contextlib import contextmanager, suppress
from pathlib import Path

import psycopg

from tests.support.outside import program
from tests.support.processes import Process, eventually, reserved_port

PASSWORD = secrets.token_hex(12)
# PostgreSQL refuses to run as root.
_USER = "postgres" if os.geteuid() == 0 else None
_SETTINGS = {
    "listen_addresses": "127.0.0.1",
    "unix_socket_directories": "",
    "shared_buffers": "16MB",
    "dynamic_shared_memory_type": "mmap",  # leaves nothing behind when killed
    "fsync": "off",  # processes are killed, but the kernel's cache survives
}


def url_of(*ports):
    return f"postgresql://givd:{PASSWORD}@{','.join(f'127.0.0.1:{p}' for p in ports)}/givd"


def ask(url, sql):
    """The first value of the first row, if the statement gives one."""
    with psycopg.connect(url, autocommit=True) as session:
        cursor = session.execute(sql)
        return cursor.fetchone()[0] if cursor.description else None


@contextmanager
def writes_held(url, table, mode="EXCLUSIVE"):
    """Stops whoever writes a table. Yields a function that waits until someone is stopped."""
    waiting = f"SELECT count(*) FROM pg_locks WHERE relation = '{table}'::regclass AND NOT granted"
    session = psycopg.connect(url)
    try:
        session.execute(f"LOCK TABLE {table} IN {mode} MODE")
        yield lambda: eventually(lambda: ask(url, waiting))
    finally:
        session.close()


class Postgres:
    """A new server with an empty database `givd`, or a streaming standby of `primary`."""

    def __init__(self, stack, primary=None):
        program("postgres")  # its package also makes the account
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="givd-test-")))
        if _USER:
            shutil.chown(folder, _USER)
        self.port, data = reserved_port(stack), folder / "data"
        self.url, options = url_of(self.port), {"user": _USER, "cwd": folder}
        if primary:
            command = [program("pg_basebackup"), "-d", primary.url, "-R", "--checkpoint=fast"]
        else:
            (folder / "password").write_text(PASSWORD)
            (folder / "password").chmod(0o644)
            command = [program("initdb"), "-Ugivd", "-Ascram-sha-256", "--pwfile=password"]
            command += ["--encoding=UTF8", "--locale=C"]
        subprocess.run([*command, "--no-sync", "-D", data], check=True, **options)
        command = [program("postgres"), "-D", data, f"--port={self.port}"]
        command += [f"--{name}={value}" for name, value in _SETTINGS.items()]
        self.process = Process(stack, command, signal.SIGQUIT, **options)
        self._maintenance_url = self.url.removesuffix("givd") + "postgres"
        eventually(self._answers)
        if not primary:
            ask(self._maintenance_url, "CREATE DATABASE givd")

    def _answers(self):
        with suppress(psycopg.OperationalError):
            return ask(self._maintenance_url, "SELECT true")
        return False

    def restart(self):
        self.process.start()
        eventually(self._answers)

    def set(self, name, value):
        ask(self.url, f"ALTER SYSTEM SET {name} = '{value}'")
        ask(self.url, "SELECT pg_reload_conf()")
        eventually(lambda: ask(self.url, f"SHOW {name}") == value)

    def synchronous_standby(self, stack):
        standby = Postgres(stack, self)
        self.set("synchronous_standby_names", "*")
        streaming = "SELECT count(*) FROM pg_stat_replication WHERE sync_state = 'sync'"
        eventually(lambda: ask(self.url, streaming))
        return standby

    def promote(self):
        assert ask(self.url, "SELECT pg_promote()")
