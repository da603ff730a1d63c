"""File operations that work alike on POSIX and on Windows."""

import os
import re
import shutil
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

_BUSY_WAITS_S = (0.01, 0.05, 0.2, 0.5, 1.0, 2.0)
# Microsoft, "Naming Files, Paths, and Namespaces". A device's name is reserved with any extension.
_RESERVED_CHARACTERS = re.compile(r'[<>:"/\\|?*\x00-\x1f]|[. ]\Z')
_DEVICE = re.compile(r"(?i)\A(CON|PRN|AUX|NUL|(COM|LPT)[0-9¹²³])(?= *(\.|\Z))")


def portable_name(name: str) -> str:
    """A file name that Windows allows too. Most names are unchanged."""
    return _DEVICE.sub(r"\1_", _RESERVED_CHARACTERS.sub("_", name))


def replace_file(source: Path, target: Path) -> None:
    _when_free(lambda: source.replace(target))


def remove_file(path: Path) -> None:
    """One that is already gone is no error."""
    _when_free(lambda: path.unlink(missing_ok=True))


def _when_free(change: Callable[[], object]) -> None:
    """Windows refuses to move or delete a file while a reader or a virus scanner has it open."""
    for wait_s in _BUSY_WAITS_S:
        with suppress(PermissionError):
            change()
            return
        time.sleep(wait_s)
    change()


def sync_folder(folder: Path) -> None:
    """Make a renaming survive a power cut. Windows cannot open a folder for this."""
    if hasattr(os, "O_DIRECTORY"):
        descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def link_file(source: Path, link: Path) -> None:
    """A symbolic link, which on Windows needs a privilege; else a hard link; else a copy.

    Call it again when the source changes, since only a symbolic link follows a replaced file.
    """
    with suppress(OSError, NotImplementedError):
        link.symlink_to(source.absolute())
    if link.exists() and _size_and_time(link) == _size_and_time(source):
        return
    draft = link.with_name(f".{link.name}.part")
    remove_file(draft)
    try:
        draft.hardlink_to(source)
    except (OSError, NotImplementedError):
        shutil.copy2(source, draft)
    replace_file(draft, link)


def _size_and_time(path: Path) -> tuple[int, int]:
    status = path.stat()
    return status.st_size, status.st_mtime_ns
