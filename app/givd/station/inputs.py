"""Which reader serves which kind of file. A new format is one line in one of these tables."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TypeVar

from givd.errors import InputError
from givd.formats.bias_sinex import parse_bias_sinex
from givd.formats.code_dcb import parse_code_dcb
from givd.formats.detect import Kind, detect
from givd.formats.files import read_bytes
from givd.formats.ionex import parse_ionex_biases
from givd.formats.observation_table import Table, parse_table
from givd.formats.rinex_obs import parse_rinex_obs
from givd.formats.sp3 import parse_sp3
from givd.formats.station_list import parse_station_list
from givd.gnss.geometry import Site
from givd.gnss.orbits import CombinedOrbits, Orbits
from givd.gnss.published_biases import PublishedBias
from givd.gnss.tracks import Recording

_Reader = TypeVar("_Reader")

OBSERVATION_READERS: dict[Kind, Callable[[bytes, str, str], Recording | Table]] = {
    Kind.RINEX_OBSERVATIONS: parse_rinex_obs,
    Kind.TABLE: lambda data, source, _systems: parse_table(data, source),
}
ORBIT_READERS: dict[Kind, Callable[[bytes, str], Orbits]] = {
    Kind.SP3: parse_sp3,
}
BIAS_READERS: dict[Kind, Callable[[bytes, str], list[PublishedBias]]] = {
    Kind.BIAS_SINEX: parse_bias_sinex,
    Kind.CODE_DCB: parse_code_dcb,
    Kind.IONEX: parse_ionex_biases,
}


@dataclass(frozen=True)
class ReadOptions:
    """What the user says of files that do not say it themselves."""

    systems: str | None = None
    station: str | None = None
    week: int | None = None
    day: date | None = None


def read_observations(path: Path, systems: str) -> Recording | Table:
    reader, data = _open(path, OBSERVATION_READERS)
    return reader(data, str(path), systems)


def read_orbits(paths: Sequence[Path]) -> Orbits:
    opened = ((path, *_open(path, ORBIT_READERS)) for path in paths)
    return CombinedOrbits.of([reader(data, str(path)) for path, reader, data in opened])


def read_biases(paths: Sequence[Path]) -> list[PublishedBias]:
    opened = ((path, *_open(path, BIAS_READERS)) for path in paths)
    return [bias for path, reader, data in opened for bias in reader(data, str(path))]


def read_sites(path: Path | None) -> dict[str, Site]:
    return parse_station_list(read_bytes(path), str(path)) if path else {}


def _open(path: Path, readers: Mapping[Kind, _Reader]) -> tuple[_Reader, bytes]:
    data = read_bytes(path)
    kind = detect(data)
    if kind not in readers:
        expected = " or ".join(known.value for known in readers)
        option = "--orbits" if kind in ORBIT_READERS else "--biases" if kind in BIAS_READERS else ""
        hint = f" Give it with {option}." if option else ""
        raise InputError(f"this is {kind.value}; expected {expected}.{hint}", str(path))
    return readers[kind], data
