"""A folder of downloaded files: each fetched once, whole, and politely."""

import hashlib
import os
import random
import re
import threading
import time
from collections import defaultdict
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from urllib.parse import unquote
from weakref import WeakValueDictionary

from givd.disk import portable_name, remove_file, replace_file
from givd.errors import InputError
from givd.formats.files import read_head
from givd.station.network.addresses import Remote, scheme_of, shown
from givd.station.network.transfers import (
    LOGIN_HINT,
    TRANSFERS,
    DownloadError,
    NotThereError,
    Partial,
    TransientError,
)

__all__ = ["DownloadError", "Downloads", "NotThereError"]

MAX_FILE_BYTES = 512 << 20
AT_ONCE_PER_SERVER = 3
ATTEMPTS = 4
MAX_WAIT_S = 60.0  # asked for more, a download fails at once and the server is left alone
MAX_REST_S = 3600.0
FAILURES_BEFORE_REST = 3  # files in a row

_WEB_PAGE = re.compile(rb"(?is)(\xef\xbb\xbf)?\s*(<[?!][^>]*>\s*)*<(!doctype html|html|head|body)")


@dataclass
class _Server:
    turns: threading.Semaphore = field(
        default_factory=lambda: threading.Semaphore(AT_ONCE_PER_SERVER)
    )
    ask_after_s: float = 0.0  # by its Retry-After
    rest_until_s: float = 0.0
    failures: int = 0
    cause: str = ""


class Downloads:
    """Safe to share between threads. A folder is for one process at a time."""

    def __init__(
        self,
        folder: Path,
        max_bytes: int = MAX_FILE_BYTES,
        sleep: Callable[[float], None] = time.sleep,
        clock: Callable[[], float] = time.monotonic,
    ) -> None:
        self.folder, self._max_bytes = Path(folder), max_bytes
        self._sleep, self._clock = sleep, clock
        self._guard = threading.Lock()
        self._servers = defaultdict[str, _Server](_Server)
        self._files = WeakValueDictionary[Path, threading.Semaphore]()

    def path_of(self, address: str) -> Path:
        """Where the file is kept: under its own name, which some formats take a date from."""
        if not scheme_of(address):
            return Path(address)
        remote = Remote.parse(address)
        folder, _, name = remote.path.partition("?")[0].rpartition("/")
        safe = re.sub(r"[^\w.+-]|^\.", "_", unquote(name), flags=re.ASCII)[-120:] or "file"
        safe = portable_name(safe)
        rest = remote.path if safe != name or "?" in remote.path else folder
        digest = hashlib.sha256(f"{remote.server}{rest}".encode()).hexdigest()[:12]
        return self.folder / f"{remote.host.strip('[]').replace(':', '_')}-{digest}" / safe

    def get(self, address: str, refresh: bool = False) -> Path:
        """The file, downloaded unless it is held. A local path is given back as it is.

        With `refresh`, a held file is replaced if the server's has changed.
        """
        try:
            path = self.path_of(address)
            if not scheme_of(address):
                if not path.exists():
                    raise NotThereError("there is no such file.")
                return path
            with self._guard:
                lock = self._files.setdefault(path, threading.Semaphore())
            with lock:
                if refresh or not path.exists():
                    self._download(Remote.parse(address), path)
            return path
        except (DownloadError, InputError, OSError) as error:
            kind = NotThereError if isinstance(error, NotThereError) else DownloadError
            raise kind(f"{shown(address)}: {error}") from None

    def forget(self, address: str) -> None:
        """Delete what is held of a download. A local file is never touched."""
        if scheme_of(address):
            path = self.path_of(address)
            self._partial(path).discard()
            remove_file(_version_path(path))
            remove_file(path)

    def _partial(self, path: Path) -> Partial:
        is_held = path.exists() and _version_path(path).exists()
        held = _version_path(path).read_text("utf-8") if is_held else ""
        return Partial(path.with_name(f".{path.name}.part"), self._max_bytes, held)

    def _download(self, remote: Remote, path: Path) -> None:
        with self._guard:
            server = self._servers[remote.server]
        for attempt in range(1, ATTEMPTS + 1):
            with server.turns:
                self._await_turn(server)
                try:
                    self._attempt(remote, path)
                except TransientError as error:
                    self._note_failure(server, error, is_last=attempt == ATTEMPTS)
                    if attempt == ATTEMPTS:
                        raise DownloadError(f"{error} Tried {ATTEMPTS} times.") from None
                except NotThereError:
                    server.failures = 0
                    raise
                else:
                    server.failures = 0
                    return
            if server.rest_until_s <= self._clock():
                self._sleep(2 ** (attempt - 1) * random.uniform(0.5, 1))

    def _await_turn(self, server: _Server) -> None:
        if (rest_s := server.rest_until_s - self._clock()) > 0:
            raise DownloadError(f"{server.cause} It is not asked again for {rest_s:.0f} s.")
        if (wait_s := server.ask_after_s - self._clock()) > 0:
            self._sleep(wait_s)

    def _note_failure(self, server: _Server, error: TransientError, is_last: bool) -> None:
        with self._guard:
            now_s, wait_s = self._clock(), min(error.wait_s or 0.0, MAX_REST_S)
            server.cause = str(error)
            server.failures += is_last
            server.ask_after_s = max(server.ask_after_s, now_s + wait_s)
            if wait_s > MAX_WAIT_S or (is_last and server.failures >= FAILURES_BEFORE_REST):
                server.rest_until_s = max(server.ask_after_s, now_s + MAX_WAIT_S)

    def _attempt(self, remote: Remote, path: Path) -> None:
        partial = self._partial(path)
        try:
            if TRANSFERS[remote.scheme](remote, partial):
                partial.check_whole()
                _check_content(partial)
                with partial.path.open("ab") as file:
                    os.fsync(file.fileno())
                replace_file(partial.path, path)
                _version_path(path).write_text(partial.version, "utf-8")
        except TransientError:
            raise
        except DownloadError:
            partial.discard()
            raise
        partial.discard()


def _version_path(path: Path) -> Path:
    return path.with_name(f".{path.name}.version")


def _check_content(partial: Partial) -> None:
    if not partial.size_bytes:
        raise NotThereError("the file is empty.")
    head = read_head(partial.path)
    if _WEB_PAGE.match(head[:4096]):
        if re.search(rb"(?i)password|log ?in|sign[ -]?in", head):
            raise DownloadError(f"the server sent a login page, not the file. {LOGIN_HINT}")
        raise DownloadError("the server sent a web page, not the file.")
