"""NavIC's ionospheric messages, types 5 and 11, in the L5 and S subframes 3 and 4.

A subframe has 292 bits before convolutional coding. Delays are at L5. IRNSS SPS ICD 1.1: section 5
for the subframe, 6.2.2 for the grid, and Appendix H for the coefficients.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count
from typing import ClassVar, Self

from givd.errors import InputError
from givd.formats.bits import BitReader, Bits, Field
from givd.formats.grid_point import GIVD_FIELD, GIVEI_FIELD, GridPoint
from givd.gnss.klobuchar import Cubic, from_counts, to_counts
from givd.gnss.timescales import WEEK_S, gps_week_and_second

SUBFRAME_BITS, DATA_BITS = 292, 220
SUBFRAME_S = 12
_TLM = 0x8B
_SUBFRAMES_PER_WEEK = WEEK_S // SUBFRAME_S
_HEAD = (
    Field("tlm", 8),
    Field("towc", 17),
    Field("alert", 1),
    Field("autonav", 1),
    Field("subframe", 2),
    Field("spare", 1),
    Field("type", 6),
)
_PRN = Field("prn", 6)
_CHECKED_BITS, _TAIL_BITS = 262, 6

REGIONS, POINTS_PER_REGION = 6, 15
# Latitude and longitude of point 15 × region + index (Table 26).
GRID_POINTS_DEG = tuple((lat, lon) for lat in range(0, 41, 5) for lon in range(60, 106, 5))
_GRID_HEAD = Field("regions_masked", 10), Field("region", 4)
_POINT = GIVEI_FIELD, GIVD_FIELD
_IODI = Field("iodi", 3)

COEFFICIENT_FIELDS = tuple(
    Field(f"{name}{n}", 8, signed=True) for name in ("alpha", "beta") for n in range(4)
)
_EARTH_ORIENTATION = Field("spare", 138)


@dataclass(frozen=True)
class GridMessage:
    """Type 5: one of the grid's six regions."""

    type: ClassVar[int] = 5
    region: int
    points: tuple[GridPoint, ...]
    iodi: int = 0  # steps when `regions_masked` changes, not with new delays
    regions_masked: int = REGIONS

    def __post_init__(self) -> None:
        if not 0 <= self.region < REGIONS:
            raise InputError(f"the grid has regions 0 to {REGIONS - 1}, not {self.region}.")
        if len(self.points) != POINTS_PER_REGION:
            raise InputError(f"a region has {POINTS_PER_REGION} points, not {len(self.points)}.")

    @property
    def points_deg(self) -> tuple[tuple[int, int], ...]:
        """The latitude and longitude of this region's points (Table 26)."""
        return GRID_POINTS_DEG[self.region * POINTS_PER_REGION :][:POINTS_PER_REGION]

    def pack(self) -> Bits:
        """The message's data field (Table 14)."""
        bits = Bits.pack(_GRID_HEAD, vars(self))
        for point in self.points:
            bits += Bits.pack(_POINT, point.to_fields())
        return bits + Bits.of(_IODI, self.iodi)

    @classmethod
    def unpack(cls, reader: BitReader) -> Self:
        """The message in a data field."""
        head = reader.unpack(_GRID_HEAD)
        points = tuple(
            GridPoint.from_fields(**reader.unpack(_POINT)) for _ in range(POINTS_PER_REGION)
        )
        return cls(head["region"], points, reader.read(_IODI), head["regions_masked"])


@dataclass(frozen=True)
class CoefficientMessage:
    """Type 11: Klobuchar coefficients. Its Earth orientation is sent as zeros, and not read."""

    type: ClassVar[int] = 11
    alpha: Cubic
    beta: Cubic

    def pack(self) -> Bits:
        """The message's data field, with each coefficient rounded to its step."""
        if len(self.alpha) != 4 or len(self.beta) != 4:
            raise InputError("a Klobuchar set has four alpha and four beta coefficients.")
        bits = Bits.of(_EARTH_ORIENTATION, 0)
        values, counts = (*self.alpha, *self.beta), to_counts(self.alpha, self.beta)
        for field, value, steps in zip(COEFFICIENT_FIELDS, values, counts):
            if not math.isfinite(steps):
                raise InputError(f"{field.name} is {value}, which its field cannot hold.")
            bits += Bits.of(field, round(steps))
        return bits

    @classmethod
    def unpack(cls, reader: BitReader) -> Self:
        """The message in a data field."""
        reader.read(_EARTH_ORIENTATION)
        return cls(*from_counts(reader.unpack(COEFFICIENT_FIELDS).values()))


@dataclass(frozen=True)
class Subframe:
    towc: int  # × 12 s is the second of the week at which the next subframe starts
    number: int
    prn: int
    message: GridMessage | CoefficientMessage
    alert: bool = False
    autonav: bool = False

    def __post_init__(self) -> None:
        if not 1 <= self.towc <= _SUBFRAMES_PER_WEEK:
            raise InputError(f"TOWC is {self.towc}; it runs from 1 to {_SUBFRAMES_PER_WEEK}.")
        if self.number not in (3, 4):
            raise InputError(f"messages go in subframes 3 and 4, not {self.number}.")


def message_slots(time_s: float) -> Iterator[tuple[int, int]]:
    """TOWC and number of every subframe 3 and 4, from the one in progress at `time_s`."""
    _, second = gps_week_and_second(time_s)
    for index in count(int(second // SUBFRAME_S)):
        if index % 4 >= 2:
            yield index % _SUBFRAMES_PER_WEEK + 1, index % 4 + 1


def encode_subframe(subframe: Subframe) -> Bits:
    """The 292 bits: header, data, PRN, CRC and tail."""
    head = {"tlm": _TLM, "subframe": subframe.number - 1, "type": subframe.message.type}
    data = subframe.message.pack()
    bits = Bits.pack(_HEAD, vars(subframe) | head) + data + Bits(0, DATA_BITS - data.length)
    bits += Bits.of(_PRN, subframe.prn)
    return bits + bits.crc24q() + Bits(0, _TAIL_BITS)


def decode_subframe(frame: Bits | bytes) -> Subframe:
    """A subframe of type 5 or 11, as 292 bits or as the 37 bytes that start with them."""
    bits = frame if isinstance(frame, Bits) else Bits.from_bytes(frame)
    if bits.length not in (SUBFRAME_BITS, SUBFRAME_BITS + 4):
        raise InputError(f"a NavIC subframe has {SUBFRAME_BITS} bits, not {bits.length}.")
    checked = bits[:_CHECKED_BITS]
    if checked.crc24q() != bits[_CHECKED_BITS : SUBFRAME_BITS - _TAIL_BITS]:
        raise InputError("the NavIC subframe fails its CRC.")
    reader = BitReader(checked)
    head = reader.unpack(_HEAD)
    if head["subframe"] < 2:
        raise InputError(f"subframe {head['subframe'] + 1} holds an ephemeris, not a message.")
    message: GridMessage | CoefficientMessage
    match head["type"]:
        case GridMessage.type:
            message = GridMessage.unpack(reader)
        case CoefficientMessage.type:
            message = CoefficientMessage.unpack(reader)
        case other:
            raise InputError(f"NavIC message type {other} is not ionospheric; 5 and 11 are.")
    prn = checked[-_PRN.width :].value
    flags = bool(head["alert"]), bool(head["autonav"])
    return Subframe(head["towc"], head["subframe"] + 1, prn, message, *flags)
