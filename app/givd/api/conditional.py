"""Strong ETags, and 304 for a client that already holds the answer (RFC 9110, section 13)."""

import hashlib
import re

from fastapi import Request, Response

# Caches may keep an answer but must ask before using it: a refit can replace any fit.
CACHE_CONTROL = "no-cache"
_TAG = re.compile(r'"[^"]*"')


def etag_of(content: bytes | memoryview) -> str:
    """From the bytes alone, so that every process of every server agrees on it."""
    return f'"{hashlib.sha256(content).hexdigest()[:32]}"'


def conditional(request: Request, response: Response, etag: str | None = None) -> Response:
    """`response` with its ETag, or a 304. A cache passes the `etag` that it keeps with the body."""
    etag = etag or etag_of(response.body)
    response.headers.update({"ETag": etag, "Cache-Control": CACHE_CONTROL})
    held = ",".join(request.headers.getlist("if-none-match"))
    # A W/ before a tag is ignored: proxies add it when they compress.
    if held.strip() != "*" and etag not in _TAG.findall(held):
        return response
    kept = {name: v for name, v in response.headers.items() if not name.startswith("content-")}
    return Response(status_code=304, headers=kept)
