"""How fast reads are, beside a bare FastAPI route: `python -m benchmarks.reads`. Needs `wrk`."""

import json
import multiprocessing
import os
import socket
import statistics
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

import httpx
import uvicorn
from fastapi import FastAPI, Response
from threadpoolctl import threadpool_limits

from benchmarks.ratios import Ratio
from givd.runtime.server import listen
from givd.service.app import Service
from givd.service.scheduling.runner import run_next
from givd.service.settings import Settings
from givd.study.simulator import Simulator
from tests.support.service import feed

ROUNDS, ROUND_S, LATENCY_S = 3, 2, 10
CONNECTIONS = 16
REFITS = 200  # more than can be made in the time
BARE = "a bare FastAPI route sending the same bytes"

# Each request has a new ray, inside the simulated network.
SCRIPT = """
local function between(low, high) return low + (high - low) * math.random() end
local ray = "/v1/delay?latitude_deg=%.4f&longitude_deg=%.4f&azimuth_deg=%.2f&elevation_deg=%.2f"
function init(arguments) share_of_rays = tonumber(arguments[1]) end
function request()
  if math.random() >= share_of_rays then return wrk.format("GET", "/v1/grid") end
  return wrk.format("GET",
    ray:format(between(14, 27), between(74, 84), between(0, 360), between(30, 90)))
end
function done(summary, latency)
  local e = summary.errors
  print(("[%d, %d, %d, %d]"):format(summary.requests, summary.duration, latency:percentile(99),
    e.connect + e.read + e.write + e.status + e.timeout))
end
"""
RAY = "/v1/delay?latitude_deg=17.4&longitude_deg=78.5&azimuth_deg=135&elevation_deg=45"


class Target(NamedTuple):
    url: str
    pid: int


class Load(NamedTuple):
    rate_per_s: float
    p99_ms: float
    cpu_us: float  # the server's, for each request


