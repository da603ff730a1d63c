"""The caster's connections. Each has a task of its own, so none waits for another."""

import asyncio
import logging
import socket
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from http import HTTPStatus

from givd.caster.mounts import MOUNTS, source_record
from givd.caster.protocol import Request
from givd.errors import InputError, LimitError
from givd.service.exports.ssr import UPDATE_INTERVAL_S
from givd.service.settings import Settings

log = logging.getLogger(__name__)

_SEND_BUFFER_BYTES = 8192  # small, so that a stalled client shows before it holds hours of frames
# Decoders pass over bytes between frames. The usual empty frame is an error to pyrtcm 1.2.
KEEP_ALIVE = b"\r\n"


@dataclass(frozen=True)
class Limits:
    connections: int = 500
    request_bytes: int = 8192
    handshake_s: float = 10.0
    stall_s: float = 30.0  # for a client to take what it was sent
    interval_s: float = UPDATE_INTERVAL_S
    reuse_s: float = 1.0  # a mount's frames serve every client that is due within this time
    keep_alive_s: float = 4.0  # RTKLIB hangs up after 10 s of silence, and BNC after 20 s


class Caster:
    """`frames` gives a mount's bytes for now, or none. It may block: it is called in a thread."""

    def __init__(self, settings: Settings, frames: Callable[[str], bytes], limits: Limits) -> None:
        self._settings, self._frames, self._limits = settings, frames, limits
        # The region may change while it casts.
        self.current_settings: Callable[[], Settings] = lambda: settings
        self._clients: set[asyncio.Task[None]] = set()
        self._newest: dict[str, asyncio.Task[bytes]] = {}

    @property
    def connections(self) -> int:
        return len(self._clients)

    async def serve(self, listener: socket.socket) -> None:
        """Until cancelled."""
        limit = self._limits.request_bytes
        server = await asyncio.start_server(self._accept, sock=listener, limit=limit)
        try:
            await asyncio.Future()
        finally:
            server.close()
            for client in self._clients:
                client.cancel()

    def _accept(self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter) -> None:
        if self.connections >= self._limits.connections:
            writer.write(Request().refusal(HTTPStatus.SERVICE_UNAVAILABLE))
            writer.close()
            return
        client = asyncio.create_task(self._serve_client(reader, writer))
        self._clients.add(client)
        client.add_done_callback(self._clients.discard)
        client.add_done_callback(lambda _: writer.transport.abort())

    async def _serve_client(
        self, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        with suppress(OSError):  # which includes time-outs
            connection = writer.get_extra_info("socket")
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_SNDBUF, _SEND_BUFFER_BYTES)
            connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
            writer.transport.set_write_buffer_limits(0)
            try:
                request = Request.parse(await self._read_head(reader))
            except LimitError:
                reply = Request().refusal(HTTPStatus.REQUEST_HEADER_FIELDS_TOO_LARGE)
            except InputError:
                reply = Request().refusal(HTTPStatus.BAD_REQUEST)
            else:
                if not (reply := self._final_reply(request)):
                    await self._stream(request, reader, writer)
                    return
            await self._send(writer, reply)

    async def _read_head(self, reader: asyncio.StreamReader) -> list[bytes]:
        lines: list[bytes] = []
        room = self._limits.request_bytes
        async with asyncio.timeout(self._limits.handshake_s):
            with suppress(ValueError):  # one line is past the limit
                while (room := room - len(line := await reader.readline())) >= 0:
                    if not line.strip():
                        return lines
                    lines.append(line)
        raise LimitError("the request is too long.")

    def _final_reply(self, request: Request) -> bytes:
        """The whole answer to a request; empty if it is to have a stream."""
        settings = self._settings
        if request.method != "GET":
            return request.refusal(HTTPStatus.METHOD_NOT_ALLOWED)
        if request.mount not in MOUNTS:
            if request.mount and request.is_v2:
                return request.refusal(HTTPStatus.NOT_FOUND)
            return request.table([source_record(name, self.current_settings()) for name in MOUNTS])
        password = settings.caster_password
        if password and not request.carries(f"{settings.caster_user or ''}:{password}"):
            return request.refusal(HTTPStatus.UNAUTHORIZED)
        return b""

    async def _stream(
        self, request: Request, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        await self._send(writer, request.stream_head())
        # A task of its own, so that it goes on while the frames wait for the database.
        keeping_alive = asyncio.create_task(self._keep_alive(request, writer))
        try:
            await self._send_frames(request, reader, writer)
        finally:
            keeping_alive.cancel()

    async def _keep_alive(self, request: Request, writer: asyncio.StreamWriter) -> None:
        """A frame is queued in one write, so these bytes never fall inside one."""
        with suppress(OSError):
            while True:
                await asyncio.sleep(self._limits.keep_alive_s)
                await self._send(writer, request.piece(KEEP_ALIVE))

    async def _send_frames(
        self, request: Request, reader: asyncio.StreamReader, writer: asyncio.StreamWriter
    ) -> None:
        loop = asyncio.get_running_loop()
        while not reader.at_eof():
            due_s = loop.time() + self._limits.interval_s
            if frames := await self._shared_frames(request.mount):
                await self._send(writer, request.piece(frames))
            with suppress(TimeoutError):
                async with asyncio.timeout_at(due_s):
                    # Receivers send their position, which these messages do not depend on.
                    while await reader.read(self._limits.request_bytes):
                        await asyncio.sleep(0.01)  # so that a flood costs little

    async def _send(self, writer: asyncio.StreamWriter, data: bytes) -> None:
        writer.write(data)
        async with asyncio.timeout(self._limits.stall_s):
            await writer.drain()

    async def _shared_frames(self, mount: str) -> bytes:
        if mount not in self._newest:
            self._newest[mount] = asyncio.create_task(self._make_frames(mount))
        return await asyncio.shield(self._newest[mount])

    async def _make_frames(self, mount: str) -> bytes:
        try:
            return await asyncio.to_thread(self._frames, mount)
        except Exception:
            log.exception("%s met a fault, and carries on", mount)
            return b""
        finally:
            asyncio.get_running_loop().call_later(self._limits.reuse_s, self._newest.pop, mount)
