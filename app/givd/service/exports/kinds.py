"""What every broadcast and every file product has in common."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from givd.formats.bits import Bits
from givd.models.fit import Fit
from givd.service.app import Service
from givd.service.settings import Settings


class Frame(NamedTuple):
    message: str  # its type, as the format's users name it: "5", "26", "4076.201"
    bits: Bits
    model: str  # whose fit it carries


@dataclass(frozen=True)
class Broadcast:
    """`frames` is given one fit and the time of sending, and nothing else varies its answer."""

    model: str
    frames: Callable[[Fit, float, Settings], list[Frame]]


@dataclass(frozen=True)
class Span:
    """What a file is to cover. For one instant, the two times are equal."""

    start_s: float
    end_s: float
    interval_s: int | None = None  # between maps or cycles of messages; each format has a default
    resolution_deg: float | None = None
    model: str | None = None  # each format has a default
    version: int | None = None  # of the format, where it has several


@dataclass(frozen=True)
class FileProduct:
    write: Callable[[Service, Span], bytes]  # raises NoValidFit if it would hold nothing
    file_name: Callable[[Span], str]
    media_type: str = "text/plain"
