"""The header records of a RINEX observation file, which event records may also carry."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from givd.errors import InputError, Routine
from givd.formats.fixed_width import label_of, number, reading
from givd.gnss.broadcast import GLONASS_CHANNELS
from givd.gnss.geometry import Site
from givd.gnss.observations import STATION_PATTERN

FIELD_WIDTH = 16  # F14.3, then the loss-of-lock and signal-strength digits
NAME_WIDTH = 3
_OWN_TIME_SYSTEMS = {"R": "GLO", "C": "BDT"}
_LEGACY_FIELDS_PER_LINE = 5

# RINEX 2 names a band but not how it was tracked. These are the usual meanings, by system.
_LEGACY_CODES = {
    "G": {"C1": "C1C", "P1": "C1W", "C2": "C2X", "P2": "C2W", "C5": "C5X"},
    "R": {"C1": "C1C", "P1": "C1P", "C2": "C2C", "P2": "C2P"},
    "E": {"C1": "C1X", "C5": "C5X", "C7": "C7X"},
    "C": {"C2": "C2I", "C6": "C6I", "C7": "C7I"},
    "J": {"C1": "C1C", "C2": "C2X", "C5": "C5X"},
    "I": {"C5": "C5A", "C9": "C9A"},
}
# Some makers' receivers track only the pilot component, and their biases are published so.
_PILOT_RECEIVERS = ("SEPT", "LEICA", "NOV")
_PILOT_CODES = {"C1X": "C1C", "C2X": "C2L", "C5X": "C5Q", "C7X": "C7Q"}


@dataclass
class Header:
    """The header records that decide how observations are read."""

    source: str
    version: float = 3.0
    marker: str = ""
    receiver: str = ""
    site: Site | None = None
    site_line: int | None = None
    time_system: str = "GPS"
    types: dict[str, tuple[str, ...]] = field(default_factory=dict)
    scales: dict[tuple[str, str], int] = field(default_factory=dict)  # by system and type, or ""
    glonass_channels: dict[str, int] = field(default_factory=dict)
    _legacy_types: tuple[str, ...] = ()
    # What a continuation line continues.
    _system: str = ""
    _scale: int = 1
    notes: list[str] = field(default_factory=list)

    def update(self, numbered_lines: Iterable[tuple[int, str]]) -> None:
        """Applies header records, from the header itself or from an event."""
        for line_number, line in numbered_lines:
            label = label_of(line)
            if label == "APPROX POSITION XYZ":
                self.site_line = line_number
            if label in _RECORDS:
                with reading(f"a valid {label} record", line[:60], self.source, line_number):
                    _RECORDS[label](self, line[:60])
        if self._legacy_types:
            self.types = {system: self._name_legacy_types(system) for system in _LEGACY_CODES}

    @property
    def is_legacy(self) -> bool:
        """RINEX 2, where all systems share one list of types and a record wraps at 80 columns."""
        return self.version < 3

    @property
    def layout(self) -> tuple[object, ...]:
        """All that decides how a record is read."""
        return self.types, self.scales, self.time_system, self.glonass_channels

    @property
    def lines_per_record(self) -> int:
        """How many lines one satellite's observations take."""
        return math.ceil(len(self._legacy_types) / _LEGACY_FIELDS_PER_LINE) if self.is_legacy else 1

    @property
    def first_column(self) -> int:
        """The column at which a line's first observation starts."""
        return 0 if self.is_legacy else NAME_WIDTH

    def place(self, system: str, kind: str) -> tuple[int, int]:
        """The line within a record, and the column, at which an observation starts."""
        index = self.types[system].index(kind)
        line, index = divmod(index, _LEGACY_FIELDS_PER_LINE) if self.is_legacy else (0, index)
        return line, self.first_column + FIELD_WIDTH * index

    @property
    def station(self) -> str:
        """The first four characters of the marker's name, in capitals."""
        name = self.marker[:4].strip().upper()
        if not re.fullmatch(STATION_PATTERN, name):
            cause = f"MARKER NAME {self.marker!r} does not start with a station name such as BANG."
            raise InputError(cause, self.source)
        return name

    def scale(self, system: str, kind: str) -> int:
        """The factor by which an observation type was multiplied before it was written."""
        return self.scales.get((system, kind)) or self.scales.get((system, "")) or 1

    def _read_version(self, text: str) -> None:
        if self.types or self._legacy_types:  # the version cannot change under a list of types
            raise ValueError
        self.version = number(text[:9])
        self.time_system = _OWN_TIME_SYSTEMS.get(text[40], "GPS")

    def _read_marker(self, text: str) -> None:
        self.marker = text.strip()

    def _read_receiver(self, text: str) -> None:
        self.receiver = text[20:40].strip().upper()

    def _read_position(self, text: str) -> None:
        fields = [text[at : at + 14].strip() for at in (0, 14, 28)]
        words = re.sub(r"(?<=\d)-", " -", text).replace(",", " ").split()
        try:
            self.site = Site.on_ground(*map(number, words[:3])) if words else None
        except (ValueError, TypeError):
            self.site = None
            self.notes.append(f"the header position {text.strip()!r} is not three numbers.")
            return
        if words and words[:3] != fields:
            self.notes.append(Routine("APPROX POSITION XYZ is off its columns; read by spaces."))

    def _read_first_epoch(self, text: str) -> None:
        self.time_system = text[48:51].strip() or self.time_system

    def _read_legacy_types(self, text: str) -> None:
        if not self.is_legacy or not text[6:].strip():
            raise ValueError
        continued = () if text[:6].strip() else self._legacy_types
        self._legacy_types = (*continued, *text[6:].split())

    def _name_legacy_types(self, system: str) -> tuple[str, ...]:
        codes = _LEGACY_CODES[system]
        if self.receiver.startswith(_PILOT_RECEIVERS):
            codes = {old: _PILOT_CODES.get(new, new) for old, new in codes.items()}
        return tuple(codes.get(kind, kind) for kind in self._legacy_types)

    def _read_types(self, text: str) -> None:
        if self.is_legacy:
            raise ValueError
        if text[0] != " ":
            self._system = text[0]
            self.types[self._system] = ()
        kinds = tuple(self._modern_name(kind) for kind in text[6:].split())
        self.types[self._system] = self.types.get(self._system, ()) + kinds

    def _read_scales(self, text: str) -> None:
        if text[0] != " ":
            self._system, self._scale = text[0], int(text[1:6])
        for kind in text[10:].split() or [""]:
            self.scales[self._system, self._modern_name(kind)] = self._scale

    def _read_channels(self, text: str) -> None:
        for slot, channel in re.findall(r"R([ \d]\d) +(-?\d+)", text):
            if int(channel) in GLONASS_CHANNELS:
                self.glonass_channels[f"R{int(slot):02d}"] = int(channel)

    def _modern_name(self, kind: str) -> str:
        """RINEX 3.02 called BeiDou's B1 band 1; later versions call it 2."""
        if self._system == "C" and self.version < 3.035 and kind[1:2] == "1":
            return f"{kind[0]}2{kind[2:]}"
        return kind


_RECORDS = {
    "RINEX VERSION / TYPE": Header._read_version,
    "MARKER NAME": Header._read_marker,
    "REC # / TYPE / VERS": Header._read_receiver,
    "APPROX POSITION XYZ": Header._read_position,
    "TIME OF FIRST OBS": Header._read_first_epoch,
    "# / TYPES OF OBSERV": Header._read_legacy_types,
    "SYS / # / OBS TYPES": Header._read_types,
    "SYS / SCALE FACTOR": Header._read_scales,
    "GLONASS SLOT / FRQ #": Header._read_channels,
}
