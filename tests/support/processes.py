"""Real processes on loopback, for tests that stop, freeze and kill them."""

import os
import signal
import socket
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from dataclasses import asdict

import httpx
import psutil

from tests.support.server import ADMIN_TOKEN, bearer

PATIENCE_S = 120  # only a failing test waits this long


def eventually(probe):
    """The first true answer of `probe`. A server that is not there yet counts as false."""
    deadline_s = time.monotonic() + PATIENCE_S
    while True:
        with suppress(httpx.TransportError):
            if answer := probe():
                return answer
        assert time.monotonic() < deadline_s, f"gave up waiting for {probe.__code__}"
        time.sleep(0.05)


def reserved_port(stack):
    """A port that is bound but not listening: a server may take it, and no client is given it."""
    holder = stack.enter_context(socket.socket())
    holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
    holder.bind(("127.0.0.1", 0))
    return holder.getsockname()[1]


def http_client(port, token=None, **options):
    return httpx.Client(
        base_url=f"http://127.0.0.1:{port}",
        headers=bearer(token) if token else {},
        timeout=PATIENCE_S,
        trust_env=False,
        verify=False,  # plain HTTP: loading the certificate store would only cost time
        **options,
    )


def register(admin, sites):
    for name, site in sites.items():
        admin.put(f"/v1/admin/stations/{name}", json=asdict(site)).raise_for_status()


def request_refit(admin, **refit):
    """Returns a function that gives the job as it then stands."""
    place = admin.post("/v1/admin/refits", json=refit).raise_for_status().headers["location"]
    return lambda: admin.get(place).json()


def published(job):
    """Wait for a refit, and return its fit's id."""
    eventually(lambda: job().get("state") in ("succeeded", "failed"))
    assert job()["error"] is None
    return job()["fit_id"]


def freeze(process):
    """A signal only takes effect once the process is scheduled, so wait to see it."""
    process.suspend()
    eventually(lambda: process.status() in (psutil.STATUS_STOPPED, psutil.STATUS_ZOMBIE))


class Process:
    """A command that runs until `stack` closes, and may be killed and started again."""

    def __init__(self, stack, command, stop_signal=signal.SIGKILL, **options):
        self._command, self._stop_signal, self._options = command, stop_signal, options
        self._log = stack.enter_context(tempfile.TemporaryFile("a+"))  # noqa: SIM115
        self.start()
        stack.callback(self._close)

    @property
    def log(self):
        return os.pread(self._log.fileno(), 1 << 20, 0).decode(errors="replace")

    def start(self):
        self._process = subprocess.Popen(
            self._command, stdout=self._log, stderr=self._log, **self._options
        )

    def send(self, number):
        self._process.send_signal(number)

    def freeze(self):
        freeze(psutil.Process(self._process.pid))

    def children(self):
        return psutil.Process(self._process.pid).children(recursive=True)

    def kill(self):
        """As a power cut would: the process and all its children, with no warning."""
        self.freeze()  # so that it starts no more children
        children = self.children()
        for child in children:
            with suppress(psutil.NoSuchProcess):
                child.kill()
        eventually(lambda: not any(map(_is_alive, children)))
        self._process.kill()
        self._process.wait()

    def _close(self):
        if self._process.poll() is None:
            if self._stop_signal == signal.SIGKILL:
                self.kill()
            self.send(self._stop_signal)
            self._process.wait(PATIENCE_S)
        print(*self._command, "\n", self.log)  # pytest shows it if the test failed


def _is_alive(process):
    with suppress(psutil.NoSuchProcess):
        return process.status() != psutil.STATUS_ZOMBIE
    return False


def start_givd(stack, *arguments, **variables):
    usual = {
        "GIVD_ADMIN_TOKEN": ADMIN_TOKEN,
        "GIVD_MODELS": "ashf",
        "GIVD_RATE_LIMIT": 0,
        "OPENBLAS_NUM_THREADS": 1,
        "TMPDIR": stack.enter_context(tempfile.TemporaryDirectory(prefix="givd-test-")),
    }
    env = os.environ | {name: str(value) for name, value in (usual | variables).items()}
    return Process(stack, [sys.executable, "-m", "givd", *arguments], env=env)


def start_api(stack, **variables):
    """The process, and the operator's client, once the API is ready."""
    port = reserved_port(stack)
    process = start_givd(stack, "serve", "--no-worker", f"--port={port}", **variables)
    admin = stack.enter_context(http_client(port, ADMIN_TOKEN))
    eventually(lambda: admin.get("/readyz").is_success)
    return process, admin
