"""Undo a file's packing, recognised by content: gzip, compress, bzip2, zip and Hatanaka."""

import bz2
import gzip
import io
import subprocess
import sys
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from contextlib import closing, suppress
from importlib import resources
from pathlib import Path

import ncompress

from givd.disk import replace_file
from givd.errors import InputError, LimitError
from givd.formats.packing import packing_for

MAX_BYTES = 1 << 30
MAX_LAYERS = 4
_CHUNK_BYTES = 1 << 20
_IN_MEMORY_BYTES = 96 << 20
_HEAD_BYTES = 1 << 18
_OTHER_TABLES = (
    ".nc",
    ".h5",
    ".hdf5",
    ".json",
    ".parquet",
    ".xls",
    ".xlsx",
    ".mat",
    ".npz",
    ".cmn",
)
_CRX2RNX_DONE = (0, 2)  # 2: with warnings
DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)


class _Bounded:
    """A buffer that stops a decompressor as soon as its output passes the limit.

    A large output waits on disk, so that refusing one takes little memory.
    """

    def __init__(self, source: str, limit_bytes: int) -> None:
        self.source, self.limit_bytes = source, limit_bytes
        self._file = tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES)  # noqa: SIM115

    def write(self, chunk: bytes) -> int:
        _check_size(self._file.tell() + len(chunk), self.source, self.limit_bytes)
        return self._file.write(chunk)

    def fill(self, read: Callable[[int], bytes]) -> None:
        while chunk := read(min(_CHUNK_BYTES, self.limit_bytes + 1)):
            self.write(chunk)

    def content(self) -> bytes:
        self._file.seek(0)
        return self._file.read()

    def close(self) -> None:
        self._file.close()


class _Head(_Bounded):
    """Keeps what fits within the limit before it stops the decompressor."""

    def write(self, chunk: bytes) -> int:
        self._file.write(chunk)
        return super().write(b"") + len(chunk)


def _check_size(size_bytes: int, source: str, limit_bytes: int) -> None:
    if size_bytes > limit_bytes:
        raise LimitError(f"larger than the limit of {limit_bytes:,} bytes, unpacked.", source)


def _unzip(data: bytes, output: _Bounded) -> None:
    with zipfile.ZipFile(io.BytesIO(data)) as archive:
        names = [name for name in archive.namelist() if not name.endswith("/")]
        names = [name for name in names if not name.startswith("__MACOSX/")]
        if len(names) != 1:
            raise InputError(f"the archive holds {len(names)} files. Unzip it.", output.source)
        _check_size(archive.getinfo(names[0]).file_size, output.source, output.limit_bytes)
        with archive.open(names[0]) as member:
            output.fill(member.read)


def _expand_hatanaka(data: bytes, output: _Bounded) -> None:
    """Runs the `hatanaka` package's crx2rnx as a stream, so that the limit can stop it."""
    name = "crx2rnx.exe" if sys.platform == "win32" else "crx2rnx"
    command = [str(resources.files("hatanaka.bin") / name), "-"]
    whole_lines = memoryview(data)[: data.rfind(b"\n") + 1]
    with tempfile.TemporaryFile() as compact, tempfile.TemporaryFile() as messages:
        compact.write(whole_lines)
        compact.seek(0)
        with subprocess.Popen(
            command, stdin=compact, stdout=subprocess.PIPE, stderr=messages
        ) as program:
            assert program.stdout
            output.fill(program.stdout.read)
        messages.seek(0)
        message = messages.read(1000).decode("ascii", "replace")
    is_cut = "truncated" in message
    if program.returncode not in _CRX2RNX_DONE and not is_cut:
        raise ValueError(message or "crx2rnx stopped")
    if is_cut or len(whole_lines) < len(data):
        output.write(b">")  # a broken-off epoch line, so that the reader reports the cut


# Name: offset of the signature, the signature, and how to undo the packing.
_PACKINGS: dict[str, tuple[int, bytes, Callable[[bytes, _Bounded], object]]] = {
    "gzip": (0, b"\x1f\x8b", lambda data, out: out.fill(gzip.open(io.BytesIO(data)).read)),  # noqa: SIM115
    "compress": (0, b"\x1f\x9d", lambda data, out: ncompress.decompress(io.BytesIO(data), out)),
    "bzip2": (0, b"BZh", lambda data, out: out.fill(bz2.BZ2File(io.BytesIO(data)).read)),
    "zip": (0, b"PK\x03\x04", _unzip),
    "Hatanaka": (20, b"COMPACT RINEX FORMAT", _expand_hatanaka),
}


def _packing_of(data: bytes) -> str | None:
    return next(
        (name for name, (at, mark, _) in _PACKINGS.items() if data.startswith(mark, at)), None
    )


def unpack(data: bytes, source: str, limit_bytes: int = MAX_BYTES) -> bytes:
    """The content under every layer of packing; data that is not packed comes back as it is."""
    _check_size(len(data), source, limit_bytes)
    for _ in range(MAX_LAYERS + 1):
        if (name := _packing_of(data)) is None:
            return data
        try:
            with closing(_Bounded(source, limit_bytes)) as output:
                _PACKINGS[name][2](data, output)
                data = output.content()
        except InputError:
            raise
        except DAMAGE as error:
            detail = " ".join(str(error).split())[:120]
            raise InputError(
                f"the {name} data are damaged or cut short ({detail}).", source
            ) from None
    raise LimitError(f"packed more than {MAX_LAYERS} times over.", source)


def read_bytes(path: Path, limit_bytes: int = MAX_BYTES) -> bytes:
    """A file's content, unpacked."""
    with Path(path).open("rb") as file, closing(_Bounded(str(path), limit_bytes)) as content:
        _check_size(Path(path).stat().st_size, str(path), limit_bytes)
        content.fill(file.read)
        data = content.content()
    return unpack(data, str(path), limit_bytes)


def read_head(path: Path) -> bytes:
    """The start of a file, for recognising it. Zip and Hatanaka are left as they are.

    It is empty if the file cannot be read: whatever reads the whole file will say why.
    """
    try:
        with path.open("rb") as file:
            data = file.read(_CHUNK_BYTES)
    except OSError:
        return b""
    for _ in range(MAX_LAYERS):
        if (name := _packing_of(data)) in (None, "zip", "Hatanaka"):
            break
        with closing(_Head(str(path), _HEAD_BYTES)) as head:
            with suppress(InputError, *DAMAGE):
                _PACKINGS[name][2](data, head)
            data = head.content()
    return data[:_HEAD_BYTES]


def write_bytes(path: Path, data: bytes) -> None:
    """Packed as the name asks; to standard output if it is a dash."""
    if str(path) == "-":
        sys.stdout.buffer.write(data)
    else:
        path.write_bytes(packing_for(path)[1](data))


def write_atomically(path: Path, data: bytes) -> None:
    """As `write_bytes`, but a failure leaves no part of a file, and an earlier one unchanged."""
    if str(path) == "-" or (path.exists() and not path.is_file()):
        return write_bytes(path, data)
    target = path.resolve()
    with tempfile.TemporaryDirectory(prefix=".givd-", dir=target.parent) as folder:
        write_bytes(draft := Path(folder, path.name), data)
        replace_file(draft, target)
    return None


def check_csv_name(path: Path) -> None:
    """Refuse to write CSV under the name of another format."""
    extension, _ = packing_for(path)
    if extension.lower() in _OTHER_TABLES:
        raise InputError(f"this is written as CSV, not {extension}. Name it .csv.", str(path))
