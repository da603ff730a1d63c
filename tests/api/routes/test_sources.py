from tests.support.server import SLOT_S
from tests.support.service import Clock

PATH = "/v1/admin/sources"
IISC = {
    "name": "IISC",
    "address": "ntrip://user:p@ss@caster.example/IISC",
    "state": "failing",
    "detail": "answered \0",
    "newest_data_at": "2024-03-21T05:00:00Z",
}


def test_reports_are_kept_without_logins_until_an_hour_unreported(server):
    server.service.sources._clock = clock = Clock(SLOT_S)
    assert server.client.put(PATH, json={"sources": [IISC]}).status_code == 401
    assert server.admin.put(PATH, json={"sources": [IISC | {"state": "x"}]}).status_code == 422
    server.admin.put(PATH, json={"sources": [IISC, IISC]}).raise_for_status()
    shown = {"address": "ntrip://caster.example/IISC", "detail": "answered \ufffd"}
    assert server.admin.get(PATH).json()["sources"] == [
        IISC | shown | {"reported_at": "2024-03-21T06:00:00Z"}
    ]
    other = {"name": "DRDN", "address": "/data", "state": "ok", "newest_data_at": None}
    for names in (["DRDN", "IISC"], ["DRDN"]):
        clock.now_s += 2000
        server.admin.put(PATH, json={"sources": [other]}).raise_for_status()
        assert [source.name for source in server.service.sources.list()] == names
