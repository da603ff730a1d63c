"""Which files in some folders are new or have changed."""

import hashlib
import os
import stat
import time
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from pathlib import Path

SWEEP_S = 600.0
ACTIVE_S = 6 * 3600.0
_MTIME_RESOLUTION_S = 5.0  # a folder's time may be too coarse to show two changes this close
_TEMPORARY_SUFFIXES = (".tmp", ".part", ".partial", ".filepart", ".crdownload", "~")


@dataclass(frozen=True)
class Version:
    """A file as it is now. Its key changes with its content, and survives a renaming."""

    path: Path
    key: int
    modified_s: float
    size_bytes: int

    @classmethod
    def of(cls, path: Path, status: os.stat_result) -> "Version":
        identity = f"{status.st_ino} {status.st_size} {status.st_mtime_ns}".encode()
        key = int.from_bytes(hashlib.blake2b(identity, digest_size=8).digest(), signed=True)
        return cls(path, key, status.st_mtime, status.st_size)


@dataclass
class _Folder:
    listed_s: float = 0.0
    modified_s: float = -1.0
    names: set[str] = field(default_factory=set)


class Watch:
    """A poll looks only at folders and at recently written files; a sweep looks at everything."""

    def __init__(self, roots: Sequence[Path], ignored: Path, report: Callable[[str], None]) -> None:
        self.files: dict[Path, Version] = {}
        self.by_key: dict[int, Version] = {}
        self._roots, self._ignored = [root.absolute() for root in roots], ignored.resolve()
        self._report = report
        self._folders: dict[Path, _Folder] = {}
        self._active: set[Path] = set()
        self._errors: dict[Path, str] = {}

    def poll(self, sweep: bool = False) -> list[Version]:
        """The versions not seen by an earlier poll; in a sweep, every file's."""
        if sweep:
            self.files, self.by_key, self._folders, self._active = {}, {}, {}, set()
        changed: list[Version] = []
        pending, done = [*self._roots, *self._folders, *self._active], set()
        while pending:
            if (path := pending.pop()) in done:
                continue
            done.add(path)
            try:
                status = path.stat()
                if stat.S_ISDIR(status.st_mode):
                    pending += self._changed_entries(path, status.st_mtime)
                elif stat.S_ISREG(status.st_mode):
                    changed += self._record(Version.of(path, status))
                self._errors.pop(path, None)
            except OSError as error:
                self._drop_path(path, error)
        return changed

    def _changed_entries(self, path: Path, modified_s: float) -> list[Path]:
        if path not in self._folders and self._is_excluded(path):
            return []
        folder = self._folders.setdefault(path, _Folder())
        if modified_s == folder.modified_s and folder.listed_s > modified_s + _MTIME_RESOLUTION_S:
            return []
        listed_s = time.time()
        listed = os.listdir(path)  # noqa: PTH208
        names = {n for n in listed if not n.startswith(".") and not n.endswith(_TEMPORARY_SUFFIXES)}
        self._folders[path] = _Folder(listed_s, modified_s, names)
        return [path / name for name in names ^ folder.names]

    def _is_excluded(self, path: Path) -> bool:
        """The spool, and links to folders, which may form a cycle."""
        return path.resolve() == self._ignored or (path.is_symlink() and path not in self._roots)

    def _record(self, version: Version) -> list[Version]:
        if version.modified_s > time.time() - ACTIVE_S:
            self._active.add(version.path)
        else:
            self._active.discard(version.path)
        known, self.files[version.path] = self.files.get(version.path), version
        if known == version:
            return []
        self._drop_key(known)
        self.by_key[version.key] = version
        return [version]

    def _drop_key(self, version: Version | None) -> None:
        if version and self.by_key.get(version.key) == version:
            del self.by_key[version.key]

    def _drop_path(self, path: Path, error: OSError) -> None:
        self._drop_key(self.files.pop(path, None))
        self._folders.pop(path, None)
        self._active.discard(path)
        is_reported = path in self._roots or not isinstance(error, FileNotFoundError)
        if is_reported and self._errors.get(path) != str(error):
            self._errors[path] = str(error)
            self._report(f"{path}: {error.strerror}. It is still watched.")
