"""Where stations push slant TEC."""

import numpy as np
from fastapi import APIRouter, HTTPException, Request, Response
from fastapi.concurrency import run_in_threadpool

from givd.api.context import TheCaller, TheService, answer
from givd.api.limits.body import MAX_TABLE_BYTES, TABLE_PATH, check_nesting
from givd.api.schemas import network as schemas
from givd.errors import LimitError
from givd.formats.files import unpack
from givd.formats.tables.observations import parse_table
from givd.formats.tables.text import check_row_count, to_utf8
from givd.service.admin.stations import Station
from givd.service.app import Service
from givd.service.ingest import IngestResult, Operator
from givd.service.status import unfitted_days

MAX_ROWS = 1_000_000
MAX_JSON_VALUES = 12_000_000
MAX_REJECTIONS_LISTED = 1000

router = APIRouter(tags=["Stations"])

_ROW = {
    "station": "BANG",
    "time": "2024-03-21T06:00:00Z",
    "satellite": "I02",
    "signals": "C9A-C5A",
    "azimuth_deg": 250.5,
    "elevation_deg": 48.25,
    "stec_tecu": 61.5,
}
_CONTENT = {
    "text/csv": {
        "schema": {"type": "string"},
        "example": f"{','.join(_ROW)}\n{','.join(map(str, _ROW.values()))}\n",
    },
    "application/json": {"schema": {"type": "object"}, "example": {"observations": [_ROW]}},
}


@router.post(
    TABLE_PATH,
    response_model=schemas.Receipt,
    openapi_extra={"requestBody": {"required": True, "content": _CONTENT}},
)
async def push_observations(service: TheService, caller: TheCaller, request: Request) -> Response:
    """Store the observation table, plain or gzipped. Sending a row twice is harmless.

    A bad row is rejected by number and reason while the good ones are stored.
    """
    if request.headers.get("content-type", "").startswith("multipart/"):
        raise HTTPException(415, "send the table itself as the body, as curl --data-binary does.")
    result, too_late = await run_in_threadpool(_ingest, service, await request.body(), caller)
    receipt = {
        "accepted": result.accepted,
        "duplicates": result.duplicates,
        "rejected_count": len(result.rejected),
        "rejected": [row._asdict() for row in result.rejected[:MAX_REJECTIONS_LISTED]],
        "unfitted_days": too_late,
    }
    return answer(service, receipt)


def _check_json(text: bytes) -> None:
    """Before parsing it, which for a body of `{},{},…` would take gigabytes."""
    check_row_count(text.count(b"{") + text.count(b"[") - 2, MAX_ROWS, "body")
    if text.count(b",") >= MAX_JSON_VALUES:
        raise LimitError(f"the body holds over {MAX_JSON_VALUES:,} values. Send it in parts.")
    check_nesting(text)


def _ingest(
    service: Service, body: bytes, sender: Station | Operator
) -> tuple[IngestResult, list[str]]:
    """What was stored, and the days of it that the schedule will not fit."""
    data = unpack(body, "body", MAX_TABLE_BYTES)
    if to_utf8(data[:1024]).lstrip().startswith((b"{", b"[")):
        _check_json(to_utf8(data))
    table = parse_table(data, "body", now_s=service.clock(), max_rows=MAX_ROWS)
    result = service.store(table, sender)
    is_stored = ~np.isin(table.rows, [rejection.row for rejection in result.rejected])
    times_s = table.observations.time_s[is_stored]
    return result, unfitted_days(service, times_s) if result.accepted else []
