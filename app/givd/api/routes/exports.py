"""What receivers and other programs read: broadcast frames, and files in standard formats."""

import asyncio
from collections.abc import AsyncIterator
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response

from givd.api.context import TheProducts, TheService, answer
from givd.api.schemas import exports as schemas
from givd.api.schemas.parameters import preferred
from givd.service.app import Service
from givd.service.exports.broadcasts import transmit
from givd.service.exports.catalogue import BROADCASTS, FILES, write_file
from givd.service.exports.kinds import MAX_SERVED_DAYS, Span, limits_s

router = APIRouter(prefix="/v1", tags=["Frames and files"])

FILES_AT_ONCE = 2  # in each process: one can take seconds of CPU
_MEDIA_TYPES = {"json": "application/json", "bytes": "application/octet-stream"}


@router.get(
    "/broadcast/{name}",
    response_model=schemas.Transmission,
    summary="Broadcast frames",
    responses={200: {"content": {media_type: {} for media_type in _MEDIA_TYPES.values()}}},
)
async def broadcast(
    products: TheProducts,
    name: schemas.BroadcastName,
    query: Annotated[schemas.BroadcastQuery, Query()],
    request: Request,
) -> Response:
    """One cycle of frames: hex in JSON, or bytes, as chosen by `format` or else by `Accept`."""
    form = query.format or preferred(request.headers.get("accept", ""), _MEDIA_TYPES)
    headers = {"Vary": "Accept"}

    def make(service: Service) -> Response:
        sent = transmit(service, name, query.at, query.message, query.layers)
        if form == "bytes":
            return Response(sent.to_bytes(), 200, headers, _MEDIA_TYPES[form])
        return answer(service, sent.document(), headers=headers)

    models = [part.source.model for part in BROADCASTS[name]]
    # Frames hold the second of sending.
    return await products.serve(request.scope, models, query.at, make, step_s=1)


async def _limit_concurrency(request: Request) -> AsyncIterator[None]:
    turns: asyncio.Semaphore = request.app.state.file_semaphore
    if turns.locked():
        detail = f"this server makes {FILES_AT_ONCE} files at once. Try again shortly."
        raise HTTPException(429, detail, {"Retry-After": "5"})
    async with turns:
        yield


@router.get(
    "/products/{name}",
    response_class=Response,
    summary="Files",
    dependencies=[Depends(_limit_concurrency, scope="function")],
    responses={200: {"content": {file.product.media_type: {} for file in FILES.values()}}},
)
def product(
    service: TheService, name: schemas.FileName, query: Annotated[schemas.FileQuery, Query()]
) -> Response:
    """A file over a span, each part from the fit then in force. By default, the UTC day so far."""
    times_s = limits_s(query.at, query.start, query.end, service.clock(), MAX_SERVED_DAYS)
    span = Span(*times_s, query.interval_s, query.resolution_deg, query.model, query.version)
    content = write_file(service, name, span)
    kind = FILES[name].product
    headers = {"Content-Disposition": f'attachment; filename="{kind.file_name(span)}"'}
    return Response(content, headers=headers, media_type=kind.media_type)
