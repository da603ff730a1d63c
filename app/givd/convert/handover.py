"""Files as they are handed over: folders, archives and pipes, in any mix, sorted by content."""

import shutil
import sys
import tarfile
import tempfile
import weakref
import zipfile
from collections.abc import Iterator, Sequence
from functools import cached_property
from pathlib import Path, PureWindowsPath
from typing import IO

from givd.disk import portable_name
from givd.errors import InputError, LimitError, Routine
from givd.formats.files import DAMAGE, MAX_BYTES, read_head
from givd.formats.readers import BIAS_READERS, OBSERVATION_READERS, ORBIT_READERS, Kind, detect

MAX_MEMBERS = 10_000
MAX_EXTRACTED_BYTES = 4 * MAX_BYTES
_TAR_MARK = 257, b"ustar"


class Inputs:
    """The files of one command by what they hold. Extracted copies last as long as this does."""

    def __init__(
        self, paths: Sequence[Path], orbits: Sequence[Path] = (), biases: Sequence[Path] = ()
    ) -> None:
        self.observations: list[Path] = []
        self.orbits: list[Path] = []
        self.biases: list[Path] = []
        self.notes: list[str] = []
        self._labels: dict[str, str] = {}
        self._extracted_bytes = 0
        for given, chosen, readers in (
            (orbits, self.orbits, ORBIT_READERS),
            (biases, self.biases, BIAS_READERS),
        ):
            for path in given:
                found = [f for f, named in self._files(Path(path)) if named or _kind(f) in readers]
                if not found:
                    what = "orbit" if chosen is self.orbits else "bias"
                    raise InputError(f"it holds no {what} file.", str(path))
                chosen += found
        for path in dict.fromkeys(map(Path, paths)):
            for file, is_named in self._files(path):
                self._sort(file, is_named)
        self.observations = list(dict.fromkeys(self.observations))
        if paths and not self.observations:
            cause = "this holds no observations. Name those too, beside or with --orbits."
            raise InputError(cause, str(paths[0]))

    def relabelled(self, text: str) -> str:
        """With each extracted copy's path replaced by the name that the user knows."""
        for folder, label in self._labels.items():
            text = type(text)(text.replace(folder, label))
        return text

    def contents(self, path: Path) -> list[tuple[Path, Kind]]:
        """The file itself, or each member of an archive, with its kind."""
        return [(file, _kind(file)) for file, _ in self._files(path)]

    def _sort(self, file: Path, is_named: bool) -> None:
        kind = _kind(file)
        if kind in OBSERVATION_READERS:
            self.observations.append(file)
        elif kind in ORBIT_READERS or kind in BIAS_READERS:
            chosen, what = (
                (self.orbits, "orbits") if kind in ORBIT_READERS else (self.biases, "biases")
            )
            if file not in (*self.orbits, *self.biases):
                chosen.append(file)
                note = f"{file}: this is {kind.value}, and is used for {what}."
                self.notes.append(Routine(note) if kind in ORBIT_READERS else note)
        elif is_named:
            self.observations.append(file)  # its reader says what is wrong
        else:
            self.notes.append(f"{file}: not used, as this is {kind.value}.")

    def _files(self, path: Path, is_named: bool = True) -> Iterator[tuple[Path, bool]]:
        """Each file at or within a path, and whether the user named that very file."""
        if str(path) == "-":
            yield from self._files(self._copy(sys.stdin.buffer, "standard input", "stdin"))
        elif path.is_dir():
            for file in sorted(path.rglob("*")):
                if file.is_file() and not is_hidden(file.relative_to(path).parts):
                    yield from self._files(file, is_named=False)
        elif path.exists() and not path.is_file():  # a pipe can be read only once
            with path.open("rb") as pipe:
                copy = self._copy(pipe, str(path), path.name)
            yield from self._files(copy)
        elif members := self._extract(path):
            for member in members:
                yield from self._files(member, is_named=False)
        else:
            yield path, is_named

    def _extract(self, path: Path) -> list[Path]:
        """The members of a zip or tar file; none for any other file."""
        try:
            return [self._copy(data, f"{path}/{name}", name) for name, data in _members(path)]
        except InputError:
            raise
        except (*DAMAGE, tarfile.TarError) as error:
            raise InputError(f"the archive is damaged or cut short ({error}).", str(path)) from None

    @cached_property
    def _folder(self) -> Path:
        folder = tempfile.mkdtemp(prefix="givd-")
        weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
        return Path(folder)

    def _copy(self, data: IO[bytes], label: str, name: str) -> Path:
        """Under its own last name, since some formats keep their date or station there."""
        label = self.relabelled(label)
        if len(self._labels) >= MAX_MEMBERS:
            raise LimitError(f"more than {MAX_MEMBERS:,} files in archives. Extract them.", label)
        copy = self._folder / f"{len(self._labels):05}" / portable_name(PureWindowsPath(name).name)
        copy.parent.mkdir()
        self._labels[str(copy)] = label
        with copy.open("wb") as file:
            while chunk := data.read(1 << 20):
                self._extracted_bytes += file.write(chunk)
                if file.tell() > MAX_BYTES or self._extracted_bytes > MAX_EXTRACTED_BYTES:
                    limits = f"{MAX_BYTES:,} bytes for a file, or {MAX_EXTRACTED_BYTES:,} in all"
                    raise LimitError(f"larger than the limit of {limits}.", label)
        return copy


def is_hidden(parts: Sequence[str]) -> bool:
    return any(part == "__MACOSX" or (part[:1] == "." and part.strip(".")) for part in parts)


def _members(path: Path) -> Iterator[tuple[str, IO[bytes]]]:
    def is_wanted(name: str) -> bool:
        parts = PureWindowsPath(name).parts
        return bool(parts) and parts[-1] != ".." and not is_hidden(parts)

    head = read_head(path)
    if head.startswith(b"PK\x03\x04") and zipfile.is_zipfile(path):
        with zipfile.ZipFile(path) as archive:
            for entry in archive.infolist():
                if not entry.is_dir() and is_wanted(entry.filename):
                    with archive.open(entry) as data:
                        yield entry.filename, data
    elif head.startswith(_TAR_MARK[1], _TAR_MARK[0]):
        with tarfile.open(path) as tar:
            for item in tar:
                if item.isfile() and is_wanted(item.name) and (content := tar.extractfile(item)):
                    yield item.name, content


def _kind(path: Path) -> Kind:
    head = read_head(path)
    is_hatanaka = head.startswith(b"COMPACT RINEX FORMAT", 20)
    if not head and not path.is_file():
        return Kind.UNKNOWN
    return Kind.RINEX_OBSERVATIONS if is_hatanaka else detect(head)
