"""The network's state and history."""

from dataclasses import asdict

from fastapi import APIRouter, Response

from givd.api.context import TheService, answer
from givd.api.schemas import network as schemas
from givd.api.schemas.parameters import MAX_PAGE, Limit, ModelName, Offset, StationId
from givd.service.admin.stations import Station
from givd.service.exports.documents import Document, optional_time, page
from givd.service.fits import FitSummary

router = APIRouter(prefix="/v1", tags=["Network"])


@router.get("/stations", response_model=schemas.Stations)
def stations(service: TheService, limit: Limit = MAX_PAGE, offset: Offset = 0) -> Response:
    """Registered stations, in order of name."""
    quarantines = service.alerts.quarantines()
    found = [
        describe_station(entry, quarantines) for entry in service.stations.list(limit + 1, offset)
    ]
    return answer(service, page("stations", found, limit, offset))


@router.get("/stations/{id}", response_model=schemas.Station)
def station(service: TheService, id: StationId) -> Response:
    return answer(service, describe_station(service.stations.get(id), service.alerts.quarantines()))


@router.get("/fits", response_model=schemas.Fits)
def fits(
    service: TheService, model: ModelName | None = None, limit: Limit = 100, offset: Offset = 0
) -> Response:
    """Published fits, newest first, with every revision."""
    found = [describe_fit(fit) for fit in service.fits.list(model, limit + 1, offset)]
    return answer(service, page("fits", found, limit, offset))


def describe_station(station: Station, quarantines: dict[str, float]) -> Document:
    return {
        "station": station.id,
        **asdict(station.site),
        "description": station.description,
        "enabled": station.enabled,
        "quarantined": station.id in quarantines,
        "quarantined_since": optional_time(quarantines.get(station.id)),
        "last_observation": optional_time(station.last_observation_s),
    }


def describe_fit(fit: FitSummary) -> Document:
    return {
        "model": fit.model,
        "fit_id": fit.id,
        "revision": fit.revision,
        "window_start": optional_time(fit.summary["window_start_s"]),
        "issued_at": optional_time(fit.issued_at_s),
        "valid_until": optional_time(fit.valid_until_s),
        "published_at": optional_time(fit.published_at_s),
        "biases_issued_at": optional_time(fit.summary["biases_issued_at_s"]),
        "newest_data_at": optional_time(fit.summary.get("newest_data_s")),
        "duration_s": fit.duration_s,
        "withdrawn_at": optional_time(fit.withdrawn_at_s),
        "withdrawal_reason": fit.withdrawal_reason,
        **{name: fit.summary[name] for name in ("stations", "settings", "residuals")},
    }
