"""Run unattended: follow folders or a stream until told to stop."""

import hashlib
import os
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass, field
from pathlib import Path

from platformdirs import user_data_path

from givd.client.transport import without_credentials
from givd.errors import InputError
from givd.formats.readers import ReadOptions
from givd.formats.tables.stations import station_name
from givd.gnss.timescales import calendar_s
from givd.station.delivery.outbox import Journal, Outbox
from givd.station.delivery.sender import Sender
from givd.station.delivery.spool import MAX_SPOOL_MIB, Spool
from givd.station.delivery.uplink import Uplink
from givd.station.follow.files import FileFollower
from givd.station.stream.address import StreamAddress
from givd.station.stream.keeper import Keeper, held_folder
from givd.station.stream.source import is_stream, stream_rows
from givd.tec.calibration import Method

POLL_S = 5.0
STATUS_EVERY_S = 600.0
_IDLE_TO_WORK_RATIO = 3.0  # a large file that keeps growing gets a quarter of a core
_MAX_IDLE_POLLS = 12
_STREAM_SPANS_PER_LINK = 3  # a stream goes back only two minutes, and commits often


@dataclass(frozen=True)
class Plan:
    """What to follow, and where to send it."""

    sources: Sequence[str]  # files and folders, or one stream
    server: str
    orbits: Sequence[Path] = ()
    biases: Sequence[Path] = ()
    options: ReadOptions = field(default_factory=ReadOptions)
    calibrate: Method | None = None
    spool: Path | None = None
    spool_limit_mib: int = MAX_SPOOL_MIB
    poll_s: float = POLL_S
    any_position: bool = False
    verbose: bool = False

    @property
    def stream(self) -> str | None:
        return next(filter(is_stream, self.sources), None)

    @property
    def paths(self) -> list[Path]:
        return [Path(source) for source in self.sources if not is_stream(source)]

    def check(self, *, following: bool = True) -> None:
        if self.stream and len(self.sources) > 1:
            raise InputError("a stream goes alone. Run one givd push for each.")
        if self.stream and not self.options.station:
            raise InputError("a stream does not name its station. Give it with --station.")
        for source in self.sources:
            if "://" in source and not is_stream(source) and not Path(source).exists():
                raise InputError("no such file or folder.", without_credentials(source))
        for path in [*self.paths, *self.orbits, *self.biases]:
            if not path.exists() and (following or str(path) != "-"):
                raise InputError("no such file or folder.", str(path))
            if following and not (path.is_file() or path.is_dir()):
                raise InputError("a pipe cannot be followed. Save it to a file.", str(path))

    def spool_folder(self) -> Path:
        """By default one for each server and set of sources, so that a restart finds its own."""
        names = [StreamAddress.parse(self.stream)] if self.stream else []
        identity = [self.server.rstrip("/"), *names, *sorted(map(os.path.abspath, self.paths))]
        name = hashlib.sha256(os.fsencode("\n".join(map(str, identity)))).hexdigest()[:12]
        return self.spool or data_folder() / "spool" / name


def data_folder() -> Path:
    return Path(os.environ.get("GIVD_DATA_DIR") or user_data_path("givd"))


def follow(plan: Plan, token: str, stop: threading.Event, tell: Callable[[str], None]) -> str:
    """Run until `stop` is set, and return the summary."""
    plan.check()
    journal = Journal(tell, plan.verbose)
    with ExitStack() as stack:
        uplink = stack.enter_context(Uplink(plan.server, token, waits_s=()))
        spool = stack.enter_context(Spool(plan.spool_folder(), plan.spool_limit_mib << 20))
        tell(f"The spool is {spool.folder}, with {sum(spool.rows()):,} rows to send.")
        sender = stack.enter_context(Sender(spool, uplink, journal))
        outbox = Outbox(
            spool, uplink, sender, journal, plan.calibrate, any_position=plan.any_position
        )
        roots = [held_folder(spool)] if plan.stream else plan.paths
        files = FileFollower(outbox, roots, plan.orbits, plan.biases, plan.options, stop.is_set)
        status_due_s = time.monotonic() + STATUS_EVERY_S
        for _ in (_stream_steps if plan.stream else _file_steps)(plan, files, outbox, stop):
            if time.monotonic() >= status_due_s:
                status_due_s = time.monotonic() + STATUS_EVERY_S
                tell(" ".join([*outbox.describe_left_out(), outbox.summary()]))
    for note in outbox.describe_left_out():
        tell(note)
    return outbox.summary()


def _file_steps(
    plan: Plan, files: FileFollower, _: Outbox, stop: threading.Event
) -> Iterator[None]:
    while not stop.is_set():
        began_s = time.monotonic()
        files.look()
        if not files.convert_some():
            work_s = time.monotonic() - began_s
            stop.wait(
                max(plan.poll_s, min(_IDLE_TO_WORK_RATIO * work_s, _MAX_IDLE_POLLS * plan.poll_s))
            )
        yield


def _stream_steps(
    plan: Plan, files: FileFollower, outbox: Outbox, stop: threading.Event
) -> Iterator[None]:
    station, day = station_name(plan.options.station or ""), plan.options.day
    near_s = calendar_s(day.year, day.month, day.day, hour=12) if day else None
    keeper = Keeper(outbox, station)
    return stream_steps(plan.sources[0], keeper, files, outbox, stop, plan.options.letters, near_s)


def stream_steps(
    address: str,
    keeper: Keeper,
    files: FileFollower,
    outbox: Outbox,
    stop: threading.Event,
    systems: str | None = None,
    near_s: float | None = None,
) -> Iterator[None]:
    """Spool a stream's rows, a batch at each step. `files` follows what the keeper held back."""
    station = keeper.station
    outbox.state.ledger.spans_per_link = _STREAM_SPANS_PER_LINK
    files.look()
    for rows in stream_rows(
        address,
        station=station,
        site=outbox.site(station),
        systems=systems,
        orbits=outbox.products,
        near_s=near_s,
        stop=stop,
        report=outbox.journal,
        on_jumps=lambda jumps: outbox.note_jumps(station, jumps),
        keeper=keeper,
    ):
        if len(rows) and outbox.has_room("the stream's rows are dropped"):
            outbox.post(rows)
        else:
            outbox.journal.counts["rows dropped by a full spool"] += len(rows)
        files.look()
        files.convert_some()
        yield
