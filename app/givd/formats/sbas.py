"""SBAS L1 frames: message 18, the mask of grid points, and message 26, their delays.

`messages` and `encode` take a grid to frames; `decode` and `grid_points` bring it back.

The ionospheric grid points (IGPs) of SBAS bands 0 to 8, which span the world between them.

Lines of SBAS logs: RTKLIB's `.sbs`, and the `.ems` of the EGNOS Message Server.

A line is tagged with the GPS time at which its frame ended. `time_s` is that instant in UTC.
"""

from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import ClassVar

from givd.errors import InputError
from givd.formats.bits import BitReader, Bits, Field
from givd.formats.grid_point import (
    GIVD_DO_NOT_USE,
    GIVD_STEP_M,
    NOT_MONITORED,
    GridPoint,
    as_sent_m,
)
from givd.gnss.timescales import gps_week_and_second, to_datetime, utc_to_gps_s

Place = tuple[int, int]  # latitude and longitude in degrees; longitude from −180 to 175

MASK_LENGTH = 201
_REACH_85_NORTH = (-180, -90, 0, 90)
_REACH_85_SOUTH = (-140, -50, 40, 130)


def _latitudes_deg(longitude_deg: int) -> list[int]:
    polar = [-75, -65, 65, 75] * (longitude_deg % 10 == 0)
    polar += [85] * (longitude_deg in _REACH_85_NORTH) + [-85] * (longitude_deg in _REACH_85_SOUTH)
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


FRAME_BITS = 250
BODY_BITS = 226  # all but the CRC
PREAMBLES = (0x53, 0x9A, 0xC6)
BLOCK_LENGTH = 15

_HEADER = (Field("preamble", 8), Field("type", 6))
_MASK = (
    Field("band_count", 4),
    Field("band", 4),
    Field("iodi", 2),
    Field("mask", MASK_LENGTH),
    Field("spare", 1),
)
_BLOCK_HEAD = (Field("band", 4), Field("block", 4))
_POINT = (Field("givd", 9), Field("givei", 4))
_BLOCK_TAIL = (Field("iodi", 2), Field("spare", 7))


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
        body = sum(map(_encode_point, message.points), body)
        body += Bits.pack(_BLOCK_TAIL, vars(message))
    return body + body.crc24q()


def decode(frame: Bits) -> Message | None:
    """None for a sound frame of another type."""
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
        points = tuple(_decode_point(**reader.unpack(_POINT)) for _ in range(BLOCK_LENGTH))
        return _check(DelayBlock(points=points, **head, **reader.unpack(_BLOCK_TAIL)))
    return None


def message_type(frame: Bits) -> int:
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


def _encode_point(point: GridPoint) -> Bits:
    sent_m = None if point.givd_m is None else as_sent_m(point.givd_m)
    givd = GIVD_DO_NOT_USE if sent_m is None else round(sent_m / GIVD_STEP_M)
    return Bits.pack(_POINT, {"givd": givd, "givei": point.givei})


def _decode_point(givd: int, givei: int) -> GridPoint:
    return GridPoint(None if givd == GIVD_DO_NOT_USE else givd * GIVD_STEP_M, givei)


def sbs_line(time_s: int, prn: int, frame: Bits) -> str:
    week, second = gps_week_and_second(time_s)
    body = frame[:BODY_BITS].to_bytes().hex().upper()
    return f"{week:4d} {second:6.0f} {prn:3d} {message_type(frame):2d} : {body}"


def ems_line(time_s: int, prn: int, frame: Bits) -> str:
    tag = to_datetime(float(utc_to_gps_s(time_s)))
    whole = frame.to_bytes().hex().upper()
    return f"{prn:3d} {tag:%y %m %d %H %M %S} {message_type(frame)} {whole}"
