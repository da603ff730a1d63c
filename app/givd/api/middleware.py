"""What happens around every request. Plain ASGI, which costs far less than BaseHTTPMiddleware."""

import time

from prometheus_client import Histogram
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

MAX_TABLE_BYTES = 64 << 20
MAX_BODY_BYTES = 4 << 20
TABLE_PATH = "/v1/observations"

_METHODS = frozenset({"GET", "POST", "PUT", "DELETE", "OPTIONS"})


class LimitBody:
    """Refuses a body on its declared length, or as soon as too much of it has arrived."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        received = 0

        async def receive_within_limit() -> Message:
            nonlocal received
            limit = MAX_TABLE_BYTES if scope["path"].endswith(TABLE_PATH) else MAX_BODY_BYTES
            if int(Headers(scope=scope).get("content-length", 0)) <= limit:
                message = await receive()
                received += len(message.get("body", b""))
                if received <= limit:
                    return message
            raise HTTPException(413, f"the body is over {limit:,} bytes. Send it in parts.")

        await self.app(scope, receive_within_limit if scope["type"] == "http" else receive, send)


class HeadAsGet:
    """Lets monitors and `curl -I` ask any GET route; the HTTP server leaves the body out."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_head = scope.get("method") == "HEAD"
        await self.app({**scope, "method": "GET"} if is_head else scope, receive, send)


class Observe:
    """Times each request under its route's template, and adds the server's standing headers."""

    def __init__(self, app: ASGIApp, latency: Histogram, headers: dict[str, str]) -> None:
        self.app, self.latency, self.headers = app, latency, Headers(headers).raw

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http":
            return await self.app(scope, receive, send)
        status, started_s = 500, time.perf_counter()

        async def send_with_headers(message: Message) -> None:
            nonlocal status
            if message["type"] == "http.response.start":
                status = message["status"]
                message["headers"] = [*message.get("headers", ()), *self.headers]
            await send(message)

        try:
            return await self.app(scope, receive, send_with_headers)
        finally:
            route = getattr(scope.get("route"), "path", "other")
            method = scope["method"] if scope["method"] in _METHODS else "other"
            self.latency.labels(method, route, status).observe(time.perf_counter() - started_s)
