"""Pack an output file as its name asks."""

import bz2
import gzip
import io
import zipfile
from collections.abc import Callable
from functools import partial
from pathlib import Path

import ncompress

from givd.errors import InputError

_NOT_WRITTEN = (".xz", ".zst", ".7z", ".rar", ".lz4", ".lzma", ".br", ".tar", ".tgz")


def _zip(member: str, data: bytes) -> bytes:
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(member, data)
    return buffer.getvalue()


def packing_for(path: Path) -> tuple[str, Callable[[bytes], bytes]]:
    """The content's own extension, and how to pack it: for `x.csv.gz`, `.csv` and gzip."""
    packers: dict[str, Callable[[bytes], bytes]] = {
        ".gz": partial(gzip.compress, compresslevel=6, mtime=0),
        ".bz2": bz2.compress,
        ".z": ncompress.compress,
        ".zip": partial(_zip, path.stem),
    }
    pack = packers.get(path.suffix.lower())
    extension = Path(path.stem).suffix if pack else path.suffix
    if extension.lower() in (*_NOT_WRITTEN, *packers):
        cause = f"cannot pack it as {extension}; use one of .gz, .bz2, .Z and .zip."
        raise InputError(cause, str(path))
    return extension, pack or bytes
