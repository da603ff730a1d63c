"""Announcements of new and withdrawn fits."""

from fastapi import APIRouter, Request, Response

from givd.api.event_stream import MEDIA_TYPE, EventStream

router = APIRouter(prefix="/v1", tags=["Corrections"])


@router.get("/events", response_class=Response, responses={200: {"content": {MEDIA_TYPE: {}}}})
async def events(request: Request) -> Response:
    """Server-sent events: `fit` when one comes into force, and `withdrawn` when it is taken back.

    The stream opens with the fits in force and does not end, so try it with `curl -N`.
    """
    return EventStream(request.app.state.subscribers)
