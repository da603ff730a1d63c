"""Strong ETags, 304, and how long a cache may keep an answer (RFC 9110 section 13, RFC 9111)."""

import hashlib
import math
import re
from dataclasses import dataclass
from typing import Self

from starlette.responses import Response
from starlette.types import Scope

from givd.models.fit import Fit

# Outside caches cannot be purged, so they may serve a withdrawn or refitted fit for this long.
MAX_AGE_S = 10
_TAG = re.compile(rb'"[^"]*"')
_GZIP = re.compile(rb"\bgzip\b(?!\s*;\s*q=0(\.0*)?\s*(,|$))", re.IGNORECASE)
RawHeaders = list[tuple[bytes, bytes]]


def header(scope: Scope, name: bytes) -> bytes:
    return b",".join([value for key, value in scope["headers"] if key == name])


def accepts_gzip(scope: Scope) -> bool:
    return _GZIP.search(header(scope, b"accept-encoding")) is not None


def fresh_until_s(fit: Fit, interval_s: int, now_s: float) -> float:
    """When caches must ask again: at the next slot, and often while that slot's fit is awaited."""
    next_slot_s = (now_s // interval_s + 1) * interval_s
    is_overdue = fit.issued_at_s < next_slot_s - interval_s
    return min(next_slot_s, fit.valid_until_s, now_s + 2.5 if is_overdue else math.inf)


def cache_control(remaining_s: float) -> bytes:
    # A second short, because caches count in whole seconds.
    max_age_s = min(int(remaining_s) - 1, MAX_AGE_S)
    return b"public, max-age=%d, must-revalidate" % max_age_s if max_age_s > 0 else b"no-cache"


@dataclass(frozen=True)
class Tagged:
    """A finished answer, which can be sent any number of times."""

    body: bytes
    etag: bytes
    headers: RawHeaders  # those that a 304 has too
    content_headers: RawHeaders

    @classmethod
    def of(cls, response: Response) -> Self:
        # From the bytes alone, so that every process of every server agrees on it.
        etag = f'"{hashlib.sha256(response.body).hexdigest()[:32]}"'.encode()
        content = [pair for pair in response.raw_headers if pair[0].startswith(b"content-")]
        others = [pair for pair in response.raw_headers if pair not in content]
        # A cache may hand a web page the answer that it got for a client that named no origin.
        added = [(b"etag", etag), (b"access-control-allow-origin", b"*")]
        return cls(bytes(response.body), etag, others + added, content)

    def reply(self, scope: Scope, remaining_s: float = 0.0) -> Response:
        """The answer, or a 304 if the client holds it. Caches may keep it for `remaining_s`."""
        headers = [*self.headers, (b"cache-control", cache_control(remaining_s))]
        held = header(scope, b"if-none-match")
        # A W/ before a tag is ignored: proxies add it when they compress.
        if held and (held.strip() == b"*" or self.etag in _TAG.findall(held)):
            return _Reply(304, headers, b"")
        return _Reply(200, headers + self.content_headers, self.body)


class _Reply(Response):
    """A response whose headers are already encoded."""

    def __init__(self, status: int, headers: RawHeaders, body: bytes) -> None:
        self.status_code, self.raw_headers, self.body = status, headers, body
        self.background = None
