"""The station's side of the HTTP interface."""

import gzip
import random
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, fields
from http import HTTPStatus
from typing import Any, Self

import httpx

from givd.client.transport import (
    EXAMPLE_URL,
    WRONG_SHAPE,
    Endpoint,
    describe_response,
    parse_server_url,
    retry_after_s,
    without_credentials,
)
from givd.errors import GivdError, InputError
from givd.formats.tables.observations import write_csv
from givd.gnss.biases import Biases, ReceiverBias, SatelliteBias
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations

TOKEN_VARIABLE = "GIVD_STATION_TOKEN"
RETRY_WAITS_S = (1.0, 2.0, 4.0, 8.0)
MAX_BACKOFF_S = 60.0
MAX_RETRY_AFTER_S = 3600.0
_TIMEOUT = httpx.Timeout(120.0, connect=10.0)
_SHORT_TIMEOUT_S = 15.0
_TRANSIENT_STATUSES = (408, 429, 500, 502, 503, 504)
_REFUSING_STATUSES = (400, 413, 415, 422)  # the fault is in this batch, and the next may pass
_MAX_REJECTIONS_NAMED = 5


class UplinkError(GivdError):
    """The server could not be reached, or refused."""

    def __init__(self, message: str, asked_wait_s: float = 0.0) -> None:
        super().__init__(message)
        self.asked_wait_s = asked_wait_s


class NotRegisteredError(UplinkError):
    """The server knows no such station."""


class BatchRefusedError(UplinkError):
    """The server will not take what was sent."""


@dataclass(frozen=True)
class BatchReceipt:
    """The server's answer to one batch."""

    accepted: int
    duplicates: int
    rejected_count: int
    rejected: list[str]  # the first few rows, each with its reason
    unfitted_days: tuple[str, ...] = ()  # stored, but too old for the server's schedule

    def __add__(self, other: "BatchReceipt") -> "BatchReceipt":
        return BatchReceipt(*(getattr(self, f.name) + getattr(other, f.name) for f in fields(self)))


def backoff_s(failures: int) -> float:
    """About 1, 2, 4 … s after 0, 1, 2 … earlier failures."""
    return _jittered(min(2.0 ** min(failures, 30), MAX_BACKOFF_S))


def _jittered(wait_s: float) -> float:
    """Randomised, so that a network's stations do not all retry at the same instant."""
    return wait_s * random.uniform(0.5, 1.0)


