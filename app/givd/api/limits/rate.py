"""Two token buckets for each client, in each process: one of requests, and one of work."""

import ipaddress
import math
import time
from functools import lru_cache

from cachetools import LRUCache
from starlette.types import ASGIApp, Message, Receive, Scope, Send

from givd.api.problems import problem

BURST_S = 20  # a full bucket holds this many seconds' worth of requests
MAX_CLIENTS = 100_000
HEALTH_PATHS = frozenset({"/healthz", "/readyz"})
# The time that the server spends on a client's public requests, beyond a little for each.
FREE_WORK_S, WORK_BURST_S, WORK_SHARE = 0.1, 60.0, 0.25
GUARDED_PATHS = ("/v1/admin/", "/v1/observations")  # without a token, they do no work

_MAX_ADDRESS_LENGTH = 64


class Buckets:
    """Each bucket is kept as one number: the time at which it will be full again."""

    def __init__(self, rate_per_s: float, max_clients: int = MAX_CLIENTS) -> None:
        self._refill_s = 1 / rate_per_s
        self._burst_s = max(BURST_S, self._refill_s)
        self._full_at_s = LRUCache[str, float](max_clients)

    def take(self, client: str, now_s: float) -> float:
        """Takes a token and gives 0, or else gives the seconds until there is one."""
        until_full_s = max(self._full_at_s.get(client, now_s) - now_s, 0)
        wait_s = max(round(until_full_s + self._refill_s - self._burst_s, 6), 0)
        self._full_at_s[client] = now_s + until_full_s + (0 if wait_s else self._refill_s)
        return wait_s


class WorkBudgets:
    """A request's cost is known only afterwards, so a budget can be overdrawn once."""

    def __init__(self, max_clients: int = MAX_CLIENTS) -> None:
        self._repaid_at_s = LRUCache[str, float](max_clients)

    def wait_s(self, client: str, now_s: float) -> float:
        """Until the client has any budget again."""
        return max(self._repaid_at_s.get(client, now_s) - now_s - WORK_BURST_S / WORK_SHARE, 0)

    def charge(self, client: str, work_s: float, now_s: float) -> None:
        if work_s > FREE_WORK_S:
            from_s = max(self._repaid_at_s.get(client, now_s), now_s)
            self._repaid_at_s[client] = from_s + (work_s - FREE_WORK_S) / WORK_SHARE


def client_of(host: str) -> str:
    """An IPv4 address, or an IPv6 one's /64, all of which one subscriber can use."""
    host = host[:_MAX_ADDRESS_LENGTH]
    return _ipv6_client(host) if ":" in host else host


@lru_cache(4096)
def _ipv6_client(host: str) -> str:
    try:
        address = ipaddress.IPv6Address(host)
    except ValueError:
        return host
    return str(address.ipv4_mapped or ipaddress.IPv6Network((int(address), 64), strict=False))


class LimitRate:
    """Behind a trusted proxy, uvicorn has already taken the client from X-Forwarded-For."""

    def __init__(self, app: ASGIApp, rate_per_s: float) -> None:
        self.app, self.buckets, self.budgets = app, Buckets(rate_per_s), WorkBudgets()
        self.detail = f"too many requests; each client may make {rate_per_s:g} a second."

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        if scope["type"] != "http" or scope["path"] in HEALTH_PATHS:
            return await self.app(scope, receive, send)
        host, _ = scope.get("client") or ("", 0)
        client, now_s = client_of(host), time.monotonic()
        if wait_s := self.buckets.take(client, now_s):
            return await _refusal(self.detail, wait_s)(scope, receive, send)
        if scope["path"].startswith(GUARDED_PATHS):
            return await self.app(scope, receive, send)
        if wait_s := self.budgets.wait_s(client, now_s):
            detail = f"too much work; each client may use {WORK_SHARE:g} s of it a second."
            return await _refusal(detail, wait_s)(scope, receive, send)
        return await self._serve_and_charge(client, scope, receive, send)

    async def _serve_and_charge(
        self, client: str, scope: Scope, receive: Receive, send: Send
    ) -> None:
        """Work runs from the end of the request to the start of the answer: no slow link counts."""
        since_s = time.monotonic()

        async def timed_receive() -> Message:
            nonlocal since_s
            message = await receive()
            if message.get("body"):
                since_s = time.monotonic()
            return message

        async def timed_send(message: Message) -> None:
            if message["type"] == "http.response.start":
                now_s = time.monotonic()
                self.budgets.charge(client, now_s - since_s, now_s)
            await send(message)

        await self.app(scope, timed_receive, timed_send)


def _refusal(detail: str, wait_s: float) -> ASGIApp:
    return problem(429, detail, {"Retry-After": str(math.ceil(wait_s))})
