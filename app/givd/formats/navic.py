"""NavIC L5 and S subframes 3 and 4: 292 bits, before convolutional coding (IRNSS SPS ICD 1.1)."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import count

from givd.errors import InputError
from givd.formats.bits import BitReader, Bits, Field
from givd.formats.navic_messages import CoefficientMessage, GridMessage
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
