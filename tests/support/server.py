"""The API behind a real uvicorn on a free loopback port."""

import os
import threading
import time
from collections.abc import Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from unittest import mock

import httpx
import pytest
from prometheus_client.parser import text_string_to_metric_families

from givd.runtime.server import http_server, listen
from givd.service.app import Service
from givd.service.scheduling.worker import Worker
from givd.service.settings import Settings

ADMIN_TOKEN = "test-admin-token"
SLOT_S = 1_711_000_800  # 2024-03-21T06:00:00Z, a slot of every model


def bearer(token):
    return {"Authorization": f"Bearer {token}"}


def metric(server, name, **labels):
    families = text_string_to_metric_families(server.client.get("/metrics").text)
    samples = [sample for family in families for sample in family.samples]
    (value,) = [s.value for s in samples if s.name == name and s.labels == labels]
    return value


@dataclass
class Server:
    url: str
    admin_token: str
    client: httpx.Client  # sends no token
    admin: httpx.Client
    service: Service

    def register(self, station, site):
        """Register a new station, and return its token."""
        answer = self.admin.put(f"/v1/admin/stations/{station}", json=asdict(site))
        return answer.raise_for_status().json()["token"]


@contextmanager
def running_server(settings_or_env, *, clock=time.time, with_worker=False):
    """Serve with `Settings`, or with a mapping of `GIVD_*` variables."""
    settings = settings_or_env
    if isinstance(settings, Mapping):
        variables = {name: str(value) for name, value in settings.items()}
        with mock.patch.dict(os.environ, {"GIVD_ADMIN_TOKEN": ADMIN_TOKEN} | variables):
            settings = Settings.load()
    with ExitStack() as stack:
        service = stack.enter_context(Service.open(settings, clock))
        listener = stack.enter_context(listen("127.0.0.1", 0))
        url, token = f"http://127.0.0.1:{listener.getsockname()[1]}", service.admin_token.value
        uvicorn = http_server(service)
        thread = threading.Thread(target=uvicorn.run, args=([listener],), daemon=True)
        thread.start()
        stack.callback(thread.join)
        stack.callback(setattr, uvicorn, "should_exit", True)
        if with_worker:
            stack.enter_context(Worker(service))
        client, admin = (
            stack.enter_context(
                # Plain HTTP: loading the certificate store would only cost time.
                httpx.Client(base_url=url, headers=h, timeout=60, trust_env=False, verify=False)
            )
            for h in ({}, bearer(token))
        )
        client.get("/healthz").raise_for_status()
        yield Server(url, token, client, admin, service)


@pytest.fixture
def server(database_url):
    """An empty server with no scheduler; `catch_up(server.service)` runs the fits that are due."""
    with running_server({"GIVD_DATABASE_URL": database_url, "GIVD_RATE_LIMIT": 0}) as running:
        yield running
