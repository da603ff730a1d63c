"""SSR VTEC messages: 4076.201 of the IGS SSR format, and RTCM 3 message 1264.

The two differ only in their first fields.
"""

import math
from collections import Counter
from dataclasses import dataclass
from typing import Literal, TypeAlias

from givd.errors import InputError
from givd.formats.bits import BitReader, Bits, Field
from givd.formats.rtcm.frames import Framer
from givd.gnss.timescales import WEEK_S

MessageName: TypeAlias = Literal["4076.201", "1264"]

UPDATE_INTERVALS_S = (1, 2, 5, 10, 15, 30, 60, 120, 240, 300, 600, 900, 1800, 3600, 7200, 10800)
MAX_PAYLOAD_BYTES = 1023
MAX_DEGREE = 16
MAX_LAYERS = 4
MAX_QUALITY_TECU = 25.55

_STEPS_PER_TECU, _QUALITY_STEPS_PER_TECU, _HEIGHT_STEP_KM = 200, 20, 10
_PREAMBLE = Bits(0xD3 << 6, 14)
_IGS_NUMBER, _IGS_VERSION, _IGS_SUBTYPE, _RTCM_NUMBER = 4076, 1, 201, 1264
_NUMBER, _LENGTH = Field("message number", 12), Field("payload length", 10)
_IGS_PREFIX = (Field("version", 3), Field("subtype", 8))
_HEADER = (
    Field("epoch", 20),
    Field("update interval", 4),
    Field("multiple message", 1),
    Field("IOD SSR", 4),
    Field("provider", 16),
    Field("solution", 4),
    Field("quality", 9),
    Field("layers less one", 2),
)
_LAYER = (Field("height", 8), Field("degree less one", 4), Field("order less one", 4))
_COEFFICIENT = Field("coefficient", 16, signed=True)
_UNAVAILABLE, _MAX_STEPS = _COEFFICIENT.limits


@dataclass(frozen=True)
class VtecLayer:
    """Coefficients run by order m, and within it by degree n from m. None is "unavailable"."""

    height_km: float
    degree: int
    order: int
    cosines_tecu: tuple[float | None, ...]  # from m = 0
    sines_tecu: tuple[float | None, ...]  # from m = 1


@dataclass(frozen=True)
class VtecMessage:
    name: MessageName
    gps_second_of_week: int
    update_interval_s: int
    iod: int
    provider_id: int
    solution_id: int
    quality_tecu: float
    layers: tuple[VtecLayer, ...]
    more_follow: bool = False


def coefficient_counts(degree: int, order: int) -> tuple[int, int]:
    """How many cosine and sine coefficients a layer has."""
    if not 1 <= order <= degree <= MAX_DEGREE:
        raise InputError(
            f"a layer has degree {degree} and order {order}; 1 ≤ order ≤ degree ≤ {MAX_DEGREE}."
        )
    sines = sum(degree + 1 - m for m in range(1, order + 1))
    return sines + degree + 1, sines


def encode_vtec(message: VtecMessage) -> bytes:
    """The whole RTCM 3 frame. A coefficient beyond its field is sent as "unavailable"."""
    payload = sum(map(_layer_bits, message.layers), _prefix(message.name) + _header(message))
    data = payload.to_bytes()
    if len(data) > MAX_PAYLOAD_BYTES:
        raise InputError(f"the layers need {len(data)} bytes; a frame holds {MAX_PAYLOAD_BYTES}.")
    frame = _PREAMBLE + Bits.of(_LENGTH, len(data)) + Bits.from_bytes(data)
    return (frame + frame.crc24q()).to_bytes()


def decode_vtec(frame: bytes) -> VtecMessage:
    """One whole frame. `Framer` and `decode_vtec_payload` read a stream."""
    payload = next(Framer(Counter()).payloads(frame, is_last=True), None)
    if payload is None or payload != frame[3:-3]:
        raise InputError("this is not one whole RTCM 3 frame with a valid CRC.")
    return decode_vtec_payload(payload)


def decode_vtec_payload(payload: bytes) -> VtecMessage:
    """The message in the payload of an RTCM 3 frame."""
    reader = BitReader(Bits.from_bytes(payload))
    name = _read_name(reader)
    header = reader.unpack(_HEADER)
    return VtecMessage(
        name,
        _within_week(header["epoch"]),
        UPDATE_INTERVALS_S[header["update interval"]],
        header["IOD SSR"],
        header["provider"],
        header["solution"],
        header["quality"] / _QUALITY_STEPS_PER_TECU,
        tuple(_read_layer(reader) for _ in range(header["layers less one"] + 1)),
        bool(header["multiple message"]),
    )


