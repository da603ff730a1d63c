"""What only the console asks for. These change with it, so OpenAPI leaves them out."""

from fastapi import APIRouter, Depends, Request, Response
from starlette.concurrency import run_in_threadpool

from givd.api.cache.conditional import Tagged
from givd.api.cache.products import BoundedCache
from givd.api.context import TheProducts, TheService, answer, operator_only
from givd.api.routes.network import describe_fit, describe_station
from givd.api.schemas.parameters import At, Frequency, GridModelName, ModelName
from givd.service import console
from givd.service.app import Service

CACHED_MAP_BYTES = 8 << 20

router = APIRouter(prefix="/v1/console", include_in_schema=False)


@router.get("/overview")
def overview(service: TheService) -> Response:
    return answer(service, console.overview(service))


@router.get("/stations")
def stations(service: TheService, at: At = None) -> Response:
    found = service.stations.list() if at is None else console.stations_then(service, at)
    alerts = service.alerts.list(at, kind="quarantine")
    quarantines = {alert.detail["station"]: alert.start_s for alert in alerts}
    return answer(service, {"stations": [describe_station(each, quarantines) for each in found]})


@router.get("/timeline")
def timeline(service: TheService, model: ModelName, at: At = None) -> Response:
    return answer(service, console.timeline(service, model, service.clock() if at is None else at))


@router.get("/fits")
def fits(service: TheService, model: ModelName, at: At = None) -> Response:
    found = console.fits_until(service, model, service.clock() if at is None else at)
    return answer(service, {"fits": list(map(describe_fit, found))})


@router.get("/withdrawals")
def withdrawals(service: TheService) -> Response:
    return answer(service, {"fits": list(map(describe_fit, console.withdrawn_fits(service)))})


@router.get("/map")
async def tec_map(
    service: TheService,
    products: TheProducts,
    request: Request,
    model: GridModelName,
    frequency: Frequency,
    at: At = None,
) -> Response:
    if at is None:
        service = await products.present([model])
    at_s = service.clock() if at is None else at
    drawn = await run_in_threadpool(_map, request.app.state.maps, service, model, frequency, at_s)
    return drawn.reply(request.scope)


def _map(
    maps: BoundedCache[Tagged], service: Service, model: str, frequency_hz: float, at_s: float
) -> Tagged:
    stored = service.fits.in_force(model, at_s)
    key = stored and (stored.id, stored.fit.grid_epoch_s(at_s), frequency_hz)
    if not (drawn := maps.get(key)):
        drawn = Tagged.of(answer(service, console.tec_map(stored, frequency_hz, at_s)))
        maps.put(key, drawn, len(drawn.body))
    return drawn


@router.get("/residuals")
def residuals(service: TheService, model: GridModelName, at: At = None) -> Response:
    return answer(service, console.station_residuals(service, model, at))


@router.get("/pierce-points")
def pierce_points(service: TheService, at: At = None) -> Response:
    return answer(service, console.pierce_points(service, at))


@router.get("/bias-history")
def bias_history(service: TheService) -> Response:
    return answer(service, console.bias_history(service))


@router.get("/operator", dependencies=[Depends(operator_only)])
def operator(service: TheService) -> Response:
    """Lets the console try a token without changing anything."""
    return answer(service, {}, headers={"Cache-Control": "no-store"})
