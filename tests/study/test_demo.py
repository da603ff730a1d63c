import pytest

from givd.errors import GivdError
from givd.gnss.timescales import DAY_S, HOUR_S, calendar_s, parse_time_s
from givd.service.scheduling.runner import run_next
from givd.service.scheduling.worker import catch_up
from givd.service.settings import Settings
from givd.study import demo
from givd.study.demo import Feed, local_url
from tests.support.server import running_server
from tests.support.service import Clock

START_S = calendar_s(2024, 3, 21, 5, 57, 10)


def test_the_feed_stays_live_and_recovers_after_days(database_url, monkeypatch):
    monkeypatch.setattr(demo, "BACKFILL_S", 2 * HOUR_S)
    monkeypatch.setenv("GIVD_MODELS", "ashf")
    clock = Clock(START_S)
    with running_server(
        Settings(simulated=True, database_url=database_url, admin_token="token"), clock=clock
    ) as server:
        feed = Feed(server.admin, server.service.settings.models)

        def newest_row_and_grid_at(now_s):
            clock.now_s = now_s
            feed.advance(now_s)
            catch_up(server.service)
            assert not feed.has_grid_since(now_s + 1)
            row = server.client.get("/v1/stations/BANG").json()["last_observation"]
            grid = server.client.get("/v1/grid?model=ashf").json()["issued_at"]
            return parse_time_s(row) - START_S, parse_time_s(grid) - START_S

        assert newest_row_and_grid_at(START_S) == (-130, 0)
        assert newest_row_and_grid_at(START_S + 240) == (230, 170)  # the 06:00 slot
        assert newest_row_and_grid_at(START_S + 3 * DAY_S) == (3 * DAY_S - 130, 3 * DAY_S)


def test_the_bubbles_demo_has_depletions_in_its_first_fit(database_url, monkeypatch):
    monkeypatch.setattr(demo, "BACKFILL_S", 2 * HOUR_S)
    settings = Settings(simulated=True, database_url=database_url, admin_token="token")
    with running_server(settings, clock=Clock(START_S)) as server:
        Feed(server.admin, ("shf", "nowcast"), bubbles=True).advance(START_S)
        while run_next(server.service):
            pass
        alerts = server.client.get("/v1/alerts?kind=depletion").json()["alerts"]
    assert max(alert["depth_m"] for alert in alerts) > 4


def test_the_bubbles_demo_keeps_its_data_apart():
    assert demo.demo_settings(bubbles=True).data_dir != demo.demo_settings().data_dir


def test_a_server_of_real_data_is_not_fed(database_url):
    with running_server({"GIVD_DATABASE_URL": database_url}) as server:
        with pytest.raises(GivdError, match="not a demo"):
            Feed(server.admin, ()).advance(START_S)
        assert server.service.stations.list() == []


@pytest.mark.parametrize(
    ("host", "url"),
    [("0.0.0.0", "http://127.0.0.1:80"), ("::", "http://[::1]:80"), ("box", "http://box:80")],
)
def test_a_wildcard_address_is_reached_on_loopback(host, url):
    assert local_url(host, 80) == url
