"""JSON over HTTP, with time-outs, conditional requests and typed errors."""

from collections.abc import Callable, Mapping
from http import HTTPStatus
from threading import Lock
from typing import Any, TypeVar

import httpx
import orjson

from givd.client import errors
from givd.errors import InputError

HELD_ANSWERS = 32
_PROBLEMS = {404: errors.NotFoundError, 429: errors.UnavailableError, 503: errors.UnavailableError}
# What reading a document of another shape raises.
WRONG_SHAPE = (LookupError, TypeError, ValueError, AttributeError)

T = TypeVar("T")
Reader = Callable[[Any], T]


class Transport:
    def __init__(self, url: str, timeout_s: float, http: httpx.Client | None) -> None:
        self._url, self._timeout_s = _checked(url), timeout_s
        self._http, self._owns_http = http or httpx.Client(follow_redirects=True), http is None
        self._held: dict[str, tuple[str, bytes]] = {}  # ETag and body, the last used last
        self._held_lock = Lock()

    def close(self) -> None:
        if self._owns_http:
            self._http.close()

    def get(self, path: str, query: Mapping[str, Any], read: Reader[T]) -> T:
        """Parameters that are None are left out. An unchanged answer is not sent again."""
        given = httpx.QueryParams({name: v for name, v in query.items() if v is not None})
        target = f"{path}?{given}"
        held = self._held.get(target)
        answer = self._send("GET", target, {"If-None-Match": held[0]} if held else {})
        if not held or answer.status_code != HTTPStatus.NOT_MODIFIED:
            held = answer.headers.get("etag", ""), _body(answer)
        if held[0]:
            self._hold(target, held)
        return self._read(held[1], read)

    def post(self, path: str, document: Mapping[str, Any], read: Reader[T]) -> T:
        headers = {"Content-Type": "application/json"}
        return self._read(_body(self._send("POST", path, headers, orjson.dumps(document))), read)

    def _hold(self, target: str, held: tuple[str, bytes]) -> None:
        with self._held_lock:
            self._held.pop(target, None)
            self._held[target] = held
            if len(self._held) > HELD_ANSWERS:
                del self._held[next(iter(self._held))]

    def _send(
        self, method: str, target: str, headers: dict[str, str], content: bytes | None = None
    ) -> httpx.Response:
        try:
            return self._http.request(
                method,
                f"{self._url}{target}",
                headers=headers,
                content=content,
                timeout=self._timeout_s,
            )
        except httpx.TimeoutException as error:
            cause = f"{self._shown} did not answer within {self._timeout_s:g} s."
            raise errors.TimedOutError(cause) from error
        except httpx.RequestError as error:
            raise errors.UnreachableError(f"cannot reach {self._shown}: {error}") from error

    def _read(self, body: bytes, read: Reader[T]) -> T:
        try:
            return read(orjson.loads(body))
        except WRONG_SHAPE as error:
            cause = f"{self._shown} did not answer as a givd server does: {error}"
            raise errors.BadAnswerError(cause) from error

    @property
    def _shown(self) -> str:
        """Without the password that a URL may hold."""
        return str(httpx.URL(self._url).copy_with(userinfo=b""))


def _checked(url: str) -> str:
    try:
        parts = httpx.URL(url)
    except httpx.InvalidURL:
        parts = httpx.URL()
    if parts.scheme not in ("http", "https") or not parts.host or parts.query or parts.fragment:
        raise InputError("the server's URL must look like http://127.0.0.1:8000.")
    return url.rstrip("/")


def _body(answer: httpx.Response) -> bytes:
    if answer.is_success:
        return answer.content
    try:
        detail = str(answer.json()["detail"])
    except WRONG_SHAPE:  # a proxy's own page
        detail = answer.reason_phrase
    kind = errors.RefusedError if answer.is_client_error else errors.ProblemError
    wait = answer.headers.get("retry-after", "")
    retry_after_s = float(wait) if wait.isdecimal() else None
    raise _PROBLEMS.get(answer.status_code, kind)(answer.status_code, detail, retry_after_s)
