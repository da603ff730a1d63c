"""The frames that a broadcast sends at an instant, as a document or as bytes."""

from typing import NamedTuple

from givd.errors import InputError
from givd.gnss.timescales import format_time
from givd.service.app import Service
from givd.service.errors import NoValidFit
from givd.service.exports.catalogue import BROADCASTS, Part
from givd.service.exports.documents import Document, provenance
from givd.service.exports.kinds import Frame
from givd.service.fits import StoredFit


class Transmission(NamedTuple):
    name: str
    time_s: float
    frames: list[tuple[Frame, StoredFit]]

    def to_bytes(self) -> bytes:
        """Frame after frame, each filled with zeros to a whole byte."""
        return b"".join(frame.bits.to_bytes() for frame, _ in self.frames)

    def document(self) -> Document:
        frames = [
            {
                "message": frame.message,
                "bits": frame.bits.length,
                "hex": frame.bits.to_bytes().hex().upper(),
            }
            | provenance(stored.id, stored.fit)
            for frame, stored in self.frames
        ]
        return {"broadcast": self.name, "time": format_time(self.time_s), "frames": frames}


def transmit(
    service: Service,
    name: str,
    at_s: float | None = None,
    message: str | None = None,
    layers: int | None = None,
) -> Transmission:
    """The frames of whichever parts have a fit in force: now, if `at_s` is None."""
    message = message and message.strip().lower()
    parts = _parts(name, message, layers)
    time_s = service.clock() if at_s is None else at_s
    frames = [
        (frame, stored)
        for part in parts
        if (stored := service.fits.in_force(part.source.model, time_s))
        for frame in part.source.frames(stored.fit, time_s, service.settings)
        if message in (None, frame.message)
    ]
    if not frames:
        raise NoValidFit(" or ".join(part.source.model for part in parts), at_s)
    return Transmission(name, time_s, frames)


def _with_layers(name: str, layers: int | None) -> list[Part]:
    offered = list(dict.fromkeys(part.layers for part in BROADCASTS[name]))
    if layers is None:
        layers = offered[0]
    elif offered == [None]:
        raise InputError(f"{name} has no layers to choose.")
    elif layers not in offered:
        raise InputError(f"{name} is sent in {' or '.join(map(str, offered))} layers.")
    return [part for part in BROADCASTS[name] if part.layers == layers]


def _parts(name: str, message: str | None, layers: int | None) -> list[Part]:
    parts = _with_layers(name, layers)
    if message is None:
        return [part for part in parts if part.by_default]
    known = [each for part in parts for each in part.messages]
    if message not in known:
        raise InputError(f"{name} has no message {message[:40]!r}; choose from {', '.join(known)}.")
    return [part for part in parts if message in part.messages]
