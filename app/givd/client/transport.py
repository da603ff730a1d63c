"""HTTP to a givd server, for the user's library, the station and the demo.

`Endpoint` sends requests and keeps a URL's password out of every message. `Transport` adds what
the user's library needs: JSON, conditional requests and typed errors.
"""

import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from email.utils import mktime_tz, parsedate_tz
from http import HTTPStatus
from threading import Lock
from typing import Any, TypeVar

import httpx
import orjson
from cachetools import LRUCache

from givd.client import errors
from givd.errors import InputError

MAX_CACHED_ANSWERS = 32
EXAMPLE_URL = "http://127.0.0.1:8000"
# What reading a document of another shape raises.
WRONG_SHAPE = (LookupError, TypeError, ValueError, AttributeError)
_PROBLEMS = {404: errors.NotFoundError, 429: errors.UnavailableError, 503: errors.UnavailableError}
# Up to the last @, without parsing: a password may hold an unescaped /, ?, # or @.
_CREDENTIALS = re.compile(r"\A(\w+://)?.*@", re.DOTALL)

T = TypeVar("T")
Reader = Callable[[Any], T]


def without_credentials(url: str) -> str:
    """A URL, valid or not, as a message may show it."""
    return _CREDENTIALS.sub(r"\1", url)


def parse_server_url(text: str) -> httpx.URL | None:
    """None unless the text is an http or https URL with a host."""
    try:
        url = httpx.URL(text)
    except httpx.InvalidURL:
        return None
    return url if url.scheme in ("http", "https") and url.host else None


def problem_detail(response: httpx.Response) -> str:
    """The `detail` of a problem document (RFC 9457), or the reason phrase of a proxy's page."""
    try:
        return str(response.json()["detail"])
    except WRONG_SHAPE:
        return response.reason_phrase


def describe_response(response: httpx.Response) -> str:
    """One sentence naming the request, the status and its cause."""
    detail = " ".join(problem_detail(response).split())
    if response.is_redirect:
        detail = f"moved to {without_credentials(response.headers.get('Location', ''))}"
    request = f"{response.request.method} {response.request.url.path}"
    return f"{request} answered {response.status_code}: {detail.rstrip('.')}."


def retry_after_s(response: httpx.Response) -> float | None:
    """The wait in Retry-After, which holds seconds or a date (RFC 9110, section 10.2.3)."""
    value = response.headers.get("Retry-After", "").strip()
    if value.isdecimal():
        return float(value)
    if date := parsedate_tz(value):
        with suppress(ValueError, OverflowError):
            return max(mktime_tz(date) - time.time(), 0.0)
    return None


class Endpoint:
    """A server's address and the HTTP client that reaches it. `str()` of it has no password."""

    def __init__(self, url: str, http: httpx.Client) -> None:
        parts = httpx.URL(url)
        self._http, self._shown = http, without_credentials(url).rstrip("/")
        # The credentials travel apart from the URL, because httpx logs each request's URL.
        self._url = str(parts.copy_with(userinfo=b"", fragment=None)).rstrip("/")
        self._login = (parts.username, parts.password) if parts.username or parts.password else None

    def __str__(self) -> str:
        return self._shown

    def request(self, method: str, path: str, **options: Any) -> httpx.Response:
        """The response, whatever its status. Raises `httpx.RequestError` if there is none."""
        auth = self._http.auth or self._login
        return self._http.request(method, f"{self._url}{path}", auth=auth, **options)


class Transport:
    """JSON requests that raise the errors of `givd.client.errors`."""

    def __init__(self, url: str, timeout_s: float, http: httpx.Client | None) -> None:
        parts = parse_server_url(url)
        if parts is None or parts.query or parts.fragment:
            raise InputError(f"the server's URL must look like {EXAMPLE_URL}.")
        self._http, self._owns_http = http or httpx.Client(follow_redirects=True), http is None
        self._server, self._timeout_s = Endpoint(url, self._http), timeout_s
        self._cache = LRUCache[str, tuple[str, bytes]](MAX_CACHED_ANSWERS)  # ETag and body
        self._cache_lock = Lock()

    def close(self) -> None:
        if self._owns_http:
            self._http.close()

    def get(self, path: str, query: Mapping[str, Any], read: Reader[T]) -> T:
        """Parameters that are None are left out. An unchanged answer is not sent again."""
        given = httpx.QueryParams({name: v for name, v in query.items() if v is not None})
        target = f"{path}?{given}"
        with self._cache_lock:
            etag, body = self._cache.get(target, ("", b""))
        response = self._send("GET", target, {"If-None-Match": etag} if etag else {})
        if not etag or response.status_code != HTTPStatus.NOT_MODIFIED:
            etag, body = response.headers.get("etag", ""), _body(response)
        if etag:
            with self._cache_lock:
                self._cache[target] = etag, body
        return self._read(body, read)

    def post(self, path: str, document: Mapping[str, Any], read: Reader[T]) -> T:
        headers = {"Content-Type": "application/json"}
        return self._read(_body(self._send("POST", path, headers, orjson.dumps(document))), read)

    def _send(
        self, method: str, target: str, headers: dict[str, str], content: bytes | None = None
    ) -> httpx.Response:
        try:
            return self._server.request(
                method, target, headers=headers, content=content, timeout=self._timeout_s
            )
        except httpx.TimeoutException as error:
            cause = f"{self._server} did not answer within {self._timeout_s:g} s."
            raise errors.TimedOutError(cause) from error
        except httpx.RequestError as error:
            raise errors.UnreachableError(f"cannot reach {self._server}: {error}") from error

    def _read(self, body: bytes, read: Reader[T]) -> T:
        try:
            return read(orjson.loads(body))
        except WRONG_SHAPE as error:
            cause = f"{self._server} did not answer as a givd server does: {error}"
            raise errors.BadAnswerError(cause) from error


def _body(response: httpx.Response) -> bytes:
    if response.is_success:
        return response.content
    status = response.status_code
    kind = errors.RefusedError if response.is_client_error else errors.ProblemError
    raise _PROBLEMS.get(status, kind)(status, problem_detail(response), retry_after_s(response))
