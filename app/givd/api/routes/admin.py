"""The operator's routes."""

from ipaddress import ip_address
from typing import Annotated

from fastapi import APIRouter, Depends, Request, Response

from givd.api.context import TheService, answer, operator_only
from givd.api.routes.network import describe_station
from givd.api.schemas import network as schemas
from givd.api.schemas.control import Refit, RefitOrder
from givd.api.schemas.parameters import StationId
from givd.gnss.geometry import Site
from givd.gnss.timescales import format_time
from givd.service.admin.refits import Job, check_rows_kept
from givd.service.admin.sources import Source, describe_source
from givd.service.admin.stations import Station
from givd.service.app import Service
from givd.service.exports.documents import Document

router = APIRouter(prefix="/v1/admin", tags=["Admin"], dependencies=[Depends(operator_only)])

_SECRET = {"Cache-Control": "no-store"}


async def _client(request: Request) -> str:
    try:
        # A proxy may pass on any text as the address, and text may follow an IPv6 `%`.
        return str(ip_address(request.client.host.partition("%")[0] if request.client else ""))
    except ValueError:
        return "unknown"


# The caller's address, for the audit log.
Client = Annotated[str, Depends(_client)]


@router.put(
    "/stations/{id}",
    response_model=schemas.Station,
    responses={201: {"model": schemas.StationWithToken, "description": "A new station."}},
)
def put_station(
    service: TheService, client: Client, id: StationId, body: schemas.StationPosition
) -> Response:
    """Register or update a station. A new station's `token` is shown this once."""
    site = Site(body.latitude_deg, body.longitude_deg, body.height_m)
    station, token = service.stations.put(id, site, body.description, client)
    if token is None:
        return answer(service, _describe(service, station))
    return answer(service, _describe(service, station) | {"token": token}, 201, _SECRET)


@router.post("/stations/{id}/disable", response_model=schemas.Station)
def disable_station(service: TheService, client: Client, id: StationId) -> Response:
    """Refuse the station's pushes, and leave its stored rows out of new fits."""
    return answer(service, _describe(service, service.stations.set_enabled(id, False, client)))


@router.post("/stations/{id}/enable", response_model=schemas.Station)
def enable_station(service: TheService, client: Client, id: StationId) -> Response:
    return answer(service, _describe(service, service.stations.set_enabled(id, True, client)))


@router.post("/stations/{id}/rotate", response_model=schemas.StationWithToken)
def rotate_token(service: TheService, client: Client, id: StationId) -> Response:
    """Issue a new token. The old one stops working at once."""
    station = _describe(service, service.stations.get(id))
    token = service.stations.rotate_token(id, client)
    return answer(service, station | {"token": token}, 200, _SECRET)


@router.put("/sources", response_model=schemas.Sources)
def report_sources(service: TheService, body: schemas.SourceReports) -> Response:
    """A collector's report. Sources that it leaves out are dropped once an hour unreported."""
    service.sources.report(
        Source(each.name, each.address, each.state, each.detail or "", each.newest_data_at)
        for each in body.sources
    )
    return sources(service)


@router.get("/sources", response_model=schemas.Sources)
def sources(service: TheService) -> Response:
    """Each source's health, as last reported."""
    found = list(map(describe_source, service.sources.list()))
    return answer(service, {"sources": found}, headers=_SECRET)


@router.post("/refits", status_code=202, response_model=Refit)
def request_refit(service: TheService, client: Client, order: RefitOrder) -> Response:
    """Queue a fit for a worker. A refit of an instant that has a fit adds a revision."""
    if order.at is not None:
        check_rows_kept(service.settings, order.model, order.at, service.clock())
    job = service.refits.get(service.refits.request(order.model, order.at, client))
    return answer(service, _describe_job(job), 202, {"Location": f"/v1/admin/refits/{job.id}"})


@router.get("/refits/{id}", response_model=Refit)
def refit(service: TheService, id: int) -> Response:
    return answer(service, _describe_job(service.refits.get(id)))


def _describe(service: Service, station: Station) -> Document:
    return describe_station(station, service.alerts.quarantines())


def _describe_job(job: Job) -> Document:
    return {
        "id": job.id,
        "model": job.model,
        "at": format_time(job.at_s),
        "state": job.state,
        "fit_id": job.fit_id,
        "error": job.error,
    }
