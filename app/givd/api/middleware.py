"""What happens around every request. Plain ASGI, which costs far less than BaseHTTPMiddleware."""

import time
from functools import cache

from prometheus_client import Histogram
from starlette.datastructures import Headers
from starlette.types import ASGIApp, Message, Receive, Scope, Send

IS_HEAD = "givd.is_head"  # a key of the scope
_METHODS = frozenset({"GET", "POST", "PUT", "DELETE", "OPTIONS"})


class HeadAsGet:
    """Lets monitors and `curl -I` ask any GET route; the HTTP server leaves the body out."""

    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        is_head = scope.get("method") == "HEAD"
        await self.app(
            {**scope, "method": "GET", IS_HEAD: True} if is_head else scope, receive, send
        )


class Observe:
    """Times each request under its route's template, and adds the server's standing headers."""

    def __init__(self, app: ASGIApp, latency: Histogram, headers: dict[str, str]) -> None:
        self.app, self.headers = app, Headers(headers).raw
        self.series = cache(latency.labels)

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
            self.series(method, route, status).observe(time.perf_counter() - started_s)
