"""The output folder. Its hidden part holds all that passes between tasks and between runs.

.givd/catalogue/   what each input file holds
.givd/copies/      inputs that workers cannot read in place, by SHA-256
.givd/rows/DAY/    converted and calibrated rows, named by all that they were made from
.givd/days/DAY     the record of a finished day, written after its products
.givd/drafts/      files that are being written
"""

import hashlib
import json
import zipfile
from collections.abc import Collection, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from givd.archive import storage
from givd.errors import GivdError
from givd.models.codec import decode_value, encode_value

HIDDEN = ".givd"


class RunError(GivdError):
    """A fault that no other day would escape, such as a full disk."""


class LostError(GivdError):
    """Files have changed or gone since they were catalogued or made. `args` are addresses."""


def sha256(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()


def key_of(*parts: object) -> str:
    """A name for whatever is made from these, each of which has a stable `repr`."""
    return sha256(json.dumps(parts, default=repr).encode())[:32]


@dataclass(frozen=True)
class Workspace:
    root: str

    def address(self, name: str) -> str:
        return f"{self.root}/{name}"

    def copy_address(self, digest: str) -> str:
        return self.address(f"{HIDDEN}/copies/{digest}")

    @contextmanager
    def claimed(self) -> Iterator[None]:
        """For one run. S3 has no lock."""
        if storage.is_s3(self.root):
            yield
            return
        Path(self._drafts).mkdir(parents=True, exist_ok=True)
        try:
            lock = FileLock(self.address(f"{HIDDEN}/lock")).acquire(timeout=0)
        except Timeout:
            raise RunError(f"another givd reprocess is writing to {self.root}.") from None
        with lock:
            self.prune(f"{HIDDEN}/drafts", ())
            yield

    def require_visible(self) -> None:
        if not storage.is_s3(self.root) and not Path(self._drafts).is_dir():
            raise RunError(
                f"a worker cannot see {self.root}. Mount it at that path on every worker, "
                "or write to s3://."
            )

    def read(self, name: str) -> bytes | None:
        with _fatal(), suppress(FileNotFoundError):
            return storage.read(self.address(name))
        return None

    def write(self, name: str, data: bytes) -> str:
        with _fatal():
            return storage.write(self.address(name), data, self._drafts)

    def stamp(self, name: str) -> str | None:
        with _fatal():
            return storage.stamp(self.address(name))

    def remove(self, name: str) -> None:
        with _fatal():
            storage.remove(self.address(name))

    def names(self, folder: str) -> Iterator[str]:
        """Of the files in a folder that has no folders."""
        with _fatal():
            yield from (storage.name_of(own) for own, _ in storage.walk(self.address(folder)))

    def prune(self, folder: str, kept: Collection[str]) -> None:
        for name in self.names(folder):
            if name not in kept:
                self.remove(f"{folder}/{name}")

    def save(self, name: str, value: object) -> None:
        self.write(name, encode_value(value))

    def load(self, name: str, *types: type) -> Any:
        """None if it is absent, or damaged, when it is removed. The zip's CRCs show damage."""
        if (data := self.read(name)) is None:
            return None
        with suppress(zipfile.BadZipFile, ValueError, LookupError, EOFError, TypeError, OSError):
            return decode_value(data, *types)
        self.remove(name)
        return None

    def keep_copy(self, data: bytes) -> str:
        """Returns its SHA-256."""
        self.write(f"{HIDDEN}/copies/{(digest := sha256(data))}", data)
        return digest

    @property
    def _drafts(self) -> str:
        return self.address(f"{HIDDEN}/drafts")


@contextmanager
def _fatal() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise RunError(f"{error.filename or 'the output'}: {error.strerror or error}.") from None
