"""Limits on connections, which uvicorn alone would hold for a silent client for ever.

uvicorn has no option for the size of a request's head, for the time that the head may take, or for
a client that stops reading. So this extends its protocol class, which is not a public interface:
check it against each new uvicorn before raising the bound in pyproject.toml.
"""

import asyncio
import resource
from contextlib import suppress

from starlette.types import Receive, Scope, Send
from uvicorn.protocols.http.httptools_impl import STATUS_LINE, HttpToolsProtocol

from givd.api.limits.rate import HEALTH_PATHS
from givd.api.problems import problem

MAX_HEAD_BYTES = 32 << 10
KEEP_ALIVE_S = 15
CLIENT_TIMEOUT_S = 20.0  # for a request's whole head, and for a client to read some of its answer
SURPLUS_TIMEOUT_S = 1.0  # the same, for a connection that is only there to be refused

_CLOSE = {"Connection": "close"}


def guarded_protocol(max_connections: int) -> type[asyncio.Protocol]:
    _allow_open_files(2 * max_connections + 256)
    return type("Protocol", (GuardedProtocol,), {"max_connections": max_connections})


def _allow_open_files(count: int) -> None:
    # The usual soft limit, 1,024, would be met first, and would starve the database pool too.
    soft, hard = resource.getrlimit(resource.RLIMIT_NOFILE)
    wanted = count if hard == resource.RLIM_INFINITY else min(count, hard)
    if 0 <= soft < wanted:
        with suppress(ValueError, OSError):
            resource.setrlimit(resource.RLIMIT_NOFILE, (wanted, hard))


class GuardedProtocol(HttpToolsProtocol):
    """One timer for each connection, and none for each request, so that reads stay cheap."""

    max_connections: int

    def connection_made(self, transport: asyncio.Transport) -> None:  # type: ignore[override]
        super().connection_made(transport)
        self._timeout_s = CLIENT_TIMEOUT_S
        if len(self.connections) > self.max_connections:
            self._timeout_s = SURPLUS_TIMEOUT_S
            self._real_app, self.app = self.app, self._refuse_surplus
        self._head_bytes_left: int | None = MAX_HEAD_BYTES  # None while a body arrives
        self._answered_s, self._unsent_bytes = self.loop.time(), 0
        self._timer = self.loop.call_later(self._timeout_s, self._check_timeouts)

    def connection_lost(self, exc: Exception | None) -> None:
        self._timer.cancel()
        super().connection_lost(exc)

    def data_received(self, data: bytes) -> None:
        while (room := self._head_bytes_left) is not None and len(data) > room:
            self._head_bytes_left = 0
            super().data_received(data[:room])
            data = data[room:]
            if self._head_bytes_left == 0:
                self._refuse(431, f"the URL and headers are over {MAX_HEAD_BYTES:,} bytes.")
            if self.transport.is_closing():
                return
        if room is not None:
            self._head_bytes_left = room - len(data)
        super().data_received(data)

    def on_headers_complete(self) -> None:
        self._head_bytes_left = None
        super().on_headers_complete()

    def on_message_complete(self) -> None:
        self._head_bytes_left = MAX_HEAD_BYTES
        super().on_message_complete()

    def on_response_complete(self) -> None:
        self._answered_s, self._unsent_bytes = self.loop.time(), 0
        super().on_response_complete()

    def resume_writing(self) -> None:
        self._unsent_bytes = 0  # the client is reading, even if the buffer is filled again
        super().resume_writing()

    def send_400_response(self, msg: str) -> None:
        self._refuse(400, "the request is not valid HTTP.")

    def _check_timeouts(self) -> None:
        unsent_bytes, wait_s = self.transport.get_write_buffer_size(), self._timeout_s
        if 0 < self._unsent_bytes <= unsent_bytes:
            return self.transport.abort()
        self._unsent_bytes = unsent_bytes
        if not unsent_bytes and (self.cycle is None or self.cycle.response_complete):
            wait_s -= self.loop.time() - self._answered_s
            if wait_s <= 0:
                return self.transport.close()
        self._timer = self.loop.call_later(wait_s, self._check_timeouts)
        return None

    def _refuse(self, status: int, detail: str) -> None:
        if not self.transport.is_closing():
            answer = problem(status, detail, _CLOSE)
            headers = b"".join(b"%s: %s\r\n" % header for header in answer.raw_headers)
            self.transport.write(STATUS_LINE[status] + headers + b"\r\n" + answer.body)
            self.transport.close()

    async def _refuse_surplus(self, scope: Scope, receive: Receive, send: Send) -> None:
        """Answers once the request is read: closing sooner would reset the connection."""
        self.cycle.keep_alive = False
        detail = f"the server has its limit of {self.max_connections:,} connections open."
        refusal = problem(429, detail, {"Retry-After": "5"})
        await (self._real_app if scope["path"] in HEALTH_PATHS else refusal)(scope, receive, send)
