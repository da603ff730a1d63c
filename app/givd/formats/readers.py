"""The input formats: how each is recognised by its content, and what reads it.

A new format is a module with its test and its parser, and one member of `Kind`.
"""

import re
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import date, timedelta
from enum import Enum
from pathlib import Path
from typing import Any, NamedTuple, Self, TypeAlias, get_args

from givd.errors import InputError
from givd.formats.fixed_width import plain_text
from givd.formats.products.bias_sinex import AGENCY, parse_bias_sinex
from givd.formats.products.code_dcb import parse_code_dcb
from givd.formats.products.ionex import parse_ionex_biases
from givd.formats.products.sp3 import parse_sp3
from givd.formats.receivers.accord import AccordFile, looks_like_accord, parse_accord
from givd.formats.receivers.cmn import Calibrated, looks_like_cmn, parse_cmn
from givd.formats.receivers.ismr import looks_like_ismr, parse_ismr
from givd.formats.receivers.rows import name_station
from givd.formats.receivers.tec_suite import looks_like_tec_suite, parse_tec_suite
from givd.formats.rinex.navigation import parse_group_delays, parse_rinex_nav
from givd.formats.rinex.observations import parse_rinex_obs
from givd.formats.rtcm.decoder import looks_like_rtcm, parse_rtcm, parse_rtcm_orbits
from givd.formats.tables.observations import Table, looks_like_table, parse_table
from givd.formats.tables.parquet import MAGIC, parse_parquet
from givd.formats.tables.stations import station_name
from givd.formats.tables.text import HEADER_SEARCH_BYTES, to_utf8
from givd.gnss.orbits import Orbits
from givd.gnss.published_biases import PublishedBias
from givd.gnss.signals import SYSTEM_NAMES
from givd.gnss.timescales import calendar_s
from givd.gnss.tracks import DEFAULT_SYSTEMS, Recording
from givd.tec.levelling import Levelling

_HEAD_BYTES = 4096
_OWN_PRODUCT = re.compile(rf"%=BIA \S+ {AGENCY} |givd +{AGENCY} .*PGM / RUN BY".encode())
_MAX_WEEK = 9999
_SYSTEM_WORDS = {name.upper(): letter for letter, name in SYSTEM_NAMES.items()} | {
    "IRNSS": "I",
    "IRN": "I",
    "GAL": "E",
    "GLO": "R",
    "BDS": "C",
    "COMPASS": "C",
    "QZS": "J",
    "ALL": DEFAULT_SYSTEMS,
}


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
            raise InputError(f"systems {self.systems!r} must be names or letters among {choices}.")
        if self.station is not None:
            station_name(self.station)
        if self.week is not None and self.day is not None:
            raise InputError("give --week or --date, not both.")
        if self.week is not None and not 0 <= self.week <= _MAX_WEEK:
            raise InputError(f"week {self.week} is outside 0 to {_MAX_WEEK}.")
        if self.day is not None and not 1980 <= self.day.year < 2200:
            raise InputError(f"date {self.day} is outside the years 1980 to 2199.")

    @property
    def letters(self) -> str:
        """The systems to read, as distinct capital letters."""
        words = re.split(r"[\s,+;/]+", (self.systems or "").upper())
        typed = "".join(_SYSTEM_WORDS.get(word, word) for word in words)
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
    if named := _named_day(Path(source).name):
        return calendar_s(named.year, named.month, named.day, 12)
    return Path(source).stat().st_mtime


def _named_day(name: str) -> date | None:
    """From a long RINEX name's year and day, a calendar date, or a short RINEX name's."""
    with suppress(ValueError):
        if long := re.search(r"(?<!\d)(20\d\d)([0-3]\d\d)[0-2]\d[0-5]\d(?!\d)", name):
            return date(int(long[1]), 1, 1) + timedelta(int(long[2]) - 1)
        if plain := re.search(r"(?<!\d)(20\d\d)[-_.]?([01]\d)[-_.]?([0-3]\d)", name):
            return date(*map(int, plain.groups()))
        if short := re.match(r"\w{4}([0-3]\d\d)[0a-xA-X](\d\d)?\.(\d\d)\D", name):
            return date(2000 + int(short[3]), 1, 1) + timedelta(int(short[1]) - 1)
    return None


def _starts_with(signature: bytes) -> Callable[[bytes], bool]:
    """A test of a fixed-width file's first lines against a regular expression."""
    return lambda data: re.match(signature, plain_text(data[:_HEAD_BYTES])) is not None


