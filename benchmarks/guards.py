"""How long a public request holds up `/healthz`: `python -m benchmarks guards`."""

import http.client
import json
import tempfile
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from benchmarks.ratios import Ratio
from benchmarks.reads import fit_simulated_network, givd_server
from givd.gnss.timescales import format_time
from givd.service.app import Service
from givd.service.settings import Settings

IDLE_S, PAUSE_S, REPEATS = 5.0, 0.002, 3
RAY = {"latitude_deg": 17.4, "longitude_deg": 78.5, "azimuth_deg": 135, "elevation_deg": 45}


def requests() -> dict[str, tuple[str, object]]:
    """The costliest known: each one's path, and its JSON body if it has one."""
    now_s = time.time()
    span = f"start={format_time(now_s)}&end={format_time(now_s + 600)}"
    return {
        "4 MB of unknown keys": ("/v1/delays", {f"k{i}": 0 for i in range(320_000)}),
        "Unknown keys within the limit": ("/v1/delays", {f"k{i:050}": 0 for i in range(69_000)}),
        "4 MB of nested lists": ("/v1/delays", {"rays": [[[[[["x" * 40]]]]]] * 69_000}),
        "10,000 rays": ("/v1/delays", {"rays": [RAY] * 10_000}),
        "IONEX at 1°": (f"/v1/products/ionex?{span}&resolution_deg=1&interval_s=120", None),
        "A station's TEC": ("/v1/stations/BANG/tec", None),
        "The OpenAPI document": ("/openapi.json", None),
    }


def send(host: str, path: str, body: bytes | None) -> int:
    connection = http.client.HTTPConnection(host, timeout=60)
    try:
        headers = {"Content-Type": "application/json"}
        connection.request("POST" if body else "GET", path, body, headers)
        (answer := connection.getresponse()).read()
        return answer.status
    except ConnectionError:  # refused before the whole body was sent
        return 0
    finally:
        connection.close()


def probe_ms(host: str, is_done: Callable[[], bool]) -> list[float]:
    connection, latencies_ms = http.client.HTTPConnection(host, timeout=60), list[float]()
    while not (latencies_ms and is_done()):
        started_s = time.perf_counter()
        connection.request("GET", "/healthz")
        connection.getresponse().read()
        latencies_ms.append(1e3 * (time.perf_counter() - started_s))
        time.sleep(PAUSE_S)
    connection.close()
    return latencies_ms


def measure() -> Iterator[Ratio]:
    with (
        tempfile.TemporaryDirectory(prefix="givd-") as folder,
        Service.open(Settings(data_dir=Path(folder), database_url=None)) as service,
    ):
        fit_simulated_network(service)
        with givd_server(service) as server, ThreadPoolExecutor(1) as pool:
            host, until_s = server.url.removeprefix("http://"), time.monotonic() + IDLE_S
            idle_ms = np.percentile(probe_ms(host, lambda: time.monotonic() > until_s), 99)
            for name, (path, document) in requests().items():
                ask = partial(send, host, path, document and json.dumps(document).encode())
                worst_ms = 0.0
                for _ in range(REPEATS):
                    answer = pool.submit(ask)
                    worst_ms = max(worst_ms, *probe_ms(host, answer.done))
                detail = f"{worst_ms:.1f} ms, against {idle_ms:.2f}; status {answer.result()}"
                work, baseline = f"Slowest `/healthz` during: {name}", "Its idle 99th percentile"
                yield Ratio(work, baseline, worst_ms / idle_ms, at_most=20, detail=detail)
