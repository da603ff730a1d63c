"""Keeps a stream's bytes on disk until their rows are spooled, or while those are held back."""

import threading
import time
from collections.abc import Callable, Iterator
from pathlib import Path

from givd.disk import remove_file, replace_file
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.timescales import DAY_S, HOUR_S, to_datetime
from givd.station.delivery.outbox import Outbox
from givd.station.delivery.spool import Spool
from givd.station.stream.address import StreamAddress
from givd.station.stream.connection import receive

SEGMENT_S = 60.0  # two are kept, which outlasts a row's wait for its next epoch
POSITION_WAIT_S = 30.0  # the first rows wait this long for message 1005 or 1006
_MAX_UNFINISHED_AGE_S = 3 * DAY_S  # RTCM gives only the time of week


def held_folder(spool: Spool) -> Path:
    (folder := spool.folder / "held").mkdir(exist_ok=True)
    return folder


class Keeper:
    """The last minutes are decoded again after a kill; the ledger leaves out what was spooled.

    While the stream's position is far from the registered one, it is recorded in hourly files.
    """

    def __init__(self, outbox: Outbox, station: str) -> None:
        self.station, self.fault, self.misplacement = station, "", ""
        self.notes = ""  # what last prevented rows
        self._outbox, self._held = outbox, held_folder(outbox.spool)
        self._older, self._newer = (outbox.spool.folder / f"stream.{n}" for n in ("old", "new"))
        self._segment_due_s = time.monotonic() + SEGMENT_S
        self._recording: Path | None = None
        self._recording_due_s = 0.0
        self._unplaced: list[Observations] = []
        self._position_due_s: float | None = None
        self._close_recording()

    @property
    def site(self) -> Site | None:
        return self._outbox.state.sites.get(self.station)

    def receive(
        self, address: StreamAddress, stop: threading.Event, report: Callable[[str], None]
    ) -> Iterator[bytes | None]:
        """As `receive`, after what an earlier run left unfinished."""
        if unfinished := self._unfinished():
            yield from (unfinished, None)
        for data in receive(address, stop, report, lambda: self.site, self._note_fault):
            if data:
                self.keep(data)
            yield data

    def _note_fault(self, cause: str) -> None:
        self.fault = cause

    def _unfinished(self) -> bytes:
        """What came in the last minutes, unless the stream then ended in order."""
        oldest_s = time.time() - _MAX_UNFINISHED_AGE_S
        paths = [path for path in (self._older, self._newer) if path.exists()]
        return b"".join(path.read_bytes() for path in paths if path.stat().st_mtime > oldest_s)

    def keep(self, data: bytes) -> None:
        _append(self._newer, data)
        if self._recording:
            _append(self._recording, data)

    def screen(self, rows: Observations, stated: Site | None, is_last: bool) -> Observations:
        """The rows that may be sent, given the position that the stream states."""
        now_s = time.monotonic()
        self.misplacement = self._outbox.misplacement(self.station, stated)
        if self._recording and (not self.misplacement or now_s >= self._recording_due_s):
            self._close_recording()
        if self.misplacement:
            self._hold()
            self._outbox.journal.counts["rows held back"] += len(rows)
            self._unplaced, rows = [], Observations.empty()
        elif len(rows) or self._unplaced:
            self._position_due_s = self._position_due_s or now_s + POSITION_WAIT_S
            self._unplaced.append(rows)
            if not ((stated and self.site) or is_last) and now_s < self._position_due_s:
                return Observations.empty()
            self._unplaced, rows = [], Observations.concatenate(self._unplaced)
        if now_s >= self._segment_due_s and self._newer.exists():
            replace_file(self._newer, self._older)
            self._segment_due_s = now_s + SEGMENT_S
        return rows

    def finish(self) -> None:
        self._close_recording()
        for path in (self._older, self._newer):
            remove_file(path)

    def _hold(self) -> None:
        journal = self._outbox.journal
        journal(f"{self.station}'s stream is held back in {self._held}: {self.misplacement}")
        if self._recording:
            return
        if sum(p.stat().st_size for p in self._held.iterdir()) >= self._outbox.spool.limit_bytes:
            journal(f"{self._held} has reached the spool's limit, so the stream is dropped.")
            return
        name = f"{self.station}_{to_datetime(time.time()):%Y-%m-%d_%H%M%S}.rtcm3.part"
        self._recording, self._recording_due_s = self._held / name, time.monotonic() + HOUR_S
        _append(self._recording, self._unfinished())

    def _close_recording(self) -> None:
        """Under its final name, a recording is followed like any file."""
        self._recording = None
        for path in self._held.glob("*.part"):
            replace_file(path, path.with_suffix(""))


def _append(path: Path, data: bytes) -> None:
    with path.open("ab") as file:
        file.write(data)
