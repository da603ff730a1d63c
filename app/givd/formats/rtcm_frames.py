"""RTCM 3 frames: 0xD3, a 10-bit length, the payload and its CRC-24Q."""

import re
from collections import Counter
from collections.abc import Iterator

from pyrtcm import RTCMMessage, RTCMMessageError, RTCMTypeError

from givd.errors import InputError
from givd.formats.crc24q import crc24q

_START = re.compile(rb"\xd3(?:[\x00-\x03]|\Z)")
_HEADER_BYTES = _CRC_BYTES = 3


class Framer:
    """Finds the frames in bytes that arrive in pieces, and counts what lies between them."""

    def __init__(self, skipped: Counter[str]) -> None:
        self._skipped = skipped
        self._rest = b""

    def payloads(self, piece: bytes, *, is_last: bool = False) -> Iterator[bytes]:
        """The whole frames so far. After the last piece, nothing waits for more bytes."""
        data, used, at = self._rest + piece, 0, 0
        waiting = len(data)
        while match := _START.search(data, at):
            start = match.start()
            length = int.from_bytes(data[start + 1 : start + _HEADER_BYTES])
            end = start + _HEADER_BYTES + length + _CRC_BYTES
            if end > len(data) and not is_last:
                waiting = start
                break
            if end > len(data) or crc24q(data[start:end]):
                at = start + 1  # a real frame may begin inside the false one
                continue
            self._skip(start - used)
            used = at = end
            if length >= 2:  # casters send empty frames to keep a connection open
                yield data[start + _HEADER_BYTES : end - _CRC_BYTES]
        self._skip(waiting - used)
        self._rest = data[waiting:]

    def _skip(self, count: int) -> None:
        if count:
            self._skipped["bytes outside any valid frame"] += count


def message_number(payload: bytes) -> int:
    return int.from_bytes(payload[:2]) >> 4


def fields_of(payload: bytes) -> dict[str, float]:
    """The scaled values by their names in RTCM 10403, such as DF004 or DF405_01."""
    try:
        return vars(RTCMMessage(payload))
    except (RTCMMessageError, RTCMTypeError):
        raise InputError("malformed messages") from None
