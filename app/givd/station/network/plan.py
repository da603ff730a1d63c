"""The network file: where each station's data, the orbits and the biases come from."""

import re
import tomllib
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from difflib import get_close_matches
from pathlib import Path
from typing import Any

from givd.errors import InputError
from givd.formats.files import read_bytes
from givd.formats.tables.stations import SITE_RANGES, station_name
from givd.formats.tables.text import to_utf8
from givd.gnss.geometry import Site
from givd.station.network.addresses import DOWNLOAD_SCHEMES, STREAM_SCHEMES, Remote, scheme_of
from givd.station.network.templates import Template, with_station
from givd.station.stream.address import StreamAddress

MAX_FILE_BYTES = 1 << 20


@dataclass(frozen=True)
class NetworkStation:
    name: str
    source: str = field(repr=False)  # a stream, an address or an absolute path; its name filled in
    position: Site | None = None


@dataclass(frozen=True)
class Network:
    orbits: tuple[str, ...] = field(repr=False)  # addresses may hold passwords
    biases: tuple[str, ...] = field(repr=False)
    stations: dict[str, NetworkStation]


def read_network(path: Path) -> Network:
    """Relative paths are taken from the file's folder. A mistake is named by its line."""
    data = to_utf8(read_bytes(path, MAX_FILE_BYTES))
    text = re.sub(r"\r\n?", "\n", data.decode("utf-8-sig", "replace"))
    try:
        document = tomllib.loads(text)
    except tomllib.TOMLDecodeError as error:
        cause, _, place = str(error).rpartition(" (at ")
        found = re.match(r"line (\d+)", place)
        line = int(found[1]) if found else text.rstrip().count("\n") + 1
        hint = " Put a Windows path in single quotes." if "\\" in cause or "hex" in cause else ""
        raise InputError(f"this is not valid TOML: {cause}.{hint}", str(path), line) from None
    return _Reader(Path(path), text).network(document)


@dataclass
class _Reader:
    path: Path
    text: str

    def network(self, document: dict[str, Any]) -> Network:
        self._check_keys(document, ("orbits", "biases", "stations"))
        orbits, biases = (self._products(document, key) for key in ("orbits", "biases"))
        tables = document.get("stations", {})
        with self._at("stations"):
            if not tables or not isinstance(tables, dict):
                raise InputError("it lists no stations. Add [stations.NAME], with a source.")
        stations: dict[str, NetworkStation] = {}
        for key, table in tables.items():
            with self._at("stations", key):
                if (name := station_name(key)) in stations:
                    raise InputError(f"{name} is listed twice.")
                stations[name] = self._station(key, name, table)
        return Network(orbits, biases, stations)

    def _products(self, document: dict[str, Any], key: str) -> tuple[str, ...]:
        given = document.get(key, [])
        sources = []
        for index, text in enumerate(given if isinstance(given, list) else [given]):
            with self._at(key, index) if isinstance(given, list) else self._at(key):
                sources.append(self._source(text))
        return tuple(sources)

    def _station(self, key: str, name: str, table: object) -> NetworkStation:
        if not isinstance(table, dict):
            raise InputError(f'write [stations.{name}], and under it source = "…".')
        self._check_keys(table, ("source", "position"), "stations", key)
        if "source" not in table:
            raise InputError(f"{name} has no source.")
        with self._at("stations", key, "source"):
            source = self._source(table["source"], name)
        with self._at("stations", key, "position"):
            position = _site(table["position"]) if "position" in table else None
        return NetworkStation(name, source, position)

    def _source(self, text: object, station: str | None = None) -> str:
        if not isinstance(text, str) or not (text := text.strip()) or not text.isprintable():
            raise InputError("a source is an address or a path, in quotes on one line.")
        text = with_station(text, station) if station else text
        if (scheme := scheme_of(text)) in STREAM_SCHEMES:
            StreamAddress.parse(text)
            return text
        example = Template(text).address(0)
        if scheme in DOWNLOAD_SCHEMES:
            Remote.parse(example)
            return text
        if scheme not in ("", "file"):
            schemes = (*DOWNLOAD_SCHEMES, *STREAM_SCHEMES)
            raise InputError(f"{scheme}:// is not a kind of source. {_hint(scheme, schemes)}")
        try:
            local = Path(_path_of_file_address(text) if scheme else text).expanduser()
        except RuntimeError:
            raise InputError("the path begins with an unknown user's home folder.") from None
        return str(self.path.absolute().parent / local)

    def _check_keys(self, table: dict[str, Any], known: Sequence[str], *within: str) -> None:
        for key in table:
            with self._at(*within, key):
                if within and key in ("orbits", "biases"):
                    raise InputError(f"{key} belongs at the top, above the first station.")
                if key not in known:
                    raise InputError(f"{key[:40]!r} is not a key. {_hint(key, known)}")

    @contextmanager
    def _at(self, *keys: str | int) -> Iterator[None]:
        try:
            yield
        except InputError as error:
            if error.source:
                raise
            raise InputError(error.cause, str(self.path), self._line_of(keys)) from None

    def _line_of(self, keys: Sequence[str | int]) -> int | None:
        """tomllib keeps no positions, so bisect for the shortest start of the file with the key."""
        lines = self.text.split("\n")

        def holds(count: int) -> bool:
            for end in range(count, len(lines) + 1):
                for closing in ("", "\n]"):  # the cut may fall inside a list
                    with suppress(tomllib.TOMLDecodeError):
                        return _has(tomllib.loads("\n".join(lines[:end]) + closing), keys)
            return False

        low, high = 1, len(lines) + 1
        while low < high:
            middle = (low + high) // 2
            low, high = (low, middle) if holds(middle) else (middle + 1, high)
        return low if low <= len(lines) else None


def _path_of_file_address(address: str) -> str:
    """A slash before a drive, as in `file:///C:/data`, is not part of the path."""
    path = address[len("file://") :]
    return path[1:] if re.match(r"/[A-Za-z]:[/\\]", path) else path


def _has(node: Any, keys: Sequence[str | int]) -> bool:
    try:
        for key in keys:
            node = node[key]
    except LookupError:
        return False
    return True


def _hint(word: str, known: Sequence[str]) -> str:
    close = get_close_matches(word.lower(), known, 1)
    return f"Did you mean {close[0]}?" if close else f"Use one of {', '.join(known)}."


def _site(given: object) -> Site:
    """A height left out is zero, as in a station list."""
    is_list = isinstance(given, list) and all(type(value) in (int, float) for value in given)
    if not (is_list and isinstance(given, list) and len(given) in (2, 3)):
        raise InputError("a position is [latitude_deg, longitude_deg, height_m], as numbers.")
    for value, (name, (low, high)) in zip(given, SITE_RANGES.items()):
        if not low <= value <= high:
            raise InputError(f"{name} {value} is not a number from {low} to {high}.")
    latitude_deg, longitude_deg, *height_m = map(float, given)
    return Site(latitude_deg, longitude_deg - 360 * (longitude_deg > 180), *height_m)
