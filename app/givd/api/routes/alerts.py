"""The irregularities, quarantines, depletions and faults of biases that the fits warn of."""

from typing import Annotated

from fastapi import APIRouter, Query, Response

from givd.api.context import TheService, answer
from givd.api.schemas import network as schemas
from givd.service.alerts import Episode
from givd.service.exports.documents import Document, optional_time, page

router = APIRouter(prefix="/v1", tags=["Network"])

_INTERNAL = ("since_s", "until_s", "shoulder_s")


@router.get("/alerts", response_model=schemas.Alerts)
def alerts(service: TheService, query: Annotated[schemas.AlertQuery, Query()]) -> Response:
    """The active alerts or, with `start` or `end`, all that held between them. Newest first."""
    found = service.alerts.list(
        query.at, query.start, query.end, query.kind, query.limit + 1, query.offset
    )
    described = [_describe(episode) for episode in found]
    return answer(service, page("alerts", described, query.limit, query.offset))


def _describe(episode: Episode) -> Document:
    return {
        "kind": episode.detail["kind"],
        "start": optional_time(episode.start_s),
        "end": optional_time(episode.end_s),
        "model": episode.model,
        "fit_id": episode.fit_id,
        **{name: value for name, value in episode.detail.items() if name not in _INTERNAL},
    }
