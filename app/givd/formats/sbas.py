"""SBAS L1 frames (RTCA DO-229): message 18, the mask of grid points, and 26, their delays.

`messages` and `encode` take a grid to frames; `decode` and `grid_points` bring it back. Bands 0 to
8 of the ionospheric grid points (IGPs) span the world. `sbs_line` and `ems_line` write logs, whose
lines are tagged with the GPS time at which the frame ended; `time_s` is that instant in UTC.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar

from givd.errors import InputError
from givd.formats.bits import BitReader, Bits, Field
from givd.formats.grid_point import GIVD_FIELD, GIVEI_FIELD, NOT_MONITORED, GridPoint, Place
from givd.gnss.timescales import gps_week_and_second, to_datetime, utc_to_gps_s

FRAME_BITS = 250
BODY_BITS = 226  # all but the CRC
PREAMBLES = (0x53, 0x9A, 0xC6)
BLOCK_LENGTH = 15
MASK_LENGTH = 201

_HEADER = (Field("preamble", 8), Field("type", 6))
_MASK = (
    Field("band_count", 4),
    Field("band", 4),
    Field("iodi", 2),
    Field("mask", MASK_LENGTH),
    Field("spare", 1),
)
_BLOCK_HEAD = (Field("band", 4), Field("block", 4))
_POINT = (GIVD_FIELD, GIVEI_FIELD)
_BLOCK_TAIL = (Field("iodi", 2), Field("spare", 7))
_LONGITUDES_AT_85_NORTH = (-180, -90, 0, 90)
_LONGITUDES_AT_85_SOUTH = (-140, -50, 40, 130)


def _latitudes_deg(longitude_deg: int) -> list[int]:
    polar = [-75, -65, 65, 75] * (longitude_deg % 10 == 0)
    polar += [85] * (longitude_deg in _LONGITUDES_AT_85_NORTH) + [-85] * (
        longitude_deg in _LONGITUDES_AT_85_SOUTH
    )
    return sorted([*range(-55, 60, 5), *polar])


# IGP number n of band b is BANDS[b][n - 1]: south to north, and then west to east.
BANDS: tuple[tuple[Place, ...], ...] = tuple(
    tuple((lat, lon) for lon in range(west, west + 40, 5) for lat in _latitudes_deg(lon))
    for west in range(-180, 180, 40)
)
# Each place's band and IGP number.
IGPS = {
    place: (band, number)
    for band, places in enumerate(BANDS)
    for number, place in enumerate(places, 1)
}


@dataclass(frozen=True)
class Mask:
    TYPE: ClassVar[int] = 18

    band_count: int
    band: int
    iodi: int
    igps: tuple[int, ...]  # rising, counted from 1


@dataclass(frozen=True)
class DelayBlock:
    """Point i belongs to entry 15·block + i of the band's mask."""

    TYPE: ClassVar[int] = 26

    band: int
    block: int
    iodi: int
    points: tuple[GridPoint, ...]  # always 15; those past the end of the mask mean nothing


Message = Mask | DelayBlock


def messages(points: Mapping[Place, GridPoint], iodi: int) -> list[Message]:
    """One cycle: every band's mask, then every block. A place that is no IGP is left out."""
    bands: dict[int, dict[int, GridPoint]] = defaultdict(dict)
    for place in sorted(points.keys() & IGPS.keys(), key=IGPS.__getitem__):
        band, number = IGPS[place]
        bands[band][number] = points[place]
    cycle: list[Message] = [Mask(len(bands), band, iodi, tuple(bands[band])) for band in bands]
    for band, numbered in bands.items():
        padded = (*numbered.values(), *[NOT_MONITORED] * BLOCK_LENGTH)
        for block, first in enumerate(range(0, len(numbered), BLOCK_LENGTH)):
            cycle.append(DelayBlock(band, block, iodi, padded[first : first + BLOCK_LENGTH]))
    return cycle


