"""The ASHF frame: a regional harmonic map in 440 bits, the data fields of two NavIC subframes.

The format is givd's own, and the manual specifies it. The monitored area is sent as a radius, in
fifteenths of the cap's half-angle, for each of twelve sectors around the cap's centre.
"""

from dataclasses import dataclass
from math import ceil, isfinite, isqrt, log2
from typing import NamedTuple

import numpy as np

from givd.errors import InputError
from givd.formats.bits import BitReader, Bits, Field
from givd.formats.navic import DATA_BITS
from givd.gnss.arrays import Floats, Ints
from givd.gnss.geometry import rotate_to_pole_deg
from givd.gnss.mapping import MappingName

VERSION = 1
FRAME_BITS = 2 * DATA_BITS
ISSUES, SECTORS, REACH_STEPS = 16, 12, 15
MAX_VALIDITY_S = 511 * 60
_MAPPINGS: tuple[MappingName, ...] = ("thin", "thick", "mslm")
_MIN_DEGREE = 2
_COEFFICIENT_BITS = 252
_CHECKED_BITS = FRAME_BITS - 24
_HEAD = (
    Field("version", 2),
    Field("issue", 4),
    Field("epoch_s", 32),
    Field("validity_min", 9),
    Field("degree", 2),
    Field("mapping", 2),
    Field("height_km", 10),
    Field("centre_latitude_deg", 8, signed=True),
    Field("centre_longitude_deg", 9, signed=True),
    Field("half_angle_deg", 8),
    Field("stretch_tenths", 8),
    Field("step_tecu", 5),
    Field("sigma_tecu", 6),
    Field("rim_sigma_tecu", 5),
    Field("growth_tecu_per_hour", 6),
)
_REACH = Field("reach", 4)


class LogScale(NamedTuple):
    """Values that rise in equal ratios. Code k stands for lowest × 2^(k / per_doubling)."""

    lowest: float
    per_doubling: int
    codes: int

    def value(self, code: int) -> float:
        """What a code stands for."""
        return self.lowest * 2 ** (code / self.per_doubling)

    @property
    def values(self) -> list[float]:
        """What each code stands for, in order."""
        return [self.value(code) for code in range(self.codes)]

    def code(self, value: float, name: str) -> int:
        """The first code that stands for at least `value`."""
        highest = self.value(self.codes - 1)
        if not 0 <= value <= highest:
            raise InputError(f"{name} is {value:g}; its field holds 0 to {highest:.0f}.")
        return ceil(self.per_doubling * log2(max(value / self.lowest, 1)) - 1e-9)


STEP = LogScale(lowest=2**-8, per_doubling=3, codes=32)
SIGMA = LogScale(lowest=0.25, per_doubling=6, codes=64)
RIM_SIGMA = LogScale(lowest=0.25, per_doubling=3, codes=32)
_LOG_SCALES = {
    "step_tecu": STEP,
    "sigma_tecu": SIGMA,
    "rim_sigma_tecu": RIM_SIGMA,
    "growth_tecu_per_hour": SIGMA,
}


@dataclass(frozen=True)
class AshfFrame:
    """Encoding rounds the step and the three error terms up, and the validity down."""

    issue: int
    epoch_s: int
    validity_s: int
    mapping: MappingName
    height_km: float
    centre_latitude_deg: float
    centre_longitude_deg: float
    half_angle_deg: float
    stretch: float | None  # None makes the cap a hemisphere
    step_tecu: float
    counts: tuple[int, ...]  # the coefficients, in steps
    sigma_tecu: float
    rim_sigma_tecu: float
    growth_tecu_per_hour: float
    reach: tuple[int, ...]  # how far each sector is monitored, in fifteenths of the half-angle

    def __post_init__(self) -> None:
        if len(self.counts) not in (9, 16, 25, 36) or len(self.reach) != SECTORS:
            raise InputError(f"an ASHF frame has a degree from 2 to 5, and {SECTORS} sectors.")
        if self.mapping not in _MAPPINGS:
            raise InputError(f"an ASHF frame has no mapping called {self.mapping!r}.")
        if not (abs(self.centre_latitude_deg) <= 90 and 0 < self.half_angle_deg <= 180):
            raise InputError("the ASHF frame's cap is not on the sphere.")


