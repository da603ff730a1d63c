"""The header records of a RINEX 3 or 4 observation file, which event records may also carry."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field

from givd.errors import InputError
from givd.formats.fixed_width import label_of, number, reading
from givd.gnss.geometry import Site
from givd.gnss.observations import STATION_PATTERN

_OWN_TIME_SYSTEMS = {"R": "GLO", "C": "BDT"}
_GROUND_RADII_M = (6.3e6, 6.4e6)


@dataclass
class Header:
    source: str
    version: float = 3.0
    marker: str = ""
    site: Site | None = None
    site_line: int | None = None
    time_system: str = "GPS"
    types: dict[str, tuple[str, ...]] = field(default_factory=dict)
    scales: dict[tuple[str, str], int] = field(default_factory=dict)  # by system and type, or ""
    glonass_channels: dict[str, int] = field(default_factory=dict)
    # What a continuation line continues.
    _system: str = ""
    _scale: int = 1

    def update(self, numbered_lines: Iterable[tuple[int, str]]) -> None:
        for line_number, line in numbered_lines:
            label = label_of(line)
            if label == "APPROX POSITION XYZ":
                self.site_line = line_number
            if label in _RECORDS:
                with reading(f"a valid {label} record", line[:60], self.source, line_number):
                    _RECORDS[label](self, line[:60])

    @property
    def station(self) -> str:
        name = self.marker[:4].strip().upper()
        if not re.fullmatch(STATION_PATTERN, name):
            cause = f"MARKER NAME {self.marker!r} does not start with a station name such as BANG."
            raise InputError(cause, self.source)
        return name

    def scale(self, system: str, kind: str) -> int:
        return self.scales.get((system, kind)) or self.scales.get((system, "")) or 1

    def _read_version(self, text: str) -> None:
        self.version = number(text[:9])
        self.time_system = _OWN_TIME_SYSTEMS.get(text[40], "GPS")

    def _read_marker(self, text: str) -> None:
        self.marker = text.strip()

    def _read_position(self, text: str) -> None:
        ecef_m = [number(text[at : at + 14].strip() or "0") for at in (0, 14, 28)]
        on_ground = _GROUND_RADII_M[0] < math.hypot(*ecef_m) < _GROUND_RADII_M[1]
        self.site = Site.from_ecef(*ecef_m) if on_ground else None

    def _read_first_epoch(self, text: str) -> None:
        self.time_system = text[48:51].strip() or self.time_system

    def _read_types(self, text: str) -> None:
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
            self.glonass_channels[f"R{int(slot):02d}"] = int(channel)

    def _modern_name(self, kind: str) -> str:
        """RINEX 3.02 called BeiDou's B1 band 1; later versions call it 2."""
        if self._system == "C" and self.version < 3.035 and kind[1:2] == "1":
            return f"{kind[0]}2{kind[2:]}"
        return kind


_RECORDS = {
    "RINEX VERSION / TYPE": Header._read_version,
    "MARKER NAME": Header._read_marker,
    "APPROX POSITION XYZ": Header._read_position,
    "TIME OF FIRST OBS": Header._read_first_epoch,
    "SYS / # / OBS TYPES": Header._read_types,
    "SYS / SCALE FACTOR": Header._read_scales,
    "GLONASS SLOT / FRQ #": Header._read_channels,
}