def cpu_s(pid: int) -> float:
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    return (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")


def load(target: Target, share_of_rays: float, seconds: int) -> Load:
    with tempfile.NamedTemporaryFile("w", suffix=".lua") as script:
        script.write(SCRIPT)
        script.flush()
        options = ["-t1", f"-c{CONNECTIONS}", f"-d{seconds}s", "-s", script.name]
        before_s = cpu_s(target.pid)
        command = ["wrk", *options, target.url, "--", str(share_of_rays)]
        printed = subprocess.check_output(command, text=True, timeout=seconds + 10)
    requests, duration_us, p99_us, errors = json.loads(printed.splitlines()[-1])
    if errors or not requests:
        raise RuntimeError(f"{errors} of {requests} requests failed.")
    used_us = 1e6 * (cpu_s(target.pid) - before_s)
    return Load(1e6 * requests / duration_us, p99_us / 1e3, used_us / requests)


def wait_until(is_ready: Callable[[], bool], what: str) -> None:
    deadline_s = time.monotonic() + 40
    while time.monotonic() < deadline_s:
        with suppress(httpx.TransportError):
            if is_ready():
                return
        time.sleep(0.1)
    raise RuntimeError(f"{what} did not start.")


def serve_bare(listener: socket.socket, grid: bytes, delay: bytes) -> None:
    app = FastAPI()

    @app.get("/v1/grid")
    async def send_grid() -> Response:
        return Response(grid, media_type="application/json")

    @app.get("/v1/delay")
    async def send_delay() -> Response:
        return Response(delay, media_type="application/json")

    config = uvicorn.Config(app, log_config=None, access_log=False, server_header=False)
    uvicorn.Server(config).run([listener])


@contextmanager
def bare_server(grid: bytes, delay: bytes) -> Iterator[Target]:
    with listen("127.0.0.1", 0) as listener:
        spawn = multiprocessing.get_context("spawn")
        process = spawn.Process(target=serve_bare, args=(listener, grid, delay))
        process.start()
        try:
            url = f"http://127.0.0.1:{listener.getsockname()[1]}"
            httpx.get(url + RAY, timeout=40, trust_env=False).raise_for_status()
            yield Target(url, process.pid or 0)
        finally:
            process.terminate()
            process.join()


@contextmanager
def givd(service: Service, *arguments: str) -> Iterator[int]:
    variables = {name: text for name, text in os.environ.items() if not name.startswith("GIVD_")}
    variables |= {
        "GIVD_DATABASE_URL": service.database.url,
        "GIVD_DATA_DIR": str(service.settings.data_dir),
        "GIVD_MODELS": "nowcast",
        "GIVD_CATCH_UP_S": "0",
        "GIVD_RATE_LIMIT": "0",
    }
    command = [sys.executable, "-m", "givd", *arguments]
    with (
        tempfile.TemporaryFile() as log,
        subprocess.Popen(command, env=variables, stdout=log, stderr=log) as process,
    ):
        try:
            yield process.pid
        finally:
            process.terminate()


@contextmanager
def givd_server(service: Service) -> Iterator[Target]:
    with listen("127.0.0.1", 0) as free:
        port = free.getsockname()[1]
    url = f"http://127.0.0.1:{port}"
    with givd(service, "serve", "--no-worker", f"--port={port}") as pid:
        wait_until(lambda: httpx.get(url + RAY, trust_env=False).is_success, "the server")
        yield Target(url, pid)


def fit_simulated_network(service: Service) -> None:
    simulator, now_s = Simulator(), time.time() // 60 * 60
    feed(service, simulator.sites, simulator.observe(now_s - 4 * 3600, now_s, step_s=60))
    service.refits.request("nowcast")
    with threadpool_limits(1):
        run_next(service)


def throughput(work: str, ours: Target, bare: Target, share_of_rays: float, goal: float) -> Ratio:
    """The medians of rounds taken in turn."""
    rounds = [[load(each, share_of_rays, ROUND_S) for each in (ours, bare)] for _ in range(ROUNDS)]
    own, other = (Load(*map(statistics.median, zip(*loads))) for loads in zip(*rounds))
    detail = (
        f"{own.rate_per_s:,.0f} and {other.rate_per_s:,.0f} a second; "
        f"{own.cpu_us:.0f} and {other.cpu_us:.0f} µs of CPU each"
    )
    return Ratio(work, BARE, own.rate_per_s / other.rate_per_s, at_least=goal, detail=detail)


def latency(service: Service, ours: Target) -> Ratio:
    """Half grids and half rays, while a worker publishes one nowcast after another."""

    def published() -> int:
        return len(service.fits.list("nowcast", REFITS))

    idle, first = load(ours, 0.5, LATENCY_S), published()
    for _ in range(REFITS):
        service.refits.request("nowcast")
    with givd(service, "worker"):
        wait_until(lambda: published() > first, "the worker")
        before = published()
        busy = load(ours, 0.5, LATENCY_S)
        refits = published() - before
    detail = f"{busy.p99_ms:.1f} and {idle.p99_ms:.1f} ms; {refits} refits in {LATENCY_S} s"
    value = busy.p99_ms / idle.p99_ms if refits else float("nan")
    work = "99th-percentile read latency during refits"
    return Ratio(work, "idle", value, at_most=3, detail=detail)


def measure() -> list[Ratio]:
    with ExitStack() as stack:
        folder = stack.enter_context(tempfile.TemporaryDirectory(prefix="givd-"))
        settings = Settings(database_url=None, data_dir=Path(folder))
        service = stack.enter_context(Service.open(settings))
        fit_simulated_network(service)
        ours = stack.enter_context(givd_server(service))
        grid, delay = (httpx.get(ours.url + path, trust_env=False) for path in ("/v1/grid", RAY))
        if delay.json()["status"] != "ok":
            raise RuntimeError("the nowcast does not cover the rays.")
        bare = stack.enter_context(bare_server(grid.raise_for_status().content, delay.content))
        return [
            throughput("`GET /v1/grid`, requests per second", ours, bare, 0, 0.7),
            throughput("`GET /v1/delay`, requests per second", ours, bare, 1, 0.25),
            latency(service, ours),
        ]


if __name__ == "__main__":
    print(*measure(), sep="\n")
