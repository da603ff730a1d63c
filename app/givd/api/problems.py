"""Every error leaves as an RFC 9457 problem document, by way of one table."""

import math
from collections.abc import Mapping
from contextlib import suppress
from http import HTTPStatus
from typing import Any

from fastapi import FastAPI, Request, Response
from fastapi.exceptions import RequestValidationError
from starlette.concurrency import run_in_threadpool
from starlette.exceptions import HTTPException
from starlette.requests import ClientDisconnect

from givd.api.schemas.common import Problem
from givd.errors import InputError, LimitError
from givd.service.errors import DatabaseUnavailable, NotFound, NoValidFit
from givd.service.exports.documents import to_json
from givd.service.status import explain

MEDIA_TYPE = "application/problem+json"
MAX_FAULTS = 5

# The status, and a fixed detail where the error's own text is not for clients.
STATUSES: dict[type[Exception], tuple[int, str | None]] = {
    ClientDisconnect: (400, "the request was cut short."),
    NotFound: (404, None),
    NoValidFit: (503, None),
    LimitError: (413, None),
    InputError: (422, None),
    DatabaseUnavailable: (503, "the database is unavailable. Try again shortly."),
    Exception: (500, "the server met a fault, and has logged it."),
}
HEADERS = {401: {"WWW-Authenticate": "Bearer"}, 503: {"Retry-After": "5"}}

OPENAPI_RESPONSES: dict[int | str, dict[str, Any]] = {
    "default": {
        "description": "An RFC 9457 problem document.",
        "content": {MEDIA_TYPE: {"schema": Problem.model_json_schema()}},
    }
}


def add_problem_handlers(app: FastAPI) -> None:
    for kind in STATUSES:
        app.add_exception_handler(kind, _from_table)
    app.exception_handler(NoValidFit)(_from_missing_fit)
    app.exception_handler(HTTPException)(_from_http)
    app.exception_handler(RequestValidationError)(_from_validation)


def problem(status: int, detail: str, headers: Mapping[str, str] | None = None) -> Response:
    document = {
        "type": "about:blank",
        "title": HTTPStatus(status).phrase,
        "status": status,
        "detail": detail.encode(errors="replace").decode(),
    }
    headers = {**HEADERS.get(status, {}), **(headers or {})}
    return Response(to_json(document), status, headers, MEDIA_TYPE)


async def _from_table(_: Request, error: Exception) -> Response:
    status, detail = next(STATUSES[kind] for kind in type(error).__mro__ if kind in STATUSES)
    return problem(status, detail or str(error))


async def _from_missing_fit(request: Request, error: NoValidFit) -> Response:
    status = 503 if error.at_s is None else 404  # waiting will not bring a fit for another time
    state = request.app.state
    if status == 404 or state.current.is_reachable:
        with suppress(DatabaseUnavailable):
            reason, wait_s = await run_in_threadpool(explain, state.service, error)
            headers = {"Retry-After": str(math.ceil(wait_s))} if status == 503 else {}
            return problem(status, f"{error} {reason}".strip(), headers)
    return problem(status, f"{error} The database is unavailable.")


async def _from_http(_: Request, error: HTTPException) -> Response:
    return problem(error.status_code, error.detail, error.headers)


async def _from_validation(_: Request, error: RequestValidationError) -> Response:
    return problem(422, " ".join(_describe(fault) for fault in error.errors()[:MAX_FAULTS]))


def _describe(fault: dict[str, Any]) -> str:
    if fault["type"] == "json_invalid":
        return f"the body is not valid JSON, at character {fault['loc'][-1]}."
    if isinstance(fault.get("input"), bytes):
        return "send the body with Content-Type: application/json."
    place = ".".join(str(part)[:40] for part in fault["loc"][1:] or fault["loc"])
    return f"{place}: {fault['msg'].removeprefix('Value error, ').rstrip('.')}."
