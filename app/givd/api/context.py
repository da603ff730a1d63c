"""What routes ask for: the service, the caller's identity, and a way to answer."""

from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import Depends, HTTPException, Request, Response
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from starlette.concurrency import run_in_threadpool

from givd.api.cache.products import ProductCache
from givd.service.admin.stations import Station
from givd.service.app import Service
from givd.service.exports.documents import Document, marked, to_json
from givd.service.ingest import OPERATOR, Operator

_bearer = HTTPBearer(auto_error=False, description="A station's token, or the admin token.")


async def _service(request: Request) -> Service:
    return request.app.state.service


TheService = Annotated[Service, Depends(_service)]


async def _products(request: Request) -> ProductCache:
    return request.app.state.products


TheProducts = Annotated[ProductCache, Depends(_products)]


async def _then_refresh(request: Request) -> AsyncIterator[None]:
    yield
    await run_in_threadpool(request.app.state.current.refresh)


# An operator who is told that a fit is withdrawn or made finds it so in this process at once.
THEN_REFRESH = Depends(_then_refresh, scope="function")


def _caller(
    service: TheService, bearer: Annotated[HTTPAuthorizationCredentials | None, Depends(_bearer)]
) -> Station | Operator:
    if bearer is None:
        raise HTTPException(401, "send a token, as Authorization: Bearer TOKEN.")
    if service.admin_token.matches(bearer.credentials):
        return OPERATOR
    station = service.stations.authenticate(bearer.credentials)
    if station is None:
        raise HTTPException(401, "the token is not known; it may have been rotated.")
    if not station.enabled:
        raise HTTPException(403, f"station {station.id} is disabled.")
    return station


TheCaller = Annotated[Station | Operator, Depends(_caller)]


async def operator_only(caller: TheCaller) -> None:
    if caller is not OPERATOR:
        raise HTTPException(403, "this route needs the admin token, not a station's.")


def answer(
    service: Service, document: Document, status: int = 200, headers: dict[str, str] | None = None
) -> Response:
    """JSON, written directly: a route's response model only describes it."""
    content = to_json(marked(service.settings, document))
    return Response(content, status, headers, "application/json")
