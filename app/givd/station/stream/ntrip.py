"""The client's side of NTRIP 1 and 2 (RTCM 10410), as RTKLIB and pygnssutils implement it.

HTTP libraries refuse version 1's `ICY 200 OK`. Version 2's chunks follow RFC 9112, section 7.1.
"""

import re
import time
from base64 import b64encode
from collections.abc import Generator, Iterator
from functools import reduce
from operator import xor

from givd.gnss.geometry import Site
from givd.station.stream.address import PASSWORD_VARIABLE, StreamAddress

_MAX_LINE_BYTES = 4096
_MAX_HEADERS = 100
_STATUS = re.compile(rb"(ICY|SOURCETABLE|HTTP/1\.[01]) +(\d{3})\b")
_CHUNK_SIZE = re.compile(rb"([0-9a-fA-F]{1,8}) *(;.*)?")


class LoginError(ConnectionError):
    """The caster refused the user or the password."""


def gga(site: Site, time_s: float) -> bytes:
    """An NMEA 0183 GGA sentence, which some casters want before they send anything."""

    def angle(value_deg: float, digits: int, sides: str) -> str:
        degrees, rest = divmod(round(abs(value_deg) * 60e5), 6_000_000)
        return f"{degrees:0{digits}d}{rest / 1e5:08.5f},{sides[value_deg < 0]}"

    longitude_deg = (site.longitude_deg + 180) % 360 - 180
    text = (
        f"GPGGA,{time.strftime('%H%M%S', time.gmtime(time_s))}.00,"
        f"{angle(site.latitude_deg, 2, 'NS')},{angle(longitude_deg, 3, 'EW')},"
        f"1,12,1.0,{site.height_m:.3f},M,0.000,M,,"
    ).encode()
    return b"$%b*%02X\r\n" % (text, reduce(xor, text))


def request(address: StreamAddress, site: Site | None = None) -> bytes:
    """A version 2 request. A version 1 caster ignores the extra headers."""
    lines = [
        f"GET /{address.mount} HTTP/1.1",
        f"Host: {address.host}:{address.port}",
        "Ntrip-Version: Ntrip/2.0",
        "User-Agent: NTRIP givd",
        "Connection: close",
    ]
    if site:
        lines.append(f"Ntrip-GGA: {gga(site, time.time()).decode().strip()}")
    if address.user or address.password:
        secret = f"{address.user}:{address.password}".encode(errors="surrogateescape")
        lines.append(f"Authorization: Basic {b64encode(secret).decode()}")
    return "\r\n".join([*lines, "", ""]).encode()


class Reply:
    """Strips a caster's reply of its headers and chunk framing, piece by piece."""

    def __init__(self) -> None:
        self._buffer = b""
        self._steps = self._body()

    def data(self, piece: bytes) -> Iterator[bytes]:
        """The stream's own bytes. Raises `ConnectionError` at a refusal or at the end."""
        self._buffer += piece
        while data := next(self._steps):
            yield data

    # Each step below yields b"" to wait for the next piece.

    def _body(self) -> Iterator[bytes]:
        is_chunked = yield from self._head()
        while is_chunked:
            if not (line := (yield from self._line())):
                continue  # the line end after a chunk
            if not (match := _CHUNK_SIZE.fullmatch(line)):
                raise ConnectionError("the caster's chunks are garbled")
            if not (left := int(match[1], 16)):
                raise ConnectionError("the caster ended the stream")
            while left:
                data = self._take(left)
                left -= len(data)
                yield data
        while True:
            yield self._take(len(self._buffer))

    def _head(self) -> Generator[bytes, None, bool]:
        if not (status := _STATUS.match((yield from self._line()))):
            raise ConnectionError("the answer is not NTRIP; for a bare stream use tcp://")
        protocol, code = status[1], int(status[2])
        if code in (401, 403):
            raise LoginError(
                f"the caster refused the login ({code}). Check the user, and the password "
                f"in the address or in {PASSWORD_VARIABLE}"
            )
        if code not in (200, 404):
            raise ConnectionError(f"the caster answered {code}")
        headers = b"" if protocol == b"ICY" else (yield from self._headers())
        if code == 404 or protocol == b"SOURCETABLE" or b"gnss/sourcetable" in headers:
            raise ConnectionError("the caster has no such mount point at present")
        return b"transfer-encoding:chunked" in headers

    def _headers(self) -> Generator[bytes, None, bytes]:
        headers = b""
        for _ in range(_MAX_HEADERS):
            if not (line := (yield from self._line())):
                return headers.lower().replace(b" ", b"")
            headers += line + b"\n"
        raise ConnectionError("the caster's headers are too long")

    def _line(self) -> Generator[bytes, None, bytes]:
        while (end := self._buffer.find(b"\n", 0, _MAX_LINE_BYTES)) < 0:
            if len(self._buffer) >= _MAX_LINE_BYTES:
                raise ConnectionError("the answer is not NTRIP; for a bare stream use tcp://")
            yield b""
        return self._take(end + 1).strip()

    def _take(self, count: int) -> bytes:
        taken, self._buffer = self._buffer[:count], self._buffer[count:]
        return taken
