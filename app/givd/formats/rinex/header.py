"""The header records of a RINEX observation file, which event records may also carry."""

import math
import re
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import PureWindowsPath

from givd.errors import Routine
from givd.formats.fixed_width import number, reading
from givd.gnss.broadcast import GLONASS_CHANNELS
from givd.gnss.geometry import Site
from givd.gnss.observations import STATION_PATTERN
from givd.gnss.signals import SYSTEM_NAMES

FIELD_WIDTH = 16  # F14.3, then the loss-of-lock and signal-strength digits
NAME_WIDTH = 3
_OWN_TIME_SYSTEMS = {"R": "GLO", "C": "BDT"}
_TIME_SYSTEM_SPELLINGS = {"BDS": "BDT", "GST": "GAL", "NAV": "IRN"}
_LEGACY_FIELDS_PER_LINE = 5
FIRST_LABEL, LAST_LABEL = "RINEX VERSION / TYPE", "END OF HEADER"
CORRECTED_COMMENT = "IONOSPHERE REMOVED FROM CODE AND CARRIER BY GIVD"
# What receivers and converters write when no name was entered, without spaces or punctuation.
_PLACEHOLDER = re.compile(
    "|0+|X+|UNKN(OWN)?(MARKER|SITE|STATION)?|UNNAMED|UNDEFINED|NONE|NULL|NA|NONAME|NOTSET|DEFAULT"
    "|(MARKER|SITE|STATION)(NAME)?"
)

