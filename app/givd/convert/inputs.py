"""Which reader serves which kind of file. A new format is one line in one of these tables."""

import re
from collections.abc import Callable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import date
from pathlib import Path
from typing import TypeAlias, TypeVar, get_args

from givd.errors import InputError
from givd.formats.files import read_bytes
from givd.formats.products.bias_sinex import parse_bias_sinex
from givd.formats.products.code_dcb import parse_code_dcb
from givd.formats.products.ionex import IonexMaps, parse_ionex, parse_ionex_biases
from givd.formats.products.sp3 import parse_sp3
from givd.formats.readers import Kind, detect
from givd.formats.receivers.accord import AccordFile, parse_accord
from givd.formats.receivers.cmn import Calibrated, parse_cmn
from givd.formats.receivers.ismr import parse_ismr
from givd.formats.receivers.rows import name_station
from givd.formats.receivers.tec_suite import parse_tec_suite
from givd.formats.rinex.klobuchar import KlobucharSet, parse_klobuchar_sets
from givd.formats.rinex.navigation import parse_group_delays, parse_rinex_nav
from givd.formats.rinex.observations import SingleRecording, parse_rinex_obs, parse_single_frequency
from givd.formats.rtcm.decoder import parse_rtcm, parse_rtcm_orbits
from givd.formats.tables.observations import Table, parse_table
from givd.formats.tables.stations import parse_station_list, station_name
from givd.gnss.geometry import Site
from givd.gnss.orbits import CombinedOrbits, Orbits
from givd.gnss.published_biases import PublishedBias
from givd.gnss.signals import SYSTEM_NAMES
from givd.gnss.timescales import calendar_s
from givd.gnss.tracks import DEFAULT_SYSTEMS, Recording
from givd.tec.levelling import Levelling

_Reader = TypeVar("_Reader")
_LAST_WEEK = 9999


@dataclass(frozen=True)
class ReadOptions:
    """What to read and how to level it, and what the user says of files that do not say it."""

    systems: str | None = None
    station: str | None = None
    week: int | None = None
    day: date | None = None
    levelling: Levelling = "final"

    def __post_init__(self) -> None:
        if self.levelling not in get_args(Levelling):
            raise InputError(f"levelling {self.levelling!r} is not live or final.")
        if not set(self.letters) <= SYSTEM_NAMES.keys():
            choices = ", ".join(f"{letter} ({name})" for letter, name in SYSTEM_NAMES.items())
            raise InputError(f"systems {self.systems!r} must be letters among {choices}.")
        if self.station is not None:
            station_name(self.station)
        if self.week is not None and self.day is not None:
            raise InputError("give --week or --date, not both.")
        if self.week is not None and not 0 <= self.week <= _LAST_WEEK:
            raise InputError(f"week {self.week} is outside 0 to {_LAST_WEEK}.")
        if self.day is not None and not 1980 <= self.day.year < 2200:
            raise InputError(f"date {self.day} is outside the years 1980 to 2199.")

    @property
    def letters(self) -> str:
        typed = (self.systems or "").upper().replace(",", "").replace(" ", "")
        return "".join(dict.fromkeys(typed)) or DEFAULT_SYSTEMS


@dataclass(frozen=True)
class StreamRecording(Recording):
    """A recorded stream, with the ephemerides that it carried."""

    orbits: Orbits | None = None


Content: TypeAlias = Recording | AccordFile | Calibrated | Table


def _read_rinex(data: bytes, source: str, options: ReadOptions) -> Recording:
    return parse_rinex_obs(data, source, options.letters, options.levelling == "live")


def _read_rtcm(data: bytes, source: str, options: ReadOptions) -> Recording:
    station, near_s = name_station(options.station, source), _near_s(source, options.day)
    recording = parse_rtcm(
        data,
        source,
        options.letters,
        station=station,
        near_s=near_s,
        every_pair=options.levelling == "live",
    )
    return StreamRecording(**vars(recording), orbits=parse_rtcm_orbits(data, source, near_s))


def _near_s(source: str, day: date | None = None) -> float:
    """When a stream was recorded: as given, as in its name, or else when it was last written."""
    if day:
        return calendar_s(day.year, day.month, day.day, 12)
    if named := re.search(r"(?<!\d)(20\d\d)-?([01]\d)-?([0-3]\d)", Path(source).name):
        with suppress(ValueError):
            return calendar_s(int(named[1]), int(named[2]), int(named[3]), 12)
    return Path(source).stat().st_mtime


OBSERVATION_READERS: dict[Kind, Callable[[bytes, str, ReadOptions], Content]] = {
    Kind.RINEX_OBSERVATIONS: _read_rinex,
    Kind.RINEX_2_OBSERVATIONS: _read_rinex,
    Kind.RTCM: _read_rtcm,
    Kind.TABLE: lambda data, source, _: parse_table(data, source),
    Kind.ACCORD: lambda data, source, o: parse_accord(data, source, o.station, o.week, o.day),
    Kind.CMN: lambda data, source, o: parse_cmn(data, source, o.station),
    Kind.ISMR: lambda data, source, o: parse_ismr(data, source, o.letters, o.station),
    Kind.TEC_SUITE: lambda data, source, o: parse_tec_suite(
        data, source, o.letters, o.station, o.day
    ),
}
ORBIT_READERS: dict[Kind, Callable[[bytes, str], Orbits]] = {
    Kind.SP3: parse_sp3,
    Kind.RINEX_NAVIGATION: parse_rinex_nav,
    Kind.RTCM: lambda data, source: parse_rtcm_orbits(data, source, _near_s(source)),
}
BIAS_READERS: dict[Kind, Callable[[bytes, str], list[PublishedBias]]] = {
    Kind.BIAS_SINEX: parse_bias_sinex,
    Kind.CODE_DCB: parse_code_dcb,
    Kind.IONEX: parse_ionex_biases,
    Kind.RINEX_NAVIGATION: parse_group_delays,
}


def read_observations(path: Path, options: ReadOptions) -> Content:
    reader, data = _open(path, OBSERVATION_READERS, "observations")
    return reader(data, str(path), options)


def read_single_frequency(path: Path, frequency_hz: float | None = None) -> SingleRecording:
    kinds = Kind.RINEX_OBSERVATIONS, Kind.RINEX_2_OBSERVATIONS
    reader, data = _open(path, dict.fromkeys(kinds, parse_single_frequency), "RINEX observations")
    return reader(data, str(path), frequency_hz)


def read_map(path: Path) -> IonexMaps:
    reader, data = _open(path, {Kind.IONEX: parse_ionex}, "an IONEX map")
    return reader(data, str(path))


def read_klobuchar_sets(paths: Sequence[Path]) -> list[KlobucharSet]:
    """From those of the files that are RINEX navigation."""
    files = ((read_bytes(path), str(path)) for path in paths)
    navigation = (file for file in files if detect(file[0]) is Kind.RINEX_NAVIGATION)
    return [own for file in navigation for own in parse_klobuchar_sets(*file)]


def read_orbits(paths: Sequence[Path]) -> Orbits:
    opened = ((path, *_open(path, ORBIT_READERS, "orbits")) for path in paths)
    return CombinedOrbits.of([reader(data, str(path)) for path, reader, data in opened])


def read_biases(paths: Sequence[Path]) -> list[PublishedBias]:
    opened = ((path, *_open(path, BIAS_READERS, "biases")) for path in paths)
    return [bias for path, reader, data in opened for bias in reader(data, str(path))]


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
