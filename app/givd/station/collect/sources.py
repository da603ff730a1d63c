"""Each source runs in a thread of its own, so that none waits for another."""

import hashlib
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from givd.disk import portable_name
from givd.errors import GivdError, InputError
from givd.formats.readers import ReadOptions
from givd.gnss.geometry import Site
from givd.gnss.timescales import DAY_S, format_time
from givd.station.collect.archive import Archive, Span
from givd.station.collect.health import Health
from givd.station.collect.registry import AdminUplink
from givd.station.delivery.outbox import Journal, Outbox
from givd.station.delivery.sender import Sender
from givd.station.delivery.spool import Spool
from givd.station.follow.files import FileFollower
from givd.station.follow.loop import stream_steps
from givd.station.follow.products import ProductFiles
from givd.station.network.addresses import scheme_of
from givd.station.network.downloads import Downloads
from givd.station.network.plan import NetworkStation
from givd.station.network.templates import is_template
from givd.station.stream.keeper import Keeper, held_folder
from givd.station.stream.source import is_stream

RESTART_S, MAX_RESTART_S = 5.0, 600.0
PRODUCTS_WAIT_S = 15.0  # at the start, so that the first files meet their orbits and biases
STREAM_SILENCE_S, FOLDER_SILENCE_S = 180.0, 2 * DAY_S
_MAX_CONVERSIONS = 2  # at once, which bounds memory
_DRAIN_POLL_S = 0.1


@dataclass
class Shared:
    """What the sources of one collector have in common."""

    folder: Path
    downloads: Downloads
    uplink: AdminUplink
    tell: Callable[[str], None]
    span: Span
    poll_s: float
    product_files: ProductFiles = field(default_factory=ProductFiles)
    conversions: threading.Semaphore = field(
        default_factory=lambda: threading.Semaphore(_MAX_CONVERSIONS)
    )

    def spool_folder(self, station: str) -> Path:
        """Windows reserves names such as COM1. A spool that already has one keeps it."""
        own = self.folder / "stations" / station
        return own if own.is_dir() else own.with_name(portable_name(station))

    def inbox(self, owner: str, address: str) -> Path:
        name = hashlib.sha256(address.encode(errors="replace")).hexdigest()[:12]
        return self.folder / "files" / f"{owner}-{name}"


def _is_fetched(address: str) -> bool:
    return bool(scheme_of(address)) or is_template(address)


class Source(ABC):
    """Whatever goes wrong is reported, and the source is started again after a growing wait."""

    def __init__(self, name: str, address: str, shared: Shared) -> None:
        self.name, self.address, self._shared = name, address, shared
        self.stop = threading.Event()
        self.thread = threading.Thread(target=self._run, name=name, daemon=True)
        self.health = Health("waiting", "starting.")
        self._journal = Journal(self._tell)

    @abstractmethod
    def _gather(self) -> None:
        """Run until `stop`, or until a span with an end is done."""

    def _tell(self, message: str) -> None:
        self._shared.tell(f"{self.name}: {message.removeprefix(f'{self.name}: ')}")

    def _run(self) -> None:
        wait_s = RESTART_S
        while not self.stop.is_set():
            try:
                return self._gather()
            except Exception as error:
                cause = str(error) if isinstance(error, GivdError | OSError) else repr(error)
                self.health = replace(self.health, state="failing", detail=cause)
            if self._shared.span.end_s:
                break
            self.stop.wait(wait_s)
            wait_s = min(2 * wait_s, MAX_RESTART_S)
        return None


class ProductSource(Source):
    """Orbits or biases, in a folder that every station follows."""

    def __init__(self, name: str, address: str, shared: Shared) -> None:
        super().__init__(name, address, shared)
        self.root = shared.inbox("products", address) if _is_fetched(address) else Path(address)
        self.has_tried = threading.Event()
        if _is_fetched(address):
            self.root.mkdir(parents=True, exist_ok=True)

    def _gather(self) -> None:
        shared, archive = self._shared, None
        try:
            if _is_fetched(self.address):
                archive = Archive(
                    self.address, self.root, shared.downloads, shared.span, is_product=True
                )
            while not self.stop.is_set():
                has_more = archive and archive.fetch_some(self.stop.is_set)
                self.health = archive.health() if archive else _local_fault(self.root)
                if not has_more:
                    self.has_tried.set()
                    if shared.span.end_s or self.stop.wait(shared.poll_s):
                        return
        finally:
            self.has_tried.set()


def _local_fault(path: Path) -> Health:
    return Health("ok") if path.exists() else Health("failing", f"{path}: no such file or folder.")


