"""Reads a file for what it should hold, and names the right option if it holds something else."""

from collections.abc import Mapping, Sequence
from functools import partial
from pathlib import Path
from typing import TypeVar

from givd.errors import InputError
from givd.formats.files import read_bytes
from givd.formats.products.ionex import IonexMaps, parse_ionex
from givd.formats.readers import (
    BIAS_READERS,
    OBSERVATION_READERS,
    ORBIT_READERS,
    Content,
    Kind,
    ReadOptions,
    detect,
)
from givd.formats.rinex.klobuchar import parse_klobuchar_sets
from givd.formats.rinex.navigation import parse_rinex_nav
from givd.formats.rinex.observations import SingleRecording, parse_single_frequency
from givd.formats.tables.stations import parse_station_list
from givd.gnss.geometry import Site
from givd.gnss.klobuchar import KlobucharSet
from givd.gnss.orbits import CombinedOrbits, Orbits
from givd.gnss.published_biases import BiasList, PublishedBias

__all__ = [
    "BIAS_READERS",
    "ORBIT_READERS",
    "Content",
    "ReadOptions",
    "read_biases",
    "read_klobuchar_sets",
    "read_map",
    "read_observations",
    "read_orbits",
    "read_rinex_text",
    "read_single_frequency",
    "read_sites",
]

_Reader = TypeVar("_Reader")


def read_observations(path: Path, options: ReadOptions) -> Content:
    reader, data = _open(path, OBSERVATION_READERS, "observations")
    return reader(data, str(path), options)


def read_single_frequency(path: Path, frequency_hz: float | None = None) -> SingleRecording:
    return parse_single_frequency(read_rinex_text(path), str(path), frequency_hz)


def read_rinex_text(path: Path) -> bytes:
    """An observation file's content, unpacked."""
    kinds = Kind.RINEX_OBSERVATIONS, Kind.RINEX_2_OBSERVATIONS
    return _open(path, dict.fromkeys(kinds), "RINEX observations")[1]


def read_map(path: Path) -> IonexMaps:
    reader, data = _open(path, {Kind.IONEX: parse_ionex}, "an IONEX map")
    return reader(data, str(path))


def read_klobuchar_sets(
    paths: Sequence[Path], notes: list[str] | None = None
) -> list[KlobucharSet]:
    """From those of the files that are RINEX navigation. With `notes`, a bad set is noted there."""
    files = ((read_bytes(path), str(path)) for path in paths)
    navigation = (file for file in files if detect(file[0]) is Kind.RINEX_NAVIGATION)
    return [own for file in navigation for own in parse_klobuchar_sets(*file, notes=notes)]


def read_orbits(paths: Sequence[Path], systems: str | None = None) -> Orbits:
    """Given `systems`, other systems' ephemerides need not be read."""
    readers = ORBIT_READERS | {Kind.RINEX_NAVIGATION: partial(parse_rinex_nav, systems=systems)}
    opened = ((path, *_open(path, readers, "orbits")) for path in paths)
    return CombinedOrbits.of([reader(data, str(path)) for path, reader, data in opened])


def read_biases(paths: Sequence[Path]) -> list[PublishedBias]:
    opened = ((path, *_open(path, BIAS_READERS, "biases")) for path in paths)
    files = [reader(data, str(path)) for path, reader, data in opened]
    notes = (note for file in files for note in getattr(file, "notes", []))
    return BiasList((bias for file in files for bias in file), notes)


def read_sites(path: Path | None) -> dict[str, Site]:
    return parse_station_list(read_bytes(path), str(path)) if path else {}


def _open(path: Path, readers: Mapping[Kind, _Reader], expected: str) -> tuple[_Reader, bytes]:
    data = read_bytes(path)
    kind = detect(data)
    if kind not in readers:
        option = "--orbits" if kind in ORBIT_READERS else "--biases" if kind in BIAS_READERS else ""
        hint = f" Give it with {option}." if option else ""
        raise InputError(f"this is {kind.value}; expected {expected}.{hint}", str(path))
    return readers[kind], data