def _prefix(name: MessageName) -> Bits:
    if name == "1264":
        return Bits.of(_NUMBER, _RTCM_NUMBER)
    if name != "4076.201":
        raise InputError(f"{name!r} is not a VTEC message; choose 4076.201 or 1264.")
    values = {"version": _IGS_VERSION, "subtype": _IGS_SUBTYPE}
    return Bits.of(_NUMBER, _IGS_NUMBER) + Bits.pack(_IGS_PREFIX, values)


def _header(message: VtecMessage) -> Bits:
    if message.update_interval_s not in UPDATE_INTERVALS_S:
        raise InputError(f"the update interval must be one of {UPDATE_INTERVALS_S} seconds.")
    if not 0 <= message.quality_tecu <= MAX_QUALITY_TECU:
        raise InputError(f"the quality must be from 0 to {MAX_QUALITY_TECU} TECU.")
    if not 1 <= len(message.layers) <= MAX_LAYERS:
        raise InputError(f"a message holds 1 to {MAX_LAYERS} layers, not {len(message.layers)}.")
    values = {
        "epoch": _within_week(message.gps_second_of_week),
        "update interval": UPDATE_INTERVALS_S.index(message.update_interval_s),
        "multiple message": int(message.more_follow),
        "IOD SSR": message.iod,
        "provider": message.provider_id,
        "solution": message.solution_id,
        "quality": round(message.quality_tecu * _QUALITY_STEPS_PER_TECU),
        "layers less one": len(message.layers) - 1,
    }
    return Bits.pack(_HEADER, values)


def _within_week(second: int) -> int:
    if not 0 <= second < WEEK_S:
        raise InputError(f"the epoch, {second}, is not a second of the week.")
    return second


def _layer_bits(layer: VtecLayer) -> Bits:
    counts = coefficient_counts(layer.degree, layer.order)
    if (len(layer.cosines_tecu), len(layer.sines_tecu)) != counts:
        raise InputError(f"this layer needs {counts[0]} cosine and {counts[1]} sine coefficients.")
    if layer.height_km % _HEIGHT_STEP_KM:
        raise InputError(f"a height of {layer.height_km} km is no multiple of {_HEIGHT_STEP_KM}.")
    values = {
        "height": round(layer.height_km / _HEIGHT_STEP_KM),
        "degree less one": layer.degree - 1,
        "order less one": layer.order - 1,
    }
    steps = map(_steps, layer.cosines_tecu + layer.sines_tecu)
    return sum((Bits.of(_COEFFICIENT, step) for step in steps), Bits.pack(_LAYER, values))


def _steps(value_tecu: float | None) -> int:
    if value_tecu is None or not math.isfinite(steps := value_tecu * _STEPS_PER_TECU):
        return _UNAVAILABLE
    return round(steps) if abs(round(steps)) <= _MAX_STEPS else _UNAVAILABLE


def _read_name(reader: BitReader) -> MessageName:
    number = reader.read(_NUMBER)
    if number == _RTCM_NUMBER:
        return "1264"
    if number != _IGS_NUMBER:
        raise InputError(f"message {number} is not a VTEC message.")
    # Any version is read: real streams send this layout under several.
    if (subtype := reader.unpack(_IGS_PREFIX)["subtype"]) != _IGS_SUBTYPE:
        raise InputError(f"message {number}.{subtype:03} is not a VTEC message.")
    return "4076.201"


def _read_layer(reader: BitReader) -> VtecLayer:
    def read(count: int) -> tuple[float | None, ...]:
        steps = (reader.read(_COEFFICIENT) for _ in range(count))
        return tuple(None if step == _UNAVAILABLE else step / _STEPS_PER_TECU for step in steps)

    fields = reader.unpack(_LAYER)
    degree, order = fields["degree less one"] + 1, fields["order less one"] + 1
    cosines, sines = map(read, coefficient_counts(degree, order))
    return VtecLayer(float(fields["height"] * _HEIGHT_STEP_KM), degree, order, cosines, sines)
