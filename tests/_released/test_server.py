import asyncio
from importlib import import_module

import pytest
from fastapi import FastAPI, HTTPException
from fastapi.testclient import TestClient

from givd.gnss.geometry import Site
from tests.support.batches import as_table, batch_at
from tests.support.server import bearer
from tests.support.service import hour, open_service


@pytest.fixture
def service(database_url):
    with open_service(database_url, hour(1), admin_token="operator") as service:
        for name in ("BANG", "DELH"):
            service.stations.put(name, Site(13, 77))
        yield service


def test_none_or_no_sender_is_still_the_operator(service):
    ingest = import_module("givd.service.ingest").ingest
    tables = [as_table(batch_at([t, t], station=["DELH", "BANG"])) for t in (0, 60, 120, 180)]
    assert service.ingest(tables[0]).accepted == 2
    assert service.ingest(tables[1], None).accepted == 2
    assert ingest(service.database, tables[2], None, hour(1), service.settings).accepted == 2
    assert ingest(service.database, tables[3], "BANG", hour(1), service.settings).accepted == 1


def test_a_route_of_ones_own_still_gets_none_for_the_operator(service):
    context, app = import_module("givd.api.context"), FastAPI()
    app.state.service = service

    @app.get("/")
    def who(caller: context.Caller):
        return caller and caller.id

    tokens = "operator", service.stations.rotate_token("BANG")
    assert [TestClient(app).get("/", headers=bearer(t)).json() for t in tokens] == [None, "BANG"]
    asyncio.run(context.require_operator(None))
    with pytest.raises(HTTPException, match="admin token"):
        asyncio.run(context.require_operator(service.stations.get("BANG")))
