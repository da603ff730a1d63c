"""What all broadcasts and file products share: their interfaces, and the span that is asked for."""

import math
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

from givd.errors import InputError, LimitError
from givd.formats.bits import Bits
from givd.gnss.timescales import (
    DAY_S,
    GPS_EPOCH_S,
    calendar_s,
    format_time,
    means_now,
    parse_time_s,
)
from givd.models.fit import Fit
from givd.service.app import Service
from givd.service.settings import Settings

MAX_SERVED_DAYS = 2  # anyone may ask a server
MAX_EXPORTED_DAYS = 31


def parse_instant_s(text: str, clock: Callable[[], float] = time.time) -> float:
    time_s = math.floor(clock()) if means_now(text) else parse_time_s(text)
    if not GPS_EPOCH_S <= time_s < calendar_s(2200, 1, 1):
        raise InputError(f"{text[:40]!r} is not between the years 1980 and 2200.")
    return time_s


def limits_s(
    at_s: float | None, start_s: float | None, end_s: float | None, now_s: float, max_days: int
) -> tuple[float, float]:
    """A start and an end. One that is left out is the edge of the other's UTC day, or now."""
    if at_s is not None:
        if (start_s, end_s) != (None, None):
            raise InputError("give either `at`, or `start` and `end`.")
        return at_s, at_s
    if start_s is None:
        end_s = math.floor(now_s) if end_s is None else end_s
        start_s = (math.ceil(end_s / DAY_S) - 1) * DAY_S
    elif end_s is None:
        end_s = max(start_s, min((start_s // DAY_S + 1) * DAY_S, math.floor(now_s)))
    if end_s < start_s:
        raise InputError(f"the end, {format_time(end_s)}, is before the start.")
    if end_s - start_s > max_days * DAY_S:
        raise LimitError(f"a file covers at most {max_days} days; ask for it in parts.")
    return start_s, end_s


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
    is_local: bool = False  # asked by `givd export`, which may cost more than a request


@dataclass(frozen=True)
class FileProduct:
    write: Callable[[Service, Span], bytes]  # raises NoValidFit if it would hold nothing
    file_name: Callable[[Span], str]
    media_type: str = "text/plain"
