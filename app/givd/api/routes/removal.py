"""The operator's deletion of a station, or of a span of its rows."""

from fastapi import APIRouter, Depends, Response

from givd.api.context import TheService, answer, operator_only
from givd.api.routes.admin import Client
from givd.api.schemas.control import Deleted
from givd.api.schemas.parameters import Instant, StationId

router = APIRouter(prefix="/v1/admin", tags=["Admin"], dependencies=[Depends(operator_only)])


@router.delete("/stations/{id}", response_model=Deleted)
def delete_station(service: TheService, client: Client, id: StationId) -> Response:
    """Delete the station with its token, rows, means and exclusions. Published fits stay."""
    return answer(service, {"station": id, "rows": service.stations.delete(id, client)})


@router.delete("/stations/{id}/observations", response_model=Deleted)
def delete_rows(
    service: TheService, client: Client, id: StationId, start: Instant = None, end: Instant = None
) -> Response:
    """Delete the rows in [`start`, `end`), so that they can be pushed again. Give one or both."""
    rows = service.stations.delete_rows(id, start, end, client)
    return answer(service, {"station": id, "rows": rows})
