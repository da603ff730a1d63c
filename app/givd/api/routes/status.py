"""Which models are in force, and why the others are not."""

from fastapi import APIRouter, Response

from givd.api.context import TheService, answer
from givd.api.schemas.status import ServerStatus
from givd.service.status import report

router = APIRouter(prefix="/v1", tags=["Monitoring"])


@router.get("/status", response_model=ServerStatus)
def status(service: TheService) -> Response:
    """For each model: in force until when, or why not and when the next try is."""
    return answer(service, report(service), headers={"Cache-Control": "no-cache"})
