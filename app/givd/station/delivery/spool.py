"""Rows on their way to the server, and the ingestor's checkpoint, kept on disk."""

import gzip
import os
import re
import threading
import zlib
from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Self

import numpy as np
from filelock import FileLock, Timeout

from givd.disk import remove_file, replace_file, sync_folder
from givd.errors import GivdError, InputError
from givd.formats.tables.observations import write_csv
from givd.gnss.observations import Observations

MAX_SPOOL_MIB = 1024
BATCH_ROWS = 50_000
LOCK_WAIT_S = 0.5  # Windows frees a killed process's locks only after a while
_BLOCK_BYTES = 4096  # the disk space that a small file takes
_NAME = re.compile(r"(\d{12})\.([\w-]+)\.(\d+)\.csv\.gz")


@dataclass(frozen=True, order=True)
class Batch:
    """One station's rows in one file, which is an ordinary observation table."""

    number: int
    station: str
    rows: int
    size_bytes: int

    @property
    def name(self) -> str:
        return f"{self.number:012d}.{self.station}.{self.rows}.csv.gz"


class Spool:
    """A queue for one thread to fill and another to drain.

    The checkpoint counts the batches written before it, and any later ones are discarded. So rows
    and the record of having made them take effect together, wherever the process is killed.
    """

    def __init__(self, folder: Path, limit_bytes: int = MAX_SPOOL_MIB << 20) -> None:
        self.folder, self.limit_bytes = folder, limit_bytes
        self.refused_folder, self._checkpoint = folder / "refused", folder / "checkpoint"
        self.refused_folder.mkdir(parents=True, exist_ok=True)
        self._lock_file = FileLock(folder / "lock", thread_local=False)
        try:
            self._lock_file.acquire(timeout=LOCK_WAIT_S)
        except Timeout:
            raise GivdError(
                f"another givd push is using the spool {folder}. Stop it, or give another --spool."
            ) from None
        self._lock = threading.Lock()
        self._count = self._committed()
        for batch in _batches_in(folder):
            if batch.number >= self._count:
                remove_file(folder / batch.name)
        self._queue, self._refused = deque(_batches_in(folder)), _batches_in(self.refused_folder)
        self.size_bytes = sum(batch.size_bytes for batch in (*self._queue, *self._refused))

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._lock_file.release()

    @property
    def is_full(self) -> bool:
        return self.size_bytes >= self.limit_bytes

    def rows(self) -> tuple[int, int]:
        """How many are waiting, and how many were refused."""
        with self._lock:
            return sum(b.rows for b in self._queue), sum(b.rows for b in self._refused)

    def state(self) -> bytes:
        """What the last commit recorded."""
        return self._checkpoint.read_bytes().partition(b"\n")[2]

    def commit(self, rows: Observations, state: bytes) -> None:
        """Queue the rows, oldest first, and record the state that follows from them."""
        batches: list[Batch] = []
        for station in rows.station_names():
            own = rows[rows.per_row([link.station == station for link in rows.links], bool)]
            order = np.argsort(own.time_s, kind="stable")
            for start in range(0, len(own), BATCH_ROWS):
                part = own[order[start : start + BATCH_ROWS]]
                data = gzip.compress(write_csv(part), 5)
                name = re.sub(r"[^\w-]", "_", station) or "_"
                batches.append(
                    Batch(self._count + len(batches), name, len(part), _disk_bytes(len(data)))
                )
                _write(self.folder / batches[-1].name, data)
        _write(self._checkpoint, b"%d\n%b" % (self._count + len(batches), state))
        with self._lock:
            self._count += len(batches)
            self._queue += batches
            self.size_bytes += sum(batch.size_bytes for batch in batches)

    def oldest(self) -> list[Batch]:
        """As many batches of one station as fit in a request."""
        group, rows = list[Batch](), 0
        with self._lock:
            for batch in self._queue:
                rows += batch.rows
                if group and (rows > BATCH_ROWS or batch.station != group[0].station):
                    break
                group.append(batch)
        return group

    def read(self, batch: Batch) -> bytes:
        path = self.folder / batch.name
        try:
            return gzip.decompress(path.read_bytes())
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"cannot be read ({error}).", str(path)) from None

    def remove(self, batches: Sequence[Batch]) -> None:
        for batch in batches:
            remove_file(self.folder / batch.name)
            with self._lock:
                self._queue.remove(batch)
                self.size_bytes -= batch.size_bytes

    def set_aside(self, batches: Sequence[Batch]) -> None:
        """Keep batches that the server refused, without blocking those behind them."""
        for batch in batches:
            _move(self.folder / batch.name, self.refused_folder)
            with self._lock:
                self._queue.remove(batch)
                self._refused.append(batch)

    def requeue_refused(self) -> None:
        """Queue the refused batches again, except those that the operator has deleted."""
        with self._lock:
            for batch in self._refused:
                if _move(self.refused_folder / batch.name, self.folder):
                    self._queue.append(batch)
                else:
                    self.size_bytes -= batch.size_bytes
            self._refused.clear()

    def _committed(self) -> int:
        """With no checkpoint to say otherwise, every batch found is kept."""
        if self._checkpoint.exists():
            with self._checkpoint.open("rb") as file:
                if (count := file.readline(20).strip()).isdigit():
                    return int(count)
        found = _batches_in(self.folder) + _batches_in(self.refused_folder)
        kept = max((batch.number + 1 for batch in found), default=0)
        _write(self._checkpoint, b"%d\n" % kept)
        return kept


def _batches_in(folder: Path) -> list[Batch]:
    return sorted(
        Batch(int(name[1]), name[2], int(name[3]), _disk_bytes(path.stat().st_size))
        for path in folder.iterdir()
        if (name := _NAME.fullmatch(path.name))
    )


def _disk_bytes(size_bytes: int) -> int:
    return -(-size_bytes // _BLOCK_BYTES) * _BLOCK_BYTES


def _move(path: Path, folder: Path) -> bool:
    try:
        replace_file(path, folder / path.name)
    except FileNotFoundError:
        return False
    return True


def _write(path: Path, data: bytes) -> None:
    """An atomic write that survives a power cut."""
    temporary = path.with_name("draft")
    with temporary.open("wb") as file:
        file.write(data)
        file.flush()
        os.fsync(file.fileno())
    replace_file(temporary, path)
    sync_folder(path.parent)
