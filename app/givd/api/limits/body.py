"""Limits on a request's body. They act as a route reads it, so a refused caller's is never held."""

import asyncio

import numpy as np
from numpy.typing import NDArray
from starlette.concurrency import run_in_threadpool
from starlette.datastructures import Headers
from starlette.exceptions import HTTPException
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from givd.api.limits.parsing import SMALL_BODY_BYTES

TABLE_PATH = "/v1/observations"
BIAS_FILE_PATH = "/v1/admin/bias-files"
MAX_TABLE_BYTES = 64 << 20
MAX_BODY_BYTES = 4 << 20
MAX_NESTING = 16
MAX_JSON_VALUES = 70_000  # 10,000 rays have 60,000
_MAX_PARSED_NAMES = 1000
MAX_STALL_S = 30.0
MIN_BYTES_PER_S = 500  # a GPRS or satellite link manages this

_NOT_STRUCTURE = bytes(set(range(256)) - set(b'"[]{}:'))
_STEPS = np.zeros(256, np.int8)
_STEPS[list(b"[{")], _STEPS[list(b"]}")] = 1, -1


def _structure(text: bytes) -> NDArray[np.uint8]:
    """JSON's brackets, braces and colons, without those inside strings."""
    unescaped = text.replace(b"\\\\", b"").replace(b'\\"', b"")
    marks = np.frombuffer(unescaped.translate(None, _NOT_STRUCTURE), np.uint8)
    in_string = np.logical_xor.accumulate(marks == ord('"'))
    return marks[~in_string & (marks != ord('"'))]


def nesting(text: bytes) -> int:
    """How deep JSON's arrays and objects go, found without parsing it."""
    return int(_STEPS[_structure(text)].cumsum(dtype=np.int32).max(initial=0))


def check_nesting(text: bytes) -> None:
    if nesting(text) > MAX_NESTING:
        raise HTTPException(422, f"the body's JSON is nested over {MAX_NESTING} deep.")


def _check_shape(text: bytes) -> None:
    """The parser lets other threads run only between objects, so a huge one is refused unread."""
    marks = _structure(text)
    check_nesting(marks.tobytes())  # the marks alone nest as the text does
    stretch = np.cumsum((marks == ord("{")) | (marks == ord("}")))
    if (names := np.bincount(stretch[marks == ord(":")]).max(initial=0)) > _MAX_PARSED_NAMES:
        raise HTTPException(422, f"an object has {names:,} names, most of them unknown.")


class LimitBody:
    def __init__(self, app: ASGIApp) -> None:
        self.app = app

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        # No GET route reads a body, and a stream of events listens here for as long as it lasts.
        if scope.get("method", "GET") != "GET":
            receive = _Body(scope, receive).receive
        await self.app(scope, receive, send)


class _Body:
    def __init__(self, scope: Scope, receive: Receive) -> None:
        self._receive = receive
        self._is_table = scope["path"].endswith((TABLE_PATH, BIAS_FILE_PATH))
        self._declared = int(Headers(scope=scope).get("content-length", 0))
        self._received, self._ended = 0, False
        self._json, self._values = bytearray(), 0
        self._timeout_s = MAX_STALL_S

    async def receive(self) -> Message:
        if self._ended:
            return await self._receive()
        self._check_size()
        message = await self._receive_in_time()
        self._ended = not message.get("more_body")
        self._received += len(chunk := message.get("body", b""))
        self._check_size()
        if not self._is_table:
            self._json += chunk
            self._values += sum(map(chunk.count, (b",", b"[", b"{")))
            if self._values > MAX_JSON_VALUES:
                await run_in_threadpool(check_nesting, bytes(self._json))  # the plainer cause
                detail = f"the body has over {MAX_JSON_VALUES:,} values. Send it in parts."
                raise HTTPException(422, detail)
            if self._ended and len(self._json) > SMALL_BODY_BYTES:
                await run_in_threadpool(_check_shape, bytes(self._json))
            elif self._ended:
                check_nesting(bytes(self._json))
        return message

    def _check_size(self) -> None:
        limit = MAX_TABLE_BYTES if self._is_table else MAX_BODY_BYTES
        if max(self._declared, self._received) > limit:
            raise HTTPException(413, f"the body is over {limit:,} bytes. Send it in parts.")

    async def _receive_in_time(self) -> Message:
        """Answer 408 if the body averages under `MIN_BYTES_PER_S`, or stalls for `MAX_STALL_S`."""
        clock = asyncio.get_running_loop().time
        deadline_s = clock() + self._timeout_s
        try:
            async with asyncio.timeout_at(deadline_s):
                message = await self._receive()
        except TimeoutError:
            detail = f"the body stalled, or came at under {MIN_BYTES_PER_S} bytes a second."
            raise HTTPException(408, detail, {"Connection": "close"}) from None
        extension_s = len(message.get("body", b"")) / MIN_BYTES_PER_S
        self._timeout_s = min(deadline_s - clock() + extension_s, MAX_STALL_S)
        return message
