"""The values that several routes take, each parsed and described once, and the `Accept` header."""

import re
import time
from collections.abc import Callable, Mapping
from contextvars import ContextVar
from enum import StrEnum
from typing import TYPE_CHECKING, Annotated, Any, Self

from fastapi import Path, Query
from pydantic import AfterValidator, BaseModel, BeforeValidator, ConfigDict, Field, WithJsonSchema

from givd.gnss.observations import STATION_PATTERN
from givd.gnss.signals import parse_frequency_hz
from givd.gnss.timescales import means_now
from givd.models.catalogue import BIAS_MODELS, MODELS, RAY_MODELS
from givd.service.exports.kinds import parse_instant_s
from givd.service.settings import COEFFICIENT_MODELS, GRID_MODELS

_ZONE_SPACE = re.compile(r"(\d[Tt ]\d[\d:.,]{0,20}) (?=\d)")
_QUALITY = re.compile(r"\bq=([01](?:\.\d*)?)")


MAX_PAGE = 1000
MAX_OFFSET = 10**9  # far short of where adding a page to it would overflow

# The clock that `now` is read from; each request sets its server's.
CLOCK: ContextVar[Callable[[], float]] = ContextVar("clock", default=time.time)


def _lower(value: Any) -> Any:
    return value.strip().lower() if isinstance(value, str) else value


ANY_CASE = BeforeValidator(_lower)


class Word(StrEnum):
    """A choice among names, typed in any case."""

    @classmethod
    def _missing_(cls, value: object) -> Self | None:
        return next((word for word in cls if word.value == _lower(value)), None)


if TYPE_CHECKING:
    ModelName = str
    RayModelName = str
    GridModelName = str
    CoefficientModelName = str
    BiasModelName = str
    FileModelName = str
else:
    ModelName = Word("ModelName", list(MODELS))
    RayModelName = Word("RayModelName", list(RAY_MODELS))
    GridModelName = Word("GridModelName", GRID_MODELS)
    CoefficientModelName = Word("CoefficientModelName", COEFFICIENT_MODELS)
    BiasModelName = Word("BiasModelName", list(BIAS_MODELS))
    FileModelName = Word("FileModelName", list(MODELS | RAY_MODELS))


def _instant_s(value: Any) -> float | None:
    if value is None:
        return None
    text = str(value).strip()
    # A URL turns the + of an unescaped zone offset into a space.
    return parse_instant_s(_ZONE_SPACE.sub(r"\1+", text), CLOCK.get())


Instant = Annotated[
    float | None,
    BeforeValidator(_instant_s),
    WithJsonSchema({"type": "string", "format": "date-time"}),
]
# Where leaving it out means now: the word then gets the same answer, from memory.
Moment = Annotated[Instant, BeforeValidator(lambda value: None if means_now(value) else value)]
Frequency = Annotated[
    float,
    BeforeValidator(lambda value: parse_frequency_hz(str(value))),
    WithJsonSchema({"type": "string"}),
    Field(validate_default=True, description="A band such as `L5`, `S` or `E1`; MHz or hertz."),
]

AT_HELP = "Answer as at this UTC instant, such as `2024-03-21T06:00:00Z`. Now, if left out."

At = Annotated[Moment, Query(description=AT_HELP)]
Limit = Annotated[int, Field(ge=1, le=MAX_PAGE)]
Offset = Annotated[int, Field(ge=0, le=MAX_OFFSET, description="The last page's `next_offset`.")]
StationId = Annotated[
    str,
    Path(pattern=STATION_PATTERN.replace("A-Z", "A-Za-z"), examples=["BANG"]),
    AfterValidator(str.upper),
]


def within(low: float, high: float, example: float) -> Any:
    # The page fills in a query parameter from `example`, and ignores `examples`.
    return Field(ge=low, le=high, json_schema_extra={"example": example})


class RayAngles(BaseModel):
    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    latitude_deg: float = within(-90, 90, example=17.4)
    longitude_deg: float = within(-180, 360, example=78.5)
    azimuth_deg: float = within(-180, 360, example=135)
    elevation_deg: float = within(0, 90, example=45)

    @property
    def angles_deg(self) -> tuple[float, float, float, float]:
        return self.latitude_deg, self.longitude_deg, self.azimuth_deg, self.elevation_deg


def preferred(accept: str, media_types: Mapping[str, str]) -> str:
    """The format that `Accept` ranks highest (RFC 9110, 12.5.1); the first, if it names none."""
    quality = {}
    for entry in accept.lower().split(","):
        media_range, _, options = entry.partition(";")
        given = _QUALITY.search(options)
        quality[media_range.strip()] = float(given[1]) if given else 1.0

    def rank(name: str) -> tuple[float, bool]:
        exact = media_types[name]
        ranges = (exact, exact.partition("/")[0] + "/*", "*/*")
        weight = next((quality[each] for each in ranges if each in quality), 0.0)
        return weight, weight > 0 and exact in quality

    return max(media_types, key=rank)
