"""What only the console asks for. These change with it, so OpenAPI leaves them out."""

from fastapi import APIRouter, Depends, Response

from givd.api.context import TheService, answer, require_operator
from givd.api.parameters import At, Frequency, GridModelName
from givd.service import console

router = APIRouter(prefix="/v1/console", include_in_schema=False)


@router.get("/overview")
def overview(service: TheService) -> Response:
    return answer(service, console.overview(service))


@router.get("/map")
def tec_map(
    service: TheService, model: GridModelName, frequency: Frequency, at: At = None
) -> Response:
    return answer(service, console.tec_map(service, model, frequency, at))


@router.get("/residuals")
def residuals(service: TheService, model: GridModelName, at: At = None) -> Response:
    return answer(service, console.station_residuals(service, model, at))


@router.get("/pierce-points")
def pierce_points(service: TheService, at: At = None) -> Response:
    return answer(service, console.pierce_points(service, at))


@router.get("/bias-history")
def bias_history(service: TheService) -> Response:
    return answer(service, console.bias_history(service))


@router.get("/operator", dependencies=[Depends(require_operator)])
def operator(service: TheService) -> Response:
    """Lets the console try a token without changing anything."""
    return answer(service, {}, headers={"Cache-Control": "no-store"})