def grid_points(received: Iterable[Message | None]) -> dict[Place, GridPoint]:
    """The newest value of each point in the newest masks. Time-outs are left to the caller.

    A point with no block of its mask's issue is not monitored. The polar bands are ignored.
    """
    masks: dict[int, Mask] = {}
    blocks: dict[tuple[int, int, int], DelayBlock] = {}
    for message in received:
        if isinstance(message, DelayBlock):
            blocks[message.band, message.iodi, message.block] = message
        elif message and message.band < len(BANDS):
            if masks.get(message.band, message).igps != message.igps:
                stale = message.band, masks[message.band].iodi
                blocks = {key: block for key, block in blocks.items() if key[:2] != stale}
            masks[message.band] = message
    points = {}
    for band, mask in masks.items():
        for entry, number in enumerate(mask.igps):
            block = blocks.get((band, mask.iodi, entry // BLOCK_LENGTH))
            point = block.points[entry % BLOCK_LENGTH] if block else NOT_MONITORED
            points[BANDS[band][number - 1]] = point
    return points


def encode(message: Message, gps_second: int = 0) -> Bits:
    """The frame whose sending begins at a GPS second of the week, which picks its preamble."""
    _check(message)
    body = Bits.pack(_HEADER, {"preamble": PREAMBLES[gps_second % 3], "type": message.TYPE})
    if isinstance(message, Mask):
        mask = sum(1 << MASK_LENGTH - number for number in message.igps)
        body += Bits.pack(_MASK, vars(message) | {"mask": mask})
    else:
        body += Bits.pack(_BLOCK_HEAD, vars(message))
        body = sum((Bits.pack(_POINT, point.to_fields()) for point in message.points), body)
        body += Bits.pack(_BLOCK_TAIL, vars(message))
    return body + body.crc24q()


def decode(frame: Bits) -> Message | None:
    """The message in a frame; None for a valid frame of another type."""
    if frame.length != FRAME_BITS:
        raise InputError(f"an SBAS frame has {FRAME_BITS} bits, not {frame.length}.")
    if frame[:BODY_BITS].crc24q() != frame[BODY_BITS:]:
        raise InputError("the SBAS frame fails its CRC.")
    reader = BitReader(frame)
    header = reader.unpack(_HEADER)
    if header["preamble"] not in PREAMBLES:
        raise InputError(f"{header['preamble']:#04x} is not an SBAS preamble.")
    if header["type"] == Mask.TYPE:
        fields = reader.unpack(_MASK)
        mask = fields.pop("mask")
        igps = tuple(n for n in range(1, MASK_LENGTH + 1) if mask >> MASK_LENGTH - n & 1)
        return _check(Mask(igps=igps, **fields))
    if header["type"] == DelayBlock.TYPE:
        head = reader.unpack(_BLOCK_HEAD)
        points = tuple(GridPoint.from_fields(**reader.unpack(_POINT)) for _ in range(BLOCK_LENGTH))
        return _check(DelayBlock(points=points, **head, **reader.unpack(_BLOCK_TAIL)))
    return None


def message_type(frame: Bits) -> int:
    """The type in a frame's header."""
    return BitReader(frame).unpack(_HEADER)["type"]


def _check(message: Message) -> Message:
    if not 0 <= message.band <= 10:
        raise InputError(f"SBAS has bands 0 to 10, not {message.band}.")
    if isinstance(message, Mask):
        count = len(BANDS[message.band]) if message.band < len(BANDS) else MASK_LENGTH
        if list(message.igps) != sorted(set(message.igps) & set(range(1, count + 1))):
            raise InputError(f"the IGP numbers of band {message.band} must rise from 1 to {count}.")
    elif not 0 <= message.block <= 13 or len(message.points) != BLOCK_LENGTH:
        raise InputError(f"an SBAS band has blocks 0 to 13, each of {BLOCK_LENGTH} points.")
    return message


def sbs_line(time_s: int, prn: int, frame: Bits) -> str:
    """A frame as a line of RTKLIB's `.sbs` log."""
    week, second = gps_week_and_second(time_s)
    body = frame[:BODY_BITS].to_bytes().hex().upper()
    return f"{week:4d} {second:6.0f} {prn:3d} {message_type(frame):2d} : {body}"


def ems_line(time_s: int, prn: int, frame: Bits) -> str:
    """A frame as a line of the EGNOS Message Server's `.ems` log."""
    tag = to_datetime(float(utc_to_gps_s(time_s)))
    whole = frame.to_bytes().hex().upper()
    return f"{prn:3d} {tag:%y %m %d %H %M %S} {message_type(frame)} {whole}"
