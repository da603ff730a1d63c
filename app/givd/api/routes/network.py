"""The network's state and history."""

from dataclasses import asdict
from typing import Annotated

from fastapi import APIRouter, Query, Response

from givd.api import schemas
from givd.api.context import TheService, answer
from givd.api.parameters import MAX_ID, ModelName, StationId
from givd.api.products import Document
from givd.gnss.timescales import format_time
from givd.service.fits import FitSummary
from givd.service.stations import Station

MAX_PAGE = 1000

Limit = Annotated[int, Query(ge=1, le=MAX_PAGE)]
Offset = Annotated[int, Query(ge=0, le=MAX_ID, description="The last page's `next_offset`.")]

router = APIRouter(prefix="/v1", tags=["Network"])


@router.get("/stations", response_model=schemas.Stations)
def stations(service: TheService, limit: Limit = MAX_PAGE, offset: Offset = 0) -> Response:
    """Registered stations, in order of name."""
    found = [describe_station(entry) for entry in service.stations.list(limit + 1, offset)]
    return answer(service, _page("stations", found, limit, offset))


@router.get("/stations/{id}", response_model=schemas.Station)
def station(service: TheService, id: StationId) -> Response:
    return answer(service, describe_station(service.stations.get(id)))


@router.get("/fits", response_model=schemas.Fits)
def fits(
    service: TheService, model: ModelName | None = None, limit: Limit = 100, offset: Offset = 0
) -> Response:
    """Published fits, newest first, with every revision."""
    found = [_describe_fit(fit) for fit in service.fits.list(model, limit + 1, offset)]
    return answer(service, _page("fits", found, limit, offset))


def describe_station(station: Station) -> Document:
    return {
        "station": station.id,
        **asdict(station.site),
        "description": station.description,
        "enabled": station.enabled,
        "last_observation": _time(station.last_observation_s),
    }


def _describe_fit(fit: FitSummary) -> Document:
    return {
        "model": fit.model,
        "fit_id": fit.id,
        "revision": fit.revision,
        "window_start": _time(fit.summary["window_start_s"]),
        "issued_at": _time(fit.issued_at_s),
        "valid_until": _time(fit.valid_until_s),
        "published_at": _time(fit.published_at_s),
        "biases_issued_at": _time(fit.summary["biases_issued_at_s"]),
        "duration_s": fit.duration_s,
        **{name: fit.summary[name] for name in ("stations", "settings", "residuals")},
    }


def _time(time_s: float | None) -> str | None:
    return None if time_s is None else format_time(time_s)


def _page(name: str, found: list[Document], limit: int, offset: int) -> Document:
    """`found` holds one entry past the limit if there is another page."""
    return {name: found[:limit], "next_offset": offset + limit if len(found) > limit else None}
