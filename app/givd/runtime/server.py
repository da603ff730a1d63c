"""Runs the API and the scheduler until told to stop."""

import errno
import gc
import logging
import os
import socket
import sys
import tempfile
import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path

import uvicorn
from threadpoolctl import threadpool_limits

from givd.api.app import create_app
from givd.api.limits.guard import uvicorn_options
from givd.api.metrics import SHARED_FOLDER_VARIABLE
from givd.errors import GivdError
from givd.runtime.children import hang_up, supervised
from givd.runtime.collector import run_collector
from givd.runtime.signals import on_hangup, stop_on_signals
from givd.runtime.worker import run_worker
from givd.service.app import Service
from givd.service.logs import configure_logging
from givd.service.settings import Settings
from givd.station.network.plan import read_network

logger = logging.getLogger(__name__)

SHUTDOWN_S = 8  # for requests in hand; Docker kills at 10 s unless told otherwise
_COLLECTOR = "the collector"


def serve(
    settings: Settings,
    host: str,
    port: int,
    workers: int = 1,
    with_worker: bool = True,
    caster: Callable[[Settings, socket.socket], None] | None = None,
    network: Path | None = None,
) -> None:
    """Migrate, then serve until SIGTERM or Ctrl-C. Call it from the main thread.

    Fits are made in a child process. One API process is this one; several are all children.
    `caster` runs in another child, if the settings give it a port. So does the collector
    of a `network` file, which SIGHUP reloads.
    """
    sources = read_network(network) if network else None
    configure_logging(settings, "api")
    with ExitStack() as stack:
        stop = stack.enter_context(stop_on_signals())
        if network:
            stack.enter_context(on_hangup(partial(hang_up, _COLLECTOR)))
        listener = stack.enter_context(listen(host, port))
        jobs: dict[str, Callable[[], None]] = {}
        casting = None
        if caster and settings.caster_port is not None:
            casting = stack.enter_context(_listen_for_caster(settings, settings.caster_port))
            jobs["the caster"] = partial(caster, settings, casting)
        service = stack.enter_context(Service.open(settings))
        _announce(service, host, listener.getsockname()[1])
        if casting:
            address = _address(settings.caster_host, casting.getsockname()[1])
            print(f"Casting SSR messages on ntrip://{address}", flush=True)
        if with_worker:
            jobs["the scheduler"] = partial(run_worker, settings)
        if network and sources:
            url, token = _own_url(listener), service.admin_token.value
            jobs[_COLLECTOR] = partial(run_collector, settings, network, sources, url, token)
        if workers > 1:
            stack.enter_context(_pooled_metrics())
            for number in range(1, workers + 1):
                jobs[f"API process {number}"] = partial(_serve_in_child, settings, listener)
        stack.enter_context(supervised(jobs))
        if workers == 1:
            _serve_here(service, listener, stop)
        else:
            stop.wait()
    logger.info("stopped")


def listen(host: str, port: int, option: str = "--port") -> socket.socket:
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    try:
        listener = socket.create_server((host, port), family=family, backlog=2048)
    except OSError as error:
        if error.errno == errno.EADDRINUSE:
            raise GivdError(f"port {port} is in use. Choose another with {option}.") from None
        raise GivdError(f"cannot listen on {host}, port {port}: {error.strerror}.") from None
    listener.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    return listener


def _listen_for_caster(settings: Settings, port: int) -> socket.socket:
    if bool(settings.caster_user) != bool(settings.caster_password):
        raise GivdError("set both GIVD_CASTER_USER and GIVD_CASTER_PASSWORD, or neither.")
    return listen(settings.caster_host, port, "--caster-port")


def _address(host: str, port: int) -> str:
    return f"[{host}]:{port}" if ":" in host else f"{host}:{port}"


def _own_url(listener: socket.socket) -> str:
    host, port = listener.getsockname()[:2]
    loopback = {"0.0.0.0": "127.0.0.1", "::": "::1"}
    return f"http://{_address(loopback.get(host, host), port)}"


def http_server(service: Service, stop: threading.Event | None = None) -> uvicorn.Server:
    app = create_app(service)
    config = uvicorn.Config(
        app,
        log_config=None,
        access_log=False,
        server_header=False,
        timeout_graceful_shutdown=SHUTDOWN_S,
        **uvicorn_options(service.settings),
    )
    server = uvicorn.Server(config)
    if stop:  # a signal may come before uvicorn puts its own handlers in place
        threading.Thread(target=_exit_on, args=(stop, server), daemon=True).start()
    app.state.subscribers.is_stopping = lambda: server.should_exit
    return server


def _exit_on(stop: threading.Event, server: uvicorn.Server) -> None:
    stop.wait()
    server.should_exit = True


def _serve_here(service: Service, listener: socket.socket, stop: threading.Event) -> None:
    # While a thread prepares a new fit, the event loop waits this long for the GIL after each I/O.
    sys.setswitchinterval(0.0005)
    server = http_server(service, stop)
    gc.freeze()  # or a full collection would walk every imported module, and stall requests
    # The matrices are small: more BLAS threads would only spin.
    with threadpool_limits(1):
        server.run([listener])


def _serve_in_child(settings: Settings, listener: socket.socket) -> None:
    configure_logging(settings, "api")
    with stop_on_signals() as stop, Service.open(settings) as service:
        _serve_here(service, listener, stop)


def _announce(service: Service, host: str, port: int) -> None:
    token = service.admin_token
    # Under systemd or Docker, standard output is the log.
    if token.is_new and sys.stdout.isatty():
        print(f"Admin token, shown this once: {token.value}")
    if token.path:
        print(f"The admin token is kept in {token.path}")
    url = f"http://{_address(host, port)}"
    what = "simulated data " if service.settings.simulated else ""
    print(f"Serving {what}on {url}; the routes are at {url}/docs", flush=True)


@contextmanager
def _pooled_metrics() -> Iterator[None]:
    with tempfile.TemporaryDirectory(prefix="givd-metrics-") as folder:
        os.environ[SHARED_FOLDER_VARIABLE] = folder
        try:
            yield
        finally:
            del os.environ[SHARED_FOLDER_VARIABLE]
