"""Bit fields, most significant first, and the CRC-24Q of RTCM 3, SBAS and NavIC frames.

A layout is a table of fields. A value beyond its field is refused, never wrapped.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import NamedTuple, Self

import anycrc

from givd.errors import InputError

_CRC = anycrc.CRC(width=24, poly=0x864CFB, init=0, refin=False, refout=False, xorout=0)


class Field(NamedTuple):
    name: str
    width: int
    signed: bool = False  # two's complement

    @property
    def limits(self) -> tuple[int, int]:
        """The lowest and highest values that the field holds."""
        lowest = -(1 << self.width - 1) if self.signed else 0
        return lowest, lowest + (1 << self.width) - 1


@dataclass(frozen=True)
class Bits:
    """A string of bits. `+` concatenates, and a slice counts from the first bit sent."""

    value: int = 0
    length: int = 0

    @classmethod
    def of(cls, field: Field, value: int) -> Self:
        """One field's bits."""
        lowest, highest = field.limits
        if not lowest <= value <= highest:
            raise InputError(f"{field.name} is {value}; its field holds {lowest} to {highest}.")
        return cls(int(value) & (1 << field.width) - 1, field.width)

    @classmethod
    def pack(cls, layout: Iterable[Field], values: Mapping[str, int]) -> "Bits":
        """The fields of a layout, in order. Those called `spare` are zero."""
        parts = (cls.of(f, 0 if f.name == "spare" else values[f.name]) for f in layout)
        return sum(parts, Bits())

    @classmethod
    def from_bytes(cls, data: bytes, length: int | None = None) -> Self:
        """The first `length` bits; all of them by default."""
        length = 8 * len(data) if length is None else length
        if length > 8 * len(data):
            raise InputError(f"{len(data)} bytes are too few for a frame of {length} bits.")
        return cls(int.from_bytes(data) >> 8 * len(data) - length, length)

    def __add__(self, other: "Bits") -> "Bits":
        return Bits(self.value << other.length | other.value, self.length + other.length)

    def __getitem__(self, span: slice) -> "Bits":
        start, stop, _ = span.indices(self.length)
        length = max(stop - start, 0)
        return Bits(self.value >> self.length - stop & (1 << length) - 1, length)

    def to_bytes(self) -> bytes:
        """The bits as bytes, filled with zeros at the end."""
        return (self.value << -self.length % 8).to_bytes((self.length + 7) // 8)

    def crc24q(self) -> "Bits":
        """The 24 bits of checksum that follow these bits."""
        return Bits(crc24q(self.value.to_bytes((self.length + 7) // 8)), 24)


class BitReader:
    def __init__(self, bits: Bits) -> None:
        self._bits, self.position = bits, 0

    def read(self, field: Field) -> int:
        """The next field's value."""
        start, self.position = self.position, self.position + field.width
        if self.position > self._bits.length:
            raise InputError(f"the frame ends before its field {field.name}.")
        value = self._bits[start : self.position].value
        return value - (1 << field.width) if value > field.limits[1] else value

    def unpack(self, layout: Iterable[Field]) -> dict[str, int]:
        """The next fields' values by name, without those called `spare`."""
        values = {field.name: self.read(field) for field in layout}
        values.pop("spare", None)
        return values


def crc24q(data: bytes) -> int:
    """The CRC-24Q; zero for data that ends with its own. Pad odd bits with zeros at the front."""
    return int(_CRC.calc(data))
