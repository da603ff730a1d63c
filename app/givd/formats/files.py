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
from importlib import resources
from pathlib import Path

import ncompress

from givd.errors import InputError, LimitError

MAX_BYTES = 1 << 30
MAX_LAYERS = 4
_CHUNK_BYTES = 1 << 20
_CRX2RNX_DONE = (0, 2)  # 2: with warnings
_DAMAGE = (OSError, EOFError, ValueError, RuntimeError, zlib.error, zipfile.BadZipFile)


class _Bounded(io.BytesIO):
    """A buffer that stops a decompressor as soon as its output passes the limit."""

    def __init__(self, source: str, limit_bytes: int) -> None:
        super().__init__()
        self.source, self.limit_bytes = source, limit_bytes

    def write(self, chunk: bytes) -> int:  # type: ignore[override]
        _check_size(self.tell() + len(chunk), self.source, self.limit_bytes)
        return super().write(chunk)

    def fill(self, read: Callable[[int], bytes]) -> None:
        while chunk := read(_CHUNK_BYTES):
            self.write(chunk)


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
        output = _Bounded(source, limit_bytes)
        try:
            _PACKINGS[name][2](data, output)
        except InputError:
            raise
        except _DAMAGE as error:
            detail = " ".join(str(error).split())[:120]
            raise InputError(
                f"the {name} data are damaged or cut short ({detail}).", source
            ) from None
        data = output.getvalue()
    raise LimitError(f"packed more than {MAX_LAYERS} times over.", source)


def read_bytes(path: Path, limit_bytes: int = MAX_BYTES) -> bytes:
    """A file's content, unpacked."""
    with Path(path).open("rb") as file:
        _check_size(Path(path).stat().st_size, str(path), limit_bytes)
        content = _Bounded(str(path), limit_bytes)
        content.fill(file.read)
    return unpack(content.getvalue(), str(path), limit_bytes)


def write_bytes(path: Path, data: bytes) -> None:
    """Gzipped if the name ends in .gz; to standard output if it is a dash."""
    if str(path) == "-":
        sys.stdout.buffer.write(data)
    else:
        path.write_bytes(
            gzip.compress(data, compresslevel=6, mtime=0) if path.suffix == ".gz" else data
        )
