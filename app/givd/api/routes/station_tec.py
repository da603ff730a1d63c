"""One station's TEC statistics."""

from typing import TYPE_CHECKING, Annotated, Literal

from fastapi import APIRouter, Header, Query, Response
from pydantic import BaseModel, ConfigDict, Field

from givd.api.context import TheService, answer
from givd.api.schemas.parameters import ANY_CASE, Instant, StationId, Word, preferred
from givd.gnss.timescales import format_time
from givd.tec.statistics.local import parse_zone
from givd.tec.statistics.views import (
    DEFAULT_CUTOFF_S,
    DEFAULT_ZONE,
    STEPS_S,
    VIEWS,
    Question,
    parse_satellites,
)

router = APIRouter(prefix="/v1", tags=["Network"])

MEDIA_TYPES = {"json": "application/json", "csv": "text/csv"}

if TYPE_CHECKING:
    ViewName = str
else:
    ViewName = Word("ViewName", list(VIEWS))


class TecQuery(BaseModel):
    view: ViewName = Field("series", validate_default=True)
    start: Instant = Field(None, description="Else a day before the end; a year by local hour.")
    end: Instant = Field(None, description="Else as long after the start, or now.")
    step_s: int = Field(
        STEPS_S[0], description="Of the means.", json_schema_extra={"enum": [*STEPS_S]}
    )
    cutoff_s: int = Field(DEFAULT_CUTOFF_S, description="The low-pass filter's period; 0 is off.")
    zone: str = Field(DEFAULT_ZONE, description="Of local hours: `UTC`, `-03:00`, `Asia/Tokyo`.")
    satellites: str | None = Field(None, max_length=1000, description="Such as `I02,I03` or `G`.")
    format: Annotated[Literal["json", "csv"] | None, ANY_CASE] = Field(
        None, description="Else by `Accept`."
    )


class TecCurve(BaseModel):
    """The view's labels, and its columns as lists of one length."""

    model_config = ConfigDict(extra="allow")

    raw: bool = Field(description="Whether the instrumental biases are still in the values.")


class StationTec(BaseModel):
    simulated: bool
    station: str
    view: ViewName
    start: str
    end: str
    zone: str
    series: list[TecCurve]


@router.get(
    "/stations/{id}/tec", response_model=StationTec, responses={200: {"content": {"text/csv": {}}}}
)
def station_tec(
    service: TheService,
    id: StationId,
    query: Annotated[TecQuery, Query()],
    accept: Annotated[str, Header(include_in_schema=False)] = "",
) -> Response:
    """Curves for each satellite, monthly and seasonal means, delays and disturbed days."""
    view, zone = str(query.view), parse_zone(query.zone)
    question = Question(
        view, query.step_s, query.cutoff_s, zone, parse_satellites(query.satellites)
    )
    start_s, end_s = service.station_tec.span_s(view, query.start, query.end)
    service.station_tec.check_rows(id, view, start_s, end_s)
    found = service.station_tec.ask(id, question, start_s, end_s)
    headers = {"Vary": "Accept"}
    if (query.format or preferred(accept, MEDIA_TYPES)) == "csv":
        return Response(found.csv(simulated=service.settings.simulated), 200, headers, "text/csv")
    span = {"start": format_time(start_s), "end": format_time(end_s), "zone": str(zone)}
    document = {"station": found.station, "view": view, **span, "series": found.curves()}
    return answer(service, document, headers=headers)