def place_in_cap(
    places_deg: tuple[Floats, Floats], centre_deg: tuple[float, float], half_angle_deg: float
) -> tuple[Ints, Floats]:
    """Each place's sector, and its distance from the centre in steps of reach."""
    distance_deg, around_deg = rotate_to_pole_deg(*places_deg, *centre_deg)
    # Cells due north or south of the centre can lie exactly on a step: all machines must agree.
    steps = np.round(REACH_STEPS * distance_deg / half_angle_deg, 6)
    around_deg = np.where(steps > 0, around_deg, 0)
    return np.floor(around_deg * SECTORS / 360 + 0.5).astype(int) % SECTORS, steps


def coefficient_field(terms: int) -> Field:
    """The field of each coefficient: the terms share 252 bits equally."""
    return Field("coefficient", _COEFFICIENT_BITS // terms, signed=True)


def encode_ashf(frame: AshfFrame) -> Bits:
    """The 440 bits: header, sectors' radii, coefficients and CRC."""
    head = vars(frame) | {
        "version": VERSION,
        "validity_min": frame.validity_s // 60,
        "degree": isqrt(len(frame.counts)) - 1 - _MIN_DEGREE,
        "mapping": _MAPPINGS.index(frame.mapping),
        "stretch_tenths": 10 * (frame.stretch or 0),
    }
    head |= {name: scale.code(head[name], name) for name, scale in _LOG_SCALES.items()}
    bits = Bits.pack(_HEAD, {field.name: _whole(head[field.name], field) for field in _HEAD})
    bits = sum((Bits.of(_REACH, reach) for reach in frame.reach), bits)
    field = coefficient_field(len(frame.counts))
    bits = sum((Bits.of(field, count) for count in frame.counts), bits)
    bits += Bits(0, _CHECKED_BITS - bits.length)
    return bits + bits.crc24q()


def _whole(value: float, field: Field) -> int:
    """Rounding the geometry would change the meaning of every coefficient, so it is refused."""
    if not isfinite(value) or abs(value - round(value)) > 1e-9:
        raise InputError(f"the ASHF frame needs a whole number for {field.name}, not {value:g}.")
    return round(value)


def decode_ashf(frame: Bits | bytes) -> AshfFrame:
    """The frame in 440 bits or 55 bytes, once its CRC and version are checked."""
    bits = frame if isinstance(frame, Bits) else Bits.from_bytes(frame)
    if bits.length != FRAME_BITS:
        raise InputError(f"an ASHF frame has {FRAME_BITS} bits, not {bits.length}.")
    if bits[:_CHECKED_BITS].crc24q() != bits[_CHECKED_BITS:]:
        raise InputError("the ASHF frame fails its CRC.")
    reader = BitReader(bits)
    head = reader.unpack(_HEAD)
    if head["version"] != VERSION:
        raise InputError(f"the ASHF frame is of version {head['version']}; givd reads {VERSION}.")
    if head["mapping"] >= len(_MAPPINGS):
        raise InputError(f"the ASHF frame's mapping {head['mapping']} is reserved.")
    terms = (head["degree"] + _MIN_DEGREE + 1) ** 2
    return AshfFrame(
        issue=head["issue"],
        epoch_s=head["epoch_s"],
        validity_s=60 * head["validity_min"],
        mapping=_MAPPINGS[head["mapping"]],
        height_km=head["height_km"],
        centre_latitude_deg=head["centre_latitude_deg"],
        centre_longitude_deg=head["centre_longitude_deg"],
        half_angle_deg=head["half_angle_deg"],
        stretch=head["stretch_tenths"] / 10 or None,
        reach=tuple(reader.read(_REACH) for _ in range(SECTORS)),
        counts=tuple(reader.read(coefficient_field(terms)) for _ in range(terms)),
        **{name: scale.value(head[name]) for name, scale in _LOG_SCALES.items()},
    )
