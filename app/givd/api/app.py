"""Assembles the HTTP API around an open service."""

from importlib.metadata import version

from fastapi import FastAPI
from fastapi.middleware.cors import CORSMiddleware

from givd.api.docs_page import add_docs_page
from givd.api.metrics import latency_histogram
from givd.api.middleware import HeadAsGet, LimitBody, Observe
from givd.api.problems import OPENAPI_RESPONSES, add_problem_handlers
from givd.api.routes import (
    admin,
    alerts,
    console,
    console_page,
    corrections,
    exports,
    health,
    network,
    observations,
    station_tec,
)
from givd.service.app import Service

SIMULATED_HEADER = "X-Givd-Simulated"
DESCRIPTION = """Ionospheric corrections from a network of reference stations.
Reads are public; stations and the operator send a bearer token.
Times are ISO 8601 UTC. Not certified for safety-of-life use."""


def create_app(service: Service) -> FastAPI:
    simulated = service.settings.simulated
    app = FastAPI(
        title="givd (simulated data)" if simulated else "givd",
        version=version("givd"),
        description=DESCRIPTION,
        responses=OPENAPI_RESPONSES,
        docs_url=None,
        redoc_url=None,
    )
    app.state.service, app.state.latency = service, latency_histogram()
    for routes in (corrections, exports, observations, network, station_tec, alerts, admin, health):
        app.include_router(routes.router)
    app.include_router(console.router)
    app.include_router(console_page.router)
    add_docs_page(app)
    add_problem_handlers(app)
    headers = {"X-Content-Type-Options": "nosniff"}
    if simulated:
        headers[SIMULATED_HEADER] = "true"
    app.add_middleware(LimitBody)
    # Reads are public and no cookie grants anything, so a web map on any site may fetch them.
    app.add_middleware(
        CORSMiddleware,
        allow_origins=["*"],
        allow_methods=["GET", "POST"],
        allow_headers=["If-None-Match"],
        expose_headers=["Content-Disposition", "ETag", SIMULATED_HEADER],
    )
    app.add_middleware(Observe, latency=app.state.latency, headers=headers)
    app.add_middleware(HeadAsGet)
    return app
