"""Installs the limits: on bodies and rates in the application, on connections in uvicorn."""

from typing import Any

from fastapi import FastAPI

from givd.api.limits.body import LimitBody
from givd.api.limits.connections import KEEP_ALIVE_S, guarded_protocol
from givd.api.limits.rate import LimitRate
from givd.service.settings import Settings


def add_guards(app: FastAPI, settings: Settings) -> None:
    """Call it before adding other middleware, so that refusals are timed and get CORS headers."""
    app.add_middleware(LimitBody)
    if settings.rate_limit:
        app.add_middleware(LimitRate, rate_per_s=settings.rate_limit)


def uvicorn_options(settings: Settings) -> dict[str, Any]:
    return {
        "http": guarded_protocol(settings.max_connections),
        "ws": "none",
        "forwarded_allow_ips": settings.trusted_proxies,
        "timeout_keep_alive": KEEP_ALIVE_S,
    }
