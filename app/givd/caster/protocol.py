"""NTRIP 1 and 2 (RTCM 10410) on the wire. Version 1 is not HTTP, so no HTTP server can speak it."""

import base64
import hmac
import re
from dataclasses import dataclass
from email.utils import formatdate
from http import HTTPStatus
from importlib.metadata import version
from typing import Self

from givd.errors import InputError

SERVER = f"NTRIP givd/{version('givd')}"
_REQUEST_LINE = re.compile(r"([A-Z]+) +(\S+)(?: +\S+)?")


@dataclass(frozen=True)
class Request:
    """Replies are in the client's own version: RTKLIB hangs up on any other."""

    method: str = "GET"
    mount: str = ""
    is_v2: bool = False
    authorization: str = ""

    @classmethod
    def parse(cls, lines: list[bytes]) -> Self:
        first, *rest = [line.decode("latin-1").strip() for line in lines] or [""]
        if not (match := _REQUEST_LINE.fullmatch(first)):
            raise InputError("this is not an NTRIP request.")
        pairs = (line.partition(":") for line in rest)
        headers = {name.strip().lower(): value.strip() for name, _, value in pairs}
        return cls(
            match[1],
            match[2].partition("?")[0].removeprefix("/"),
            headers.get("ntrip-version", "").lower().startswith("ntrip/2"),
            headers.get("authorization", ""),
        )

    def carries(self, credentials: str) -> bool:
        """Whether it has these `user:password`, compared in constant time."""
        scheme, _, given = self.authorization.partition(" ")
        wanted = base64.b64encode(credentials.encode())
        matches = hmac.compare_digest(given.strip().encode(), wanted)
        return matches and scheme.lower() == "basic"

    def stream_head(self) -> bytes:
        if not self.is_v2:
            return b"ICY 200 OK\r\n\r\n"
        headers = "Content-Type: gnss/data", "Transfer-Encoding: chunked", "Cache-Control: no-store"
        return self._head("HTTP/1.1 200 OK", *headers)

    def piece(self, data: bytes) -> bytes:
        return b"%X\r\n%b\r\n" % (len(data), data) if self.is_v2 else data

    def table(self, records: list[str]) -> bytes:
        body = _lines(*records, "ENDSOURCETABLE")
        status = "HTTP/1.1 200 OK" if self.is_v2 else "SOURCETABLE 200 OK"
        kind = "gnss/sourcetable" if self.is_v2 else "text/plain"
        return self._head(status, f"Content-Type: {kind}", f"Content-Length: {len(body)}") + body

    def refusal(self, status: HTTPStatus) -> bytes:
        headers = {
            HTTPStatus.UNAUTHORIZED: ['WWW-Authenticate: Basic realm="givd"'],
            HTTPStatus.METHOD_NOT_ALLOWED: ["Allow: GET"],
        }.get(status, [])
        line = f"HTTP/1.{self.is_v2:d} {status.value} {status.phrase}"
        return self._head(line, *headers, "Content-Length: 0")

    def _head(self, status: str, *headers: str) -> bytes:
        ntrip = ["Ntrip-Version: Ntrip/2.0"] if self.is_v2 else []
        usual = f"Server: {SERVER}", f"Date: {formatdate(usegmt=True)}", "Connection: close"
        return _lines(status, *ntrip, *usual, *headers, "")


def _lines(*lines: str) -> bytes:
    return "".join(f"{line}\r\n" for line in lines).encode()
