"""The input files of a run, from paths, folders, globs and S3, or from a network file."""

import glob
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from fnmatch import fnmatchcase
from functools import cache
from pathlib import Path
from typing import Literal

from givd.archive import storage
from givd.convert.handover import is_hidden
from givd.errors import InputError
from givd.gnss.timescales import DAY_S
from givd.station.network.addresses import scheme_of, shown
from givd.station.network.downloads import Downloads
from givd.station.network.plan import Network
from givd.station.network.span import SourceFiles, Span

Role = Literal["any", "orbits", "biases"]
FETCHED_AT_ONCE_S = 7 * DAY_S  # a `Span` has a limit on its files
_WILDCARD = re.compile(r"[*?[]")


@dataclass(frozen=True, slots=True)
class Source:
    address: str
    stamp: str
    role: Role
    label: str  # as the user knows it
    is_named: bool  # rather than found in a folder, where files of no use are no error
    station: str = ""  # from a network file


@dataclass
class Sources:
    files: list[Source] = field(default_factory=list)
    missing: list[str] = field(default_factory=list)  # a network's gaps
    failures: list[str] = field(default_factory=list)

    def add(self, texts: Sequence[str], role: Role, output: str) -> None:
        """Each text is a file, a folder or a glob. The output folder may lie within one."""
        for text in texts:
            if not (found := list(_expand(storage.full_address(text), role, output))):
                raise InputError("there is no such file, or no file in it.", text)
            self.files += found

    def add_network(
        self,
        network: Network,
        span_s: tuple[float, float],
        downloads: Downloads,
        output: str,
        advance: Callable[[int], None] = lambda _: None,
    ) -> None:
        """Files are downloaded here, so logins stay here. Workers read S3 themselves."""
        for start_s in range(int(span_s[0]), int(span_s[1]), FETCHED_AT_ONCE_S):
            span = Span(network, start_s, min(start_s + FETCHED_AT_ONCE_S, span_s[1]))
            listed = cache(lambda folder: dict(storage.walk(folder)))
            for source in span.sources:
                for address in [a for a, _ in source.wanted if storage.is_s3(a)]:
                    folder = address.rpartition("/")[0]
                    if stamp := listed(folder).get(address):
                        self._add_of(source, Source(address, stamp, "any", address, True))
                    elif inside := list(_within(address.rstrip("/"), "any", output)):
                        self._add_of(source, *inside)
                    else:
                        self.missing.append(f"{address}: there is no such file.")
                source.wanted = [own for own in source.wanted if not storage.is_s3(own[0])]
            span.fetch(downloads, advance)
            for source in span.sources:
                self._add_fetched(source, downloads, output)

    def _add_fetched(self, source: SourceFiles, downloads: Downloads, output: str) -> None:
        remote = {downloads.path_of(a): shown(a) for a, _ in source.wanted if scheme_of(a)}
        for path in source.paths:
            for own in _expand(storage.full_address(str(path)), "any", output):
                self._add_of(source, replace(own, label=remote.get(path, own.label)))
        self.missing += source.missing
        self.failures += source.failed

    def _add_of(self, source: SourceFiles, *found: Source) -> None:
        roles: dict[str, Role] = {"orbits": "orbits", "biases": "biases"}
        role = roles.get(source.label, "any")
        station = source.label if role == "any" else ""
        self.files += [replace(own, role=role, station=station) for own in found]


def _expand(address: str, role: Role, output: str) -> Iterator[Source]:
    if stamp := storage.stamp(address):
        yield Source(address, stamp, role, address, is_named=True)
    elif not (wildcard := _WILDCARD.search(address)) or Path(address).is_dir():
        yield from _within(address, role, output)
    elif storage.is_s3(address):
        folder, _, start = address[: wildcard.start()].rpartition("/")
        for key, stamp in storage.walk(folder, start):
            if _matches(key.split("/"), address.split("/")) and _is_input(key, folder, output):
                yield Source(key, stamp, role, key, is_named=False)
    else:
        for path in sorted(glob.glob(address, recursive=True)):  # noqa: PTH207 - it is absolute
            if _is_input(path, str(Path(path).parent), output):
                yield from (replace(own, is_named=False) for own in _expand(path, role, output))


def _within(folder: str, role: Role, output: str) -> Iterator[Source]:
    for address, stamp in storage.walk(folder):
        if _is_input(address, folder, output):
            yield Source(address, stamp, role, address, is_named=False)


def _is_input(address: str, folder: str, output: str) -> bool:
    path = Path(address)
    return not is_hidden(path.relative_to(folder).parts) and not path.is_relative_to(output)


def _matches(parts: Sequence[str], pattern: Sequence[str]) -> bool:
    """As a shell would match the key, or a folder that holds it."""
    if not pattern or not parts:
        return not pattern
    if pattern[0] == "**":
        return _matches(parts, pattern[1:]) or _matches(parts[1:], pattern)
    return fnmatchcase(parts[0], pattern[0]) and _matches(parts[1:], pattern[1:])
