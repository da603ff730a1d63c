"""Server-sent events: one process's subscribers, and the stream that each of them gets."""

import asyncio
from collections.abc import Callable
from contextlib import suppress

from starlette.exceptions import HTTPException
from starlette.responses import Response
from starlette.types import Receive, Scope, Send

from givd.api.middleware import IS_HEAD
from givd.gnss.timescales import format_time
from givd.models.catalogue import MODELS
from givd.service.app import Service
from givd.service.current import Change, CurrentFits
from givd.service.exports.documents import marked, to_json

MEDIA_TYPE = "text/event-stream"
HEARTBEAT_S = 15.0
BACKLOG = 64  # events that a subscriber may fall behind by
SEND_TIMEOUT_S = 2.0
_TICK_S = 0.1
_HEADERS = [
    (b"content-type", MEDIA_TYPE.encode()),
    (b"cache-control", b"no-store"),
    (b"x-accel-buffering", b"no"),  # or nginx would hold events back
]
_END = b""


class Subscribers:
    """Used only on the event loop."""

    def __init__(self, service: Service, current: CurrentFits) -> None:
        self._service, self._current = service, current
        # Each holds a connection, and most connections are to be left for other requests.
        self.limit = service.settings.max_connections // 4
        # A server waits for its requests before it tells the application to stop, so we must ask.
        self.is_stopping: Callable[[], bool] = lambda: False
        self._queues: set[asyncio.Queue[bytes]] = set()

    def announce(self, change: Change) -> None:
        self._broadcast(self._event(change))

    async def keep_alive(self) -> None:
        """Sends heartbeats, and ends every stream once the server is stopping."""
        quiet_s = 0.0
        while True:
            await asyncio.sleep(_TICK_S)
            quiet_s += _TICK_S
            if self.is_stopping():
                self._broadcast(_END)
            elif quiet_s >= HEARTBEAT_S:
                self._broadcast(b": heartbeat\n\n")
                quiet_s = 0.0

    def join(self) -> asyncio.Queue[bytes]:
        """A stream opens with the fits in force, so that reconnecting needs no history."""
        if len(self._queues) >= self.limit:
            detail = f"this server has its {self.limit} subscribers. Poll, or try again later."
            raise HTTPException(429, detail, {"Retry-After": "30"})
        now_s, queue = self._service.clock(), asyncio.Queue[bytes]()
        found = (self._current.fits.valid(model, now_s) for model in MODELS)
        events = [self._event(Change.in_force(stored)) for stored in found if stored]
        queue.put_nowait(b"".join([b"retry: 5000\n\n", *events]))
        self._queues.add(queue)
        return queue

    def leave(self, queue: asyncio.Queue[bytes]) -> None:
        self._queues.discard(queue)
        queue.put_nowait(_END)

    def _broadcast(self, event: bytes) -> None:
        for queue in list(self._queues):
            if queue.qsize() < BACKLOG:
                queue.put_nowait(event)
            else:
                self.leave(queue)

    def _event(self, change: Change) -> bytes:
        document = {
            "model": change.model,
            "fit_id": change.fit_id,
            "revision": change.revision,
            "issued_at": format_time(change.issued_at_s),
            "valid_until": format_time(change.valid_until_s),
        }
        data = to_json(marked(self._service.settings, document))
        return b"event: %b\ndata: %b\n\n" % (change.kind.encode(), data)


class EventStream(Response):
    def __init__(self, subscribers: Subscribers) -> None:
        super().__init__()
        self._subscribers = subscribers

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        queue = self._subscribers.join()

        async def leave_on_disconnect() -> None:
            try:
                while not scope.get(IS_HEAD) and (await receive())["type"] != "http.disconnect":
                    pass
            finally:
                self._subscribers.leave(queue)

        watcher = asyncio.create_task(leave_on_disconnect())
        try:
            await send({"type": "http.response.start", "status": 200, "headers": list(_HEADERS)})
            with suppress(TimeoutError):  # a client that has stopped reading is dropped
                await _relay(queue, send)
        finally:
            watcher.cancel()
            self._subscribers.leave(queue)


async def _relay(queue: asyncio.Queue[bytes], send: Send) -> None:
    event = None
    while event != _END:
        event = await queue.get()
        async with asyncio.timeout(SEND_TIMEOUT_S):
            await send({"type": "http.response.body", "body": event, "more_body": event != _END})
