"""A token bucket for each client, in each process."""

import ipaddress
import math
import time
from functools import lru_cache

from cachetools import LRUCache
from starlette.types import ASGIApp, Receive, Scope, Send

from givd.api.problems import problem

BURST_S = 20  # a full bucket holds this many seconds' worth of requests
MAX_CLIENTS = 100_000
HEALTH_PATHS = frozenset({"/healthz", "/readyz"})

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
        self.app, self.buckets = app, Buckets(rate_per_s)
        self.detail = f"too many requests; each client may make {rate_per_s:g} a second."

    async def __call__(self, scope: Scope, receive: Receive, send: Send) -> None:
        app = self.app
        if scope["type"] == "http" and scope["path"] not in HEALTH_PATHS:
            host, _ = scope.get("client") or ("", 0)
            if wait_s := self.buckets.take(client_of(host), time.monotonic()):
                app = problem(429, self.detail, {"Retry-After": str(math.ceil(wait_s))})
        await app(scope, receive, send)
