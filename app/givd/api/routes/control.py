"""The operator's control of fits, and the audit log."""

from typing import Annotated

from fastapi import APIRouter, Depends, Response

from givd.api.context import TheService, answer, operator_only
from givd.api.routes.admin import Client
from givd.api.routes.network import describe_fit
from givd.api.schemas import control as schemas
from givd.api.schemas.network import Fit
from givd.api.schemas.parameters import ANY_CASE, Limit, Offset
from givd.errors import InputError
from givd.gnss.timescales import format_time
from givd.service.admin import audit
from givd.service.admin.control import Control, Exclusion, describe_exclusion
from givd.service.admin.refit_spans import RefitSpan, RefitSpans
from givd.service.exports.documents import Document, page

router = APIRouter(prefix="/v1/admin", tags=["Admin"], dependencies=[Depends(operator_only)])

_PRIVATE = {"Cache-Control": "no-store"}


@router.post("/fits/{id}/withdraw", response_model=Fit)
def withdraw_fit(
    service: TheService, client: Client, id: int, body: schemas.Withdrawal
) -> Response:
    """Stop serving a fit and building on it. The one before it serves, while still valid."""
    return answer(service, describe_fit(Control(service, client).withdraw(id, body.reason)))


@router.post("/fits/{id}/reinstate", response_model=Fit)
def reinstate_fit(service: TheService, client: Client, id: int) -> Response:
    """Undo a withdrawal."""
    return answer(service, describe_fit(Control(service, client).reinstate(id)))


@router.post("/exclusions", status_code=201, response_model=schemas.Exclusion)
def exclude(service: TheService, client: Client, order: schemas.ExclusionOrder) -> Response:
    """Keep a station's or a satellite's rows out of new fits. They are still stored."""
    added = Control(service, client).exclude(
        order.reason, order.station, order.satellite, order.start, order.end
    )
    return answer(service, _describe_exclusion(added), 201)


@router.get("/exclusions", response_model=schemas.Exclusions)
def exclusions(service: TheService, limit: Limit = 100, offset: Offset = 0) -> Response:
    """Newest first, with those whose span has passed: they still bind refits."""
    found = list(map(_describe_exclusion, Control(service).exclusions(limit + 1, offset)))
    return answer(service, page("exclusions", found, limit, offset), headers=_PRIVATE)


@router.delete("/exclusions/{id}", response_model=schemas.Exclusion)
def remove_exclusion(service: TheService, client: Client, id: int) -> Response:
    """Let new fits use the rows again, the earlier ones too."""
    return answer(service, _describe_exclusion(Control(service, client).remove_exclusion(id)))


@router.post("/refit-spans", status_code=202, response_model=schemas.RefitSpan)
def request_refit_span(service: TheService, client: Client, order: schemas.SpanOrder) -> Response:
    """Refit every slot from `start` to `end`, earliest first, whenever the workers are idle."""
    if order.start is None:
        raise InputError("give the span's start.")
    end_s = service.clock() if order.end is None else order.end
    span = RefitSpans(service, client).request(order.start, end_s, order.models)
    place = {"Location": f"/v1/admin/refit-spans/{span.id}"}
    return answer(service, _describe_span(span), 202, place)


@router.get("/refit-spans", response_model=schemas.RefitSpans)
def refit_spans(service: TheService, limit: Limit = 100, offset: Offset = 0) -> Response:
    """Newest first."""
    found = list(map(_describe_span, RefitSpans(service).list(limit + 1, offset)))
    return answer(service, page("spans", found, limit, offset), headers=_PRIVATE)


@router.get("/refit-spans/{id}", response_model=schemas.RefitSpan)
def refit_span(service: TheService, id: int) -> Response:
    return answer(service, _describe_span(RefitSpans(service).get(id)), headers=_PRIVATE)


@router.post("/refit-spans/{id}/cancel", response_model=schemas.RefitSpan)
def cancel_refit_span(service: TheService, client: Client, id: int) -> Response:
    """Drop the fits that have not begun. Those already published stay."""
    return answer(service, _describe_span(RefitSpans(service, client).cancel(id)))


@router.get("/audit", response_model=schemas.AuditLog)
def audit_log(
    service: TheService,
    action: Annotated[audit.Action | None, ANY_CASE] = None,
    limit: Limit = 100,
    offset: Offset = 0,
) -> Response:
    """Every change that the operator has made, newest first."""
    found = list(map(_describe_entry, audit.entries(service.database, action, limit + 1, offset)))
    return answer(service, page("entries", found, limit, offset), headers=_PRIVATE)


def _describe_exclusion(exclusion: Exclusion) -> Document:
    return {"id": exclusion.id, **describe_exclusion(exclusion)}


def _describe_span(span: RefitSpan) -> Document:
    counts = ("fits", "pending", "succeeded", "failed", "cancelled")
    return {
        "id": span.id,
        "models": span.models,
        "start": format_time(span.start_s),
        "end": format_time(span.end_s),
        "state": "cancelled" if span.cancelled else "running" if span.pending else "finished",
        **{name: getattr(span, name) for name in counts},
    }


def _describe_entry(entry: audit.Entry) -> Document:
    named = ("client", "action", "subject", "detail")
    return {"id": entry.id, "time": format_time(entry.time_s)} | {
        name: getattr(entry, name) for name in named
    }
