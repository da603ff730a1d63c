"""A message's fields, read by pyrtcm. Finding frames, in `frames`, needs no such package."""

from pyrtcm import RTCMMessage, RTCMMessageError, RTCMTypeError

from givd.errors import InputError


def fields_of(payload: bytes) -> dict[str, float]:
    """The scaled values by their names in RTCM 10403, such as DF004 or DF405_01."""
    try:
        return vars(RTCMMessage(payload))
    except (RTCMMessageError, RTCMTypeError):
        raise InputError("malformed messages") from None
