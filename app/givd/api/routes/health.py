"""What monitoring polls."""

from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.responses import PlainTextResponse
from prometheus_client.exposition import CONTENT_TYPE_PLAIN_0_0_4

from givd.api.context import TheService
from givd.api.metrics import exposition

router = APIRouter(tags=["Monitoring"])


@router.get("/healthz")
async def alive() -> dict[str, str]:
    """The process answers. This does not touch the database."""
    return {"status": "ok"}


@router.get("/readyz")
def ready(service: TheService) -> dict[str, str]:
    """The database is reachable and migrated."""
    if not service.ready():
        raise HTTPException(503, "the database is unreachable or not migrated.")
    return {"status": "ok"}


@router.get("/metrics", response_class=PlainTextResponse)
def metrics(service: TheService, request: Request) -> Response:
    """Prometheus metrics."""
    text = exposition(service, request.app.state.latency)
    return Response(text, media_type=CONTENT_TYPE_PLAIN_0_0_4)