class StationSource(Source):
    """A station's folder, template or stream, with a spool of its own."""

    def __init__(
        self,
        station: NetworkStation,
        orbits: Sequence[ProductSource],
        biases: Sequence[ProductSource],
        shared: Shared,
    ) -> None:
        super().__init__(station.name, station.source, shared)
        self.station, self._orbits, self._biases = station, orbits, biases

    def _gather(self) -> None:
        shared = self._shared
        if is_stream(self.address) and shared.span.end_s:
            self.health = Health("waiting", "a stream has no past, so it is left out.")
            return
        with (
            Spool(shared.spool_folder(self.name)) as spool,
            Sender(spool, shared.uplink, self._journal) as sender,
        ):

            def register(name: str, site: Site) -> bool:
                if name == self.name:
                    shared.uplink.register(name, site)
                    sender.retry_refused()
                return name == self.name

            outbox = Outbox(
                spool,
                shared.uplink,
                sender,
                self._journal,
                None,
                register=register,
                product_files=shared.product_files,
            )
            (self._follow_stream if is_stream(self.address) else self._follow_files)(outbox, sender)
        if shared.span.end_s:
            self._tell(outbox.summary())

    def _follower(self, outbox: Outbox, root: Path) -> FileFollower:
        orbits, biases = ([source.root for source in own] for own in (self._orbits, self._biases))
        options = ReadOptions(station=self.name)
        return FileFollower(outbox, [root], orbits, biases, options, self.stop.is_set)

    def _follow_stream(self, outbox: Outbox, sender: Sender) -> None:
        keeper, files = Keeper(outbox, self.name), self._follower(outbox, held_folder(outbox.spool))
        for _ in stream_steps(self.address, keeper, files, outbox, self.stop):
            held = keeper.misplacement and f"held back: {keeper.misplacement}"
            fault = keeper.fault or held or sender.fault
            self.health = _judge(outbox, fault, keeper.notes, STREAM_SILENCE_S)

    def _follow_files(self, outbox: Outbox, sender: Sender) -> None:
        shared, root, archive = self._shared, Path(self.address), None
        if _is_fetched(self.address):
            root = shared.inbox(self.name, self.address)
            archive = Archive(self.address, root, shared.downloads, shared.span)
        elif not root.exists():
            raise InputError("no such file or folder.", self.address)
        files, ready_s = self._follower(outbox, root), time.monotonic() + PRODUCTS_WAIT_S
        while not self.stop.is_set():
            outbox.site(self.name)
            has_more = bool(archive and archive.fetch_some(self.stop.is_set))
            self._wait_for_products(float("inf") if shared.span.end_s else ready_s)
            with shared.conversions:
                files.look()
                has_more |= files.convert_some()
            self.health = self._judge_files(outbox, files.fault() or sender.fault, archive)
            if has_more:
                continue
            if shared.span.end_s:
                while outbox.spool.rows()[0] and not self.stop.wait(_DRAIN_POLL_S):
                    self.health = self._judge_files(outbox, sender.fault, archive)
                self.health = self._judge_files(outbox, files.fault() or sender.fault, archive)
                return
            self.stop.wait(shared.poll_s)

    def _wait_for_products(self, until_s: float) -> None:
        for source in (*self._orbits, *self._biases):
            while time.monotonic() < until_s and not self.stop.is_set():
                if source.has_tried.wait(_DRAIN_POLL_S):
                    break

    def _judge_files(self, outbox: Outbox, fault: str, archive: Archive | None) -> Health:
        fetching = archive.health() if archive else _local_fault(Path(self.address))
        is_timeless = archive or self._shared.span.end_s
        reason = "its files wait for orbits." if outbox.state.waiting else ""
        own = _judge(outbox, fault, reason, float("inf") if is_timeless else FOLDER_SILENCE_S)
        if fault or fetching.state == "ok":
            return own
        return replace(fetching, newest_data_s=own.newest_data_s)


def _judge(outbox: Outbox, fault: str, reason: str, silence_s: float) -> Health:
    spans = outbox.state.ledger.spans.values()
    newest_s = max((span.last_s for own in spans for span in own), default=None)
    if fault:
        return Health("failing", fault, newest_s)
    if newest_s is None:
        return Health("waiting", f"no rows yet. {reason}".strip())
    if time.time() - newest_s > silence_s:
        detail = f"no rows after {format_time(newest_s)}. {reason}"
        return Health("waiting", detail.strip(), newest_s)
    return Health("ok", "", newest_s)
