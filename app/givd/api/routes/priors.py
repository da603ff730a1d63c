"""Where the operator loads published biases and broadcast group delays."""

import math
from typing import Annotated

from fastapi import APIRouter, Depends, HTTPException, Query, Request, Response
from fastapi.concurrency import run_in_threadpool

from givd.api.context import TheService, answer, operator_only
from givd.api.limits.body import BIAS_FILE_PATH, MAX_TABLE_BYTES
from givd.api.routes.admin import Client
from givd.api.schemas import control as schemas
from givd.api.schemas.parameters import Limit, Offset
from givd.formats.files import unpack
from givd.gnss.timescales import format_time
from givd.service.admin.priors import BiasFile, Priors
from givd.service.exports.documents import Document, page
from givd.service.logs import Redactor
from givd.service.published_biases import MAX_LABEL, parse_prior

router = APIRouter(prefix=BIAS_FILE_PATH, tags=["Admin"], dependencies=[Depends(operator_only)])

Label = Annotated[str, Query(max_length=MAX_LABEL, description="A name to list the file under.")]
_CONTENT = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}


@router.post(
    "",
    response_model=schemas.BiasFile,
    responses={201: {"model": schemas.BiasFile, "description": "A new file."}},
    openapi_extra={"requestBody": {"required": True, "content": _CONTENT}},
)
async def add_bias_file(
    service: TheService, client: Client, request: Request, label: Label = "upload"
) -> Response:
    """Keep a Bias-SINEX, CODE DCB, IONEX or navigation file's biases as priors for new fits."""
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise HTTPException(415, "send the file itself as the body, as curl --data-binary does.")
    body, source = await request.body(), Redactor(service.settings).text(label)

    def add() -> Response:
        prior = parse_prior(unpack(body, source, MAX_TABLE_BYTES), source)
        file, is_new = Priors(service.database, client).add(prior)
        return answer(service, _describe(file), 201 if is_new else 200)

    return await run_in_threadpool(add)


@router.get("", response_model=schemas.BiasFiles)
def bias_files(service: TheService, limit: Limit = 100, offset: Offset = 0) -> Response:
    """Newest first."""
    found = list(map(_describe, Priors(service.database).list(limit + 1, offset)))
    private = {"Cache-Control": "no-store"}
    return answer(service, page("files", found, limit, offset), headers=private)


@router.delete("/{id}", response_model=schemas.BiasFile)
def remove_bias_file(service: TheService, client: Client, id: int) -> Response:
    """Keep a file's biases out of new fits."""
    return answer(service, _describe(Priors(service.database, client).remove(id)))


def _describe(file: BiasFile) -> Document:
    times_s = {"loaded_at": file.loaded_at_s, "start": file.start_s, "end": file.end_s}
    return {"id": file.id, "label": file.label, "biases": file.biases} | {
        name: format_time(time_s) if math.isfinite(time_s) else None
        for name, time_s in times_s.items()
    }