def _as_text(test: Callable[[bytes], bool]) -> Callable[[bytes], bool]:
    """A test of a table's first lines, whatever their encoding."""
    return lambda data: test(to_utf8(data[:HEADER_SEARCH_BYTES]))


class Format(NamedTuple):
    """A format's test, and a reader for each thing that it holds, given content and file name."""

    description: str
    matches: Callable[[bytes], bool]
    observations: Callable[[bytes, str, ReadOptions], Content] | None = None
    orbits: Callable[[bytes, str], Orbits] | None = None
    biases: Callable[[bytes, str], list[PublishedBias]] | None = None


class Kind(Enum):
    """The formats, in the order in which they are tried.

    Each `value` is the description, which completes the sentence "This is …".
    """

    format: Format

    def __new__(cls, *fields: Any) -> Self:
        kind = object.__new__(cls)
        kind.format = Format(*fields)
        kind._value_ = kind.format.description
        return kind

    RINEX_OBSERVATIONS = Format(
        "a RINEX 3 or 4 observation file",
        _starts_with(rb" *[34]\.\d+ +O.*RINEX VERSION / TYPE"),
        observations=_read_rinex,
    )
    RINEX_2_OBSERVATIONS = Format(
        "a RINEX 2 observation file",
        _starts_with(rb" *2(\.\d+)? +O.*RINEX VERSION / TYPE"),
        observations=_read_rinex,
    )
    RINEX_NAVIGATION = Format(
        "a RINEX navigation file",
        # Some writers put the system in place of the type, N. M alone is for weather.
        _starts_with(rb" *\d(\.\d+)? +([NGHEICJRLS]|M(:|IX)(?! *MET)).*RINEX VERSION / TYPE"),
        orbits=parse_rinex_nav,
        biases=parse_group_delays,
    )
    SP3 = Format("an SP3 orbit file", _starts_with(rb"#[a-d][PV ]\d{4} "), orbits=parse_sp3)
    IONEX = Format(
        "an IONEX map", _starts_with(rb".*IONEX VERSION / TYPE"), biases=parse_ionex_biases
    )
    BIAS_SINEX = Format("a Bias-SINEX file", _starts_with(rb"%=BIA"), biases=parse_bias_sinex)
    CODE_DCB = Format(
        "a CODE DCB file",
        _starts_with(rb"(?s).*DIFFERENTIAL \(\w\w-\w\w\) CODE BIASES"),
        biases=parse_code_dcb,
    )
    PARQUET = Format(
        "a Parquet table",
        lambda data: data.startswith(MAGIC),
        observations=lambda data, source, _: parse_parquet(data, source),
    )
    EMPTY = Format("an empty file", _starts_with(rb"\s*\Z"))
    RTCM = Format(
        "an RTCM 3 recording",
        looks_like_rtcm,
        observations=_read_rtcm,
        orbits=lambda data, source: parse_rtcm_orbits(data, source, _near_s(source)),
    )
    CMN = Format(
        "a GPS-TEC .Cmn file",
        _as_text(looks_like_cmn),
        observations=lambda data, source, o: parse_cmn(data, source, o.station),
    )
    TEC_SUITE = Format(
        "a tec-suite .dat file",
        _as_text(looks_like_tec_suite),
        observations=lambda data, source, o: parse_tec_suite(
            data, source, o.letters, o.station, o.day
        ),
    )
    ISMR = Format(
        "a Septentrio ISMR file",
        _as_text(looks_like_ismr),
        observations=lambda data, source, o: parse_ismr(data, source, o.letters, o.station),
    )
    ACCORD = Format(
        "an Accord receiver's CSV",
        _as_text(looks_like_accord),
        observations=lambda data, source, o: parse_accord(data, source, o.station, o.week, o.day),
    )
    TABLE = Format(
        "an observation table",
        _as_text(looks_like_table),
        observations=lambda data, source, _: parse_table(data, source),
    )
    UNKNOWN = Format("a file of no known format", lambda _: True)


OBSERVATION_READERS = {kind: kind.format.observations for kind in Kind if kind.format.observations}
ORBIT_READERS = {kind: kind.format.orbits for kind in Kind if kind.format.orbits}
BIAS_READERS = {kind: kind.format.biases for kind in Kind if kind.format.biases}


def detect(data: bytes) -> Kind:
    """The kind of some unpacked content."""
    return next(kind for kind in Kind if kind.format.matches(data))


def is_own_product(data: bytes) -> bool:
    """Whether givd wrote this Bias-SINEX, IONEX or navigation file."""
    return _OWN_PRODUCT.search(data[:_HEAD_BYTES]) is not None
