"""Keeps a network file's sources running, and tells the server how they are doing."""

import hashlib
import os
import threading
import time
from collections.abc import Callable
from pathlib import Path

from givd.errors import GivdError
from givd.station.collect.archive import Span
from givd.station.collect.health import Health
from givd.station.collect.registry import AdminUplink
from givd.station.collect.sources import ProductSource, Shared, Source, StationSource
from givd.station.delivery.outbox import Journal
from givd.station.delivery.uplink import UplinkError
from givd.station.follow.loop import POLL_S, data_folder
from givd.station.network.downloads import Downloads
from givd.station.network.plan import Network, read_network

REPORT_EVERY_S = 30.0
STOP_WAIT_S = 8.0
_TICK_S = 0.5


def spool_folder(path: Path, server: str) -> Path:
    """One for each server and network file, so that a restart finds its own."""
    identity = os.fsencode(f"{server.rstrip('/')}\n{path.absolute()}")
    return data_folder() / "collector" / hashlib.sha256(identity).hexdigest()[:12]


class Collector:
    def __init__(
        self,
        path: Path,
        uplink: AdminUplink,
        folder: Path,
        tell: Callable[[str], None],
        span: Span | None = None,
        poll_s: float = POLL_S,
    ) -> None:
        self._path, self._tell, self._journal = path, tell, Journal(tell)
        downloads = Downloads(folder / "downloads")
        self._shared = Shared(folder, downloads, uplink, tell, span or Span(), poll_s)
        self._products: dict[tuple[str, str], ProductSource] = {}
        self._stations: dict[str, StationSource] = {}
        self._file_health: Health | None = None  # once it has been reloaded
        self._reported: dict[str, tuple[str, str]] = {}
        self._report_due_s = 0.0

    def run(
        self, network: Network, stop: threading.Event, reload: threading.Event
    ) -> dict[str, Health]:
        """Until `stop`, or until a span with an end is done. Returns each source's last health."""
        try:
            self._apply(network)
            while not stop.wait(_TICK_S):
                if reload.is_set():
                    reload.clear()
                    self._reload()
                is_done = not any(source.thread.is_alive() for source in self._sources)
                self._report()
                if is_done and self._shared.span.end_s:
                    break
        finally:
            _end(self._sources)
        return {source.name: source.health for source in self._sources}

    @property
    def _sources(self) -> list[Source]:
        return [*self._products.values(), *self._stations.values()]

    def _reload(self) -> None:
        try:
            self._apply(read_network(self._path))
        except (GivdError, OSError) as error:
            detail = f"not reloaded, so the sources stay as they were. {error}"
            self._file_health = Health("failing", detail)
        else:
            self._file_health = Health("ok")
            self._tell(f"Reloaded {self._path}. Stations: {len(self._stations)}.")

    def _apply(self, network: Network) -> None:
        """Only what has changed is restarted; new orbits or biases restart every station."""
        names = {
            (kind, address): f"{kind} {number}" if len(addresses) > 1 else kind
            for kind, addresses in (("orbits", network.orbits), ("biases", network.biases))
            for number, address in enumerate(addresses, 1)
        }
        products = {
            key: self._products.get(key) or ProductSource(name, key[1], self._shared)
            for key, name in names.items()
        }
        for key, name in names.items():
            products[key].name = name
        orbits, biases = (
            [source for (kind, _), source in products.items() if kind == wanted]
            for wanted in ("orbits", "biases")
        )
        kept = self._stations if products.keys() == self._products.keys() else {}
        stations = {
            name: kept[name]
            if name in kept and kept[name].station == station
            else StationSource(station, orbits, biases, self._shared)
            for name, station in network.stations.items()
        }
        before, self._products, self._stations = self._sources, products, stations
        _end([source for source in before if source not in self._sources])
        self._shared.uplink.positions = {
            name: station.position for name, station in network.stations.items() if station.position
        }
        for source in self._sources:
            if source not in before:
                source.thread.start()

    def _report(self) -> None:
        sources = [(source.name, source.address, source.health) for source in self._sources]
        if self._file_health:
            sources.append(("network file", str(self._path), self._file_health))
        states = {name: (str(health.state), health.detail) for name, _, health in sources}
        if states == self._reported and time.monotonic() < self._report_due_s:
            return
        for name, (state, detail) in states.items():
            if self._reported.get(name) != (state, detail) and detail != "starting.":
                self._journal(f"{name} is {state}: {detail}" if detail else f"{name} is {state}.")
        self._reported, self._report_due_s = states, time.monotonic() + REPORT_EVERY_S
        try:
            self._shared.uplink.report([health.document(n, a) for n, a, health in sources])
        except UplinkError as error:
            self._journal(f"The sources' health was not reported: {error}")


def _end(sources: list[Source]) -> None:
    """One that is stuck in a download is left to end by itself."""
    for source in sources:
        source.stop.set()
    until_s = time.monotonic() + STOP_WAIT_S
    for source in sources:
        if source.thread.is_alive():
            source.thread.join(max(until_s - time.monotonic(), 0))