# RINEX 2 names a band but not how it was tracked. These are the usual meanings, by system.
_LEGACY_CODES = {
    "G": {"C1": "C1C", "P1": "C1W", "C2": "C2X", "P2": "C2W", "C5": "C5X"},
    "R": {"C1": "C1C", "P1": "C1P", "C2": "C2C", "P2": "C2P"},
    "E": {"C1": "C1X", "C5": "C5X", "C6": "C6X", "C7": "C7X", "C8": "C8X"},
    "C": {"C2": "C2I", "C6": "C6I", "C7": "C7I"},
    "J": {"C1": "C1C", "C2": "C2X", "C5": "C5X", "C6": "C6X"},
    "I": {"C5": "C5A", "C9": "C9A"},
}
# RINEX 2.12 gives the civil signals letters. Beside a letter, the band's digit means the P code.
_LETTER_SIGNALS = {
    "G": {"A": "1C", "B": "1X", "C": "2X"},
    "R": {"A": "1C", "D": "2C"},
    "J": {"A": "1C", "B": "1X", "C": "2X"},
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
    _written_types: dict[str, tuple[str, ...]] = field(default_factory=dict)
    _types_due: int = 0

    def update(self, numbered_lines: Iterable[tuple[int, str]]) -> None:
        """Applies header records, from the header itself or from an event."""
        for line_number, line in numbered_lines:
            text, label = split_record(line)
            if label == "APPROX POSITION XYZ":
                self.site_line = line_number
            if label in _RECORDS:
                if label not in (line[60:].rstrip(), "COMMENT"):
                    self.notes.append(Routine(f"{label} is not written as the standard has it."))
                with reading(f"a valid {label} record", text, self.source, line_number):
                    _RECORDS[label](self, text)
        if self._legacy_types:
            self.types = {system: self._name_legacy_types(system) for system in _LEGACY_CODES}
        self.types |= self._written_types
        if "C" in self._written_types:
            self.types["C"] = self._name_beidou_types(self._written_types["C"])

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
        return self.place_at(self.types[system].index(kind))

    def place_at(self, index: int) -> tuple[int, int]:
        """As `place`, by the observation's position in the list of types."""
        line, index = divmod(index, _LEGACY_FIELDS_PER_LINE) if self.is_legacy else (0, index)
        return line, self.first_column + FIELD_WIDTH * index

    @property
    def station(self) -> str:
        """The first four characters of the marker's name, or else of the file's, in capitals."""
        name = self.marker[:4].strip().upper()
        if re.fullmatch(STATION_PATTERN, name):
            return name
        return (_plain(self.marker) or _plain(PureWindowsPath(self.source).stem) or "SITE")[:4]

    def scale(self, system: str, kind: str) -> int:
        """The factor by which an observation type was multiplied before it was written."""
        written = dict(zip(self.types.get(system, ()), self._written_types.get(system, ())))
        own = self.scales.get((system, written.get(kind, kind)))
        return own or self.scales.get((system, "")) or 1

    def _read_version(self, text: str) -> None:
        if self.types or self._legacy_types:  # the version cannot change under a list of types
            raise ValueError
        self.version = number(text.split()[0])
        system = re.search(r"DATA\s+(\w)", text.upper())
        self.time_system = _OWN_TIME_SYSTEMS.get(system[1] if system else text[40], "GPS")

    def _read_marker(self, text: str) -> None:
        is_placeholder = _PLACEHOLDER.fullmatch(_plain(text))
        self.marker = "" if is_placeholder else text.strip()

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
        if named := re.search("[A-Z]{3}", text.upper()):
            self.time_system = _TIME_SYSTEM_SPELLINGS.get(named[0], named[0])

    def _read_legacy_types(self, text: str) -> None:
        count, kinds = _split_count(text.upper())
        if not self.is_legacy or not kinds:
            raise ValueError
        self._legacy_types = self._continue_types(self._legacy_types, count, kinds)

    def _continue_types(
        self, listed: tuple[str, ...], count: int | None, kinds: list[str]
    ) -> tuple[str, ...]:
        """Some writers repeat the count on a continuation line."""
        if count is None or (self._types_due == len(kinds) and count == len(listed) + len(kinds)):
            self._types_due -= len(kinds)
            return (*listed, *kinds)
        self._types_due = count - len(kinds)
        return tuple(kinds)

    def _name_legacy_types(self, system: str) -> tuple[str, ...]:
        names = dict(_LEGACY_CODES[system])
        for letter, signal in _LETTER_SIGNALS.get(system, {}).items():
            digit, precise = f"C{signal[0]}", f"P{signal[0]}"
            if f"C{letter}" in self._legacy_types and names.get(digit) == f"C{signal}":
                names[digit] = digit if precise in self._legacy_types else names.get(precise, digit)
            names |= {f"{kind}{letter}": f"{kind}{signal}" for kind in "CL"}
        if self.receiver.startswith(_PILOT_RECEIVERS):
            names = {old: _PILOT_CODES.get(new, new) for old, new in names.items()}
            names["CB"] = "C1L" if "CB" in names else "CB"
        return tuple(names.get(kind, kind) for kind in self._legacy_types)

    def _read_types(self, text: str) -> None:
        if self.is_legacy:
            raise ValueError
        count, kinds = None, text.upper().split()
        if opening := re.match(r"\s*([A-Z])(?=\s|\d{3})(.*)", text.upper()):
            self._system = opening[1]
            count, kinds = _split_count(opening[2])
        listed = self._written_types.get(self._system, ())
        self._written_types[self._system] = self._continue_types(listed, count, kinds)

    def _name_beidou_types(self, written: tuple[str, ...]) -> tuple[str, ...]:
        """RINEX 3.02 put B1I in band 1. Later versions put it in band 2, and B1C in band 1.

        Only B1I has components I and Q, and only B1C has D and P. X can be either.
        """
        signals = {kind[1:] for kind in written}
        bands = {signal[:1] for signal in signals}
        has_b1i = "2" in bands or bool(signals & {"1I", "1Q"})
        x_is_b1i = not has_b1i and self.version < 3.025
        if "1X" in signals and not has_b1i and 3.025 < self.version < 3.035:
            x_is_b1i = bool(bands & {"6", "7"}) and not bands & {"5", "8"}
            taken = "B1I" if x_is_b1i else "B1C"
            self.notes.append(f"BeiDou's C1X can be B1I or B1C in RINEX 3.03; taken as {taken}.")
        b1i = {"1", "1I", "1Q", "1X"} if x_is_b1i else {"1I", "1Q"}
        renamed = {kind: f"{kind[0]}2{kind[2:]}" for kind in written if kind[1:] in b1i}
        return tuple(
            kind if renamed.get(kind) in written else renamed.get(kind, kind) for kind in written
        )

    def _read_scales(self, text: str) -> None:
        words = text.upper().split()
        if words and words[0].isalpha():
            self._system, self._scale = words[0], int("".join(words[1:2]))
        for kind in [word for word in words if re.match(r"[A-Z]\d", word)] or [""]:
            self.scales[self._system, kind] = self._scale

    def _read_applied_biases(self, text: str) -> None:
        if applied := _applied(text):
            self.notes.append(
                f"the header says that code biases were already removed from {applied}. "
                "Published biases would be removed twice: use `givd calibrate` instead."
            )

    def _read_applied_antenna(self, text: str) -> None:
        if applied := _applied(text):
            self.notes.append(Routine(f"phase centre corrections were applied to {applied}."))

    def _read_wavelength_factors(self, text: str) -> None:
        if "2" in text.split()[:2]:
            self.notes.append("the receiver squares a carrier, so its phase can slip half a cycle.")

    def _read_comment(self, text: str) -> None:
        if "CC2NONCC" in text.upper():
            self.notes.append("cc2noncc has changed the codes, so published C1 biases do not fit.")
        if CORRECTED_COMMENT in text:
            self.notes.append(
                "givd has removed the ionosphere from this file: its TEC is not real."
            )

    def _read_channels(self, text: str) -> None:
        for slot, channel in re.findall(r"R([ \d]\d) +(-?\d+)", text):
            if int(channel) in GLONASS_CHANNELS:
                self.glonass_channels[f"R{int(slot):02d}"] = int(channel)


def _plain(name: str) -> str:
    return re.sub("[^A-Z0-9]", "", name.upper())


def _split_count(text: str) -> tuple[int | None, list[str]]:
    """The number that opens a list of types, if there is one, and the types."""
    words = text.split()
    return (int(words[0]), words[1:]) if words and words[0].isdecimal() else (None, words)


def _applied(text: str) -> str:
    """The system and program of a record of corrections; "" if it says that there were none."""
    system, *program = text.split() or [""]
    if all(_PLACEHOLDER.fullmatch(_plain(word)) for word in program) or program[0].upper() == "NOT":
        return ""
    return f"{SYSTEM_NAMES.get(system, system)} (by {' '.join(program)!r})"


def split_record(line: str) -> tuple[str, str]:
    """A header record's text and label, even if the label is misplaced or in small letters."""
    label = line[60:80].strip()
    if label not in _RECORDS and (found := _LOOSE_LABEL.search(line)):
        return line[: found.start()].ljust(60), _LABELS[re.sub(r"\s", "", found[0]).upper()]
    return line[:60], label


_RECORDS = {
    FIRST_LABEL: Header._read_version,
    "MARKER NAME": Header._read_marker,
    "REC # / TYPE / VERS": Header._read_receiver,
    "APPROX POSITION XYZ": Header._read_position,
    "TIME OF FIRST OBS": Header._read_first_epoch,
    "# / TYPES OF OBSERV": Header._read_legacy_types,
    "SYS / # / OBS TYPES": Header._read_types,
    "SYS / SCALE FACTOR": Header._read_scales,
    "GLONASS SLOT / FRQ #": Header._read_channels,
    "SYS / DCBS APPLIED": Header._read_applied_biases,
    "SYS / PCVS APPLIED": Header._read_applied_antenna,
    "WAVELENGTH FACT L1/2": Header._read_wavelength_factors,
    "COMMENT": Header._read_comment,
}
_LABELS = {label.replace(" ", ""): label for label in (*_RECORDS, LAST_LABEL)}
_LOOSE_LABEL = re.compile(
    "|".join(" ?".join(map(re.escape, label)) for label in _LABELS).join(("(?:", r")(?=\s*$)")),
    re.IGNORECASE | re.ASCII,
)