class Uplink:
    """Every request is safe to repeat, so each is retried after a transient failure."""

    token_variable = TOKEN_VARIABLE

    def __init__(
        self,
        url: str,
        token: str,
        *,
        on_retry: Callable[[str], None] | None = None,
        waits_s: Sequence[float] = RETRY_WAITS_S,
    ) -> None:
        token = token.strip()
        if not (token and token.isascii() and token.isprintable()):
            raise InputError(f"set {TOKEN_VARIABLE} to the token shown when the station was added.")
        if (parts := parse_server_url(url)) is None:
            shown = without_credentials(url)
            raise InputError(f"server {shown!r} is not an address such as {EXAMPLE_URL}.")
        self._http = httpx.Client(timeout=_TIMEOUT)
        self._server = Endpoint(url, self._http)
        # A request has one Authorization header, so the token goes in place of a login.
        self._intake = Endpoint(str(parts.copy_with(userinfo=b"")), self._http)
        self._token, self._on_retry, self._waits_s = token, on_retry, waits_s

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._http.close()

    def site(self, station: str) -> Site:
        """The registered position."""
        response = self._request("GET", f"/v1/stations/{station}", timeout=_SHORT_TIMEOUT_S)
        if response.status_code == HTTPStatus.NOT_FOUND:
            raise NotRegisteredError(self._describe(response))
        with self._json_body(response) as body:
            return Site(body["latitude_deg"], body["longitude_deg"], body["height_m"])

    def biases(self) -> Biases | None:
        """The newest estimates, the layered model's if it is offered; None while there are none."""
        unavailable = HTTPStatus.SERVICE_UNAVAILABLE
        response = self._request("GET", "/v1/biases?model=layered", no_retry=unavailable)
        if response.status_code in (*_REFUSING_STATUSES, HTTPStatus.NOT_FOUND):
            response = self._request("GET", "/v1/biases", no_retry=unavailable)
        if response.status_code == unavailable:
            return None
        with self._json_body(response) as body:
            return Biases(
                tuple(_build(SatelliteBias, entry) for entry in body["satellites"]),
                tuple(_build(ReceiverBias, entry) for entry in body["receivers"]),
            )

    def send(self, observations: Observations) -> BatchReceipt:
        return self.send_table(write_csv(observations))

    def send_table(self, table: bytes) -> BatchReceipt:
        """A table too large for the server, or for a proxy before it, goes in halves."""
        headers = {
            "Authorization": f"Bearer {self._token}",
            "Content-Type": "text/csv",
            "Content-Encoding": "gzip",
        }
        content = gzip.compress(table, compresslevel=5)
        response = self._request("POST", "/v1/observations", headers=headers, content=content)
        lines = table.splitlines(keepends=True)
        if response.status_code == HTTPStatus.REQUEST_ENTITY_TOO_LARGE and len(lines) > 2:
            half = (len(lines) + 1) // 2
            first = self.send_table(b"".join(lines[:half]))
            return first + self.send_table(b"".join(lines[:1] + lines[half:]))
        with self._json_body(response) as body:
            rejected = [
                f"{_name_row(lines[entry['row']])} rejected: {entry['reason']}"
                for entry in body["rejected"][:_MAX_REJECTIONS_NAMED]
            ]
            days = tuple(map(str, body.get("unfitted_days", ())))
            return BatchReceipt(
                body["accepted"], body["duplicates"], body["rejected_count"], rejected, days
            )

    def _request(self, method: str, path: str, no_retry: int = 0, **options: Any) -> httpx.Response:
        waits_s = iter(self._waits_s)
        server = self._intake if "Authorization" in options.get("headers", ()) else self._server
        while True:
            wait_s = next(map(_jittered, waits_s), None)
            try:
                response = server.request(method, path, **options)
            except httpx.RequestError as error:
                failure = f"cannot reach {self._server} ({str(error) or type(error).__name__})."
                if wait_s is None:
                    raise UplinkError(failure) from None
            else:
                status = response.status_code
                if wait_s is None or status == no_retry or status not in _TRANSIENT_STATUSES:
                    return response
                failure, wait_s = self._describe(response), max(wait_s, _asked_wait_s(response))
            if self._on_retry:
                self._on_retry(f"{failure} Trying again in {wait_s:.0f} s.")
            time.sleep(wait_s)

    def _describe(self, response: httpx.Response) -> str:
        hint = f" Check {self.token_variable}." if response.status_code in (401, 403) else ""
        if response.headers.get("WWW-Authenticate", "").lower().startswith("basic"):
            hint = " A proxy wants user:password@ in --server."
            if response.request.method == "POST":
                hint = " A proxy wants a login in place of the token. It must let this route pass."
        return describe_response(response) + hint

    def _refusal(self, response: httpx.Response) -> UplinkError:
        kind = BatchRefusedError if response.status_code in _REFUSING_STATUSES else UplinkError
        return kind(self._describe(response), _asked_wait_s(response))

    @contextmanager
    def _json_body(self, response: httpx.Response) -> Iterator[Any]:
        if not response.is_success:
            raise self._refusal(response)
        try:
            yield response.json()
        except WRONG_SHAPE:
            raise UplinkError(f"{self._server} does not answer as a givd server does.") from None


def _build(record: Any, entry: dict[str, Any]) -> Any:
    """Members that a newer server has added are ignored."""
    return record(**{key.name: entry[key.name] for key in fields(record) if key.name in entry})


def _asked_wait_s(response: httpx.Response) -> float:
    return min(retry_after_s(response) or 0.0, MAX_RETRY_AFTER_S)


def _name_row(line: bytes) -> str:
    station, time_text, satellite = line.decode().split(",")[:3]
    return f"{station} {satellite} at {time_text}"
