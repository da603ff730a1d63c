"""Assembles the HTTP API around an open service."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import asynccontextmanager
from functools import partial

from fastapi import Depends, FastAPI
from fastapi.middleware.cors import CORSMiddleware

from givd.api.cache.products import BoundedCache, ProductCache
from givd.api.cache.shortcut import Shortcut
from givd.api.context import THEN_REFRESH
from givd.api.event_stream import Subscribers
from givd.api.limits.guard import add_guards
from givd.api.metrics import latency_histogram
from givd.api.middleware import HeadAsGet, Observe
from givd.api.problems import OPENAPI_RESPONSES, add_problem_handlers
from givd.api.query import read_query
from givd.api.routes import (
    admin,
    alerts,
    console,
    console_page,
    control,
    corrections,
    events,
    exports,
    health,
    network,
    observations,
    priors,
    removal,
    station_tec,
    status,
)
from givd.api.routes.docs import add_docs_page
from givd.installs import version
from givd.service.app import Service
from givd.service.current import CurrentFits

SIMULATED_HEADER = "X-Givd-Simulated"
DESCRIPTION = """Ionospheric corrections from a network of reference stations.
Reads are public; stations and the operator send a bearer token.
Times are ISO 8601 UTC. Not certified for safety-of-life use."""


def create_app(service: Service) -> FastAPI:
    simulated = service.settings.simulated
    app = FastAPI(
        title="givd (simulated data)" if simulated else "givd",
        version=version(),
        description=DESCRIPTION,
        responses=OPENAPI_RESPONSES,
        openapi_url=None,  # `add_docs_page` serves it, off the event loop
        docs_url=None,
        redoc_url=None,
        lifespan=_follow_fits,
        dependencies=[Depends(read_query)],
    )
    app.state.service, app.state.latency = service, latency_histogram()
    _add_caches(app, service)
    for routes in (corrections, events, exports, observations, network, station_tec, alerts):
        app.include_router(routes.router)
    for routes in (admin, control):
        app.include_router(routes.router, dependencies=[THEN_REFRESH])
    app.include_router(priors.router)
    app.include_router(removal.router)
    app.include_router(health.router)
    app.include_router(status.router)
    app.include_router(console.router)
    app.include_router(console_page.router)
    add_docs_page(app)
    add_problem_handlers(app)
    headers = {"X-Content-Type-Options": "nosniff"}
    if simulated:
        headers[SIMULATED_HEADER] = "true"
    add_guards(app, service.settings)
    # Reads are public and no cookie grants anything, so a web map on any site may fetch them.
    app.add_middleware(
        CORSMiddleware,
        allow_origins=["*"],
        allow_methods=["GET", "POST"],
        allow_headers=["If-None-Match"],
        expose_headers=["Content-Disposition", "ETag", "Retry-After", SIMULATED_HEADER],
    )
    app.add_middleware(Observe, latency=app.state.latency, headers=headers)
    app.add_middleware(HeadAsGet)
    return app


def _add_caches(app: FastAPI, service: Service) -> None:
    """Call it before adding middleware, which must all stand outside the shortcut."""
    app.state.current = current = CurrentFits(service)
    app.state.products = products = ProductCache(service, current)
    app.state.subscribers = Subscribers(service, current)
    app.state.maps = BoundedCache(console.CACHED_MAP_BYTES)
    app.state.file_semaphore = asyncio.Semaphore(exports.FILES_AT_ONCE)
    app.add_middleware(Shortcut, service=service, current=current, products=products)


@asynccontextmanager
async def _follow_fits(app: FastAPI) -> AsyncIterator[None]:
    current, subscribers = app.state.current, app.state.subscribers
    loop = asyncio.get_running_loop()
    current.on_change = partial(loop.call_soon_threadsafe, subscribers.announce)
    with current:
        heartbeats = asyncio.create_task(subscribers.keep_alive())
        try:
            yield
        finally:
            heartbeats.cancel()
