import csv
import io
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest

from givd.formats.tables.observations import Table
from givd.gnss.geometry import Site
from givd.gnss.timescales import DAY_S, HOUR_S, calendar_s, format_time
from givd.service.scheduling.replay import replay
from givd.service.scheduling.worker import Worker, catch_up
from givd.store.database import run
from givd.tec.statistics.views import VIEWS, Question, from_rows
from tests.support.fits import MORNING_S, SIMULATOR, simulated_rows
from tests.support.server import running_server
from tests.support.statistics import JUNE_S, track

SPAN = {"start": "2023-06-01T00:00:00Z", "end": "2023-06-03T00:00:00Z"}


@pytest.fixture
def station(server):
    server.register("DEHR", Site(30.26, 77.99))
    return server


def store(service, rows):
    result = service.ingest(Table(observations=rows, rows=np.arange(len(rows)), rejected=[]))
    assert not result.rejected


def curves(server, name="DEHR", **query):
    answer = server.client.get(f"/v1/stations/{name}/tec", params=SPAN | query)
    assert answer.status_code == 200, answer.text
    return answer.json()["series"]


def hourly_tecu(server):
    (curve, _) = curves(server, view="monthly", zone="UTC")
    return dict(zip(curve["local_hour"], curve["vtec_tecu"]))


def test_a_span_with_too_many_rows_is_refused(server, monkeypatch):
    for name, site in SIMULATOR.sites.items():
        server.register(name, site)
    store(server.service, rows := simulated_rows())
    count = int(np.count_nonzero(rows.station == name))
    for limit, view, status in (count, "sky", 200), (count - 1, "sky", 413), (0, "monthly", 200):
        monkeypatch.setattr("givd.service.station_tec.MAX_SERVED_ROWS", limit)
        query = {"end": format_time(MORNING_S + 1), "view": view}
        assert server.client.get(f"/v1/stations/{name}/tec", params=query).status_code == status


def drop_day(server, day):
    with server.service.database.transaction() as connection:
        run(connection, f"DROP TABLE observations_{day}")


def test_series_is_the_last_day_by_default(station):
    now_s = station.service.clock() // 600 * 600
    store(station.service, track(now_s - 25 * HOUR_S, 1800, 50))
    store(station.service, track(now_s - 1200, 1200, 20))
    document = station.client.get("/v1/stations/dehr/tec").json()
    assert document["station"] == "DEHR"
    assert document["series"] == [
        {
            "satellite": "I02",
            "raw": False,
            "time": [format_time(now_s - 900), format_time(now_s - 300)],
            "vtec_tecu": [20, 20],
            "stec_tecu": [20, 20],
            "azimuth_deg": [180, 180],
            "elevation_deg": [90, 90],
        }
    ]


def test_every_view_gives_what_the_files_give_as_json_and_csv(station):
    rows = track(JUNE_S + 7, 3 * HOUR_S, 0, step_s=20)
    ramp = np.linspace(0, 1, len(rows))
    rows = replace(
        rows,
        stec_tecu=40 + 9 * np.sin(50 * ramp),
        elevation_deg=5 + 70 * ramp,
        azimuth_deg=(340 + 50 * ramp) % 360,
    )
    for view in VIEWS:
        assert curves(station, view=view) == []
    store(station.service, rows)
    station.service.station_tec.roll_up()
    for view in VIEWS:
        expected = from_rows(rows, None, Question(view))
        for got, wanted in zip(curves(station, view=view), expected.curves(), strict=True):
            assert got == {name: pytest.approx(each, abs=2e-4) for name, each in wanted.items()}
        answer = station.client.get(
            "/v1/stations/DEHR/tec", params=SPAN | {"view": view}, headers={"Accept": "text/csv"}
        )
        table = list(csv.DictReader(io.StringIO(answer.text)))
        assert len(table) == len(expected.table) > 0
        assert list(table[0]) == ["station", *expected.table.columns, "simulated"]


def test_bad_questions_are_refused_with_their_cause(station):
    for query, status, cause in [
        ({"end": "2023-06-09T00:00:00Z"}, 413, "at most 7 days"),
        ({"view": "seasons", "end": "2026-01-01"}, 413, "at most 732 days"),
        ({"end": "2023-05-01"}, 422, "not after the start"),
        ({"step_s": 7}, 422, "600, 900, 1800, 3600"),
        ({"cutoff_s": -1}, 422, "cut-off"),
        ({"zone": "Mars/Olympus"}, 422, "not a time zone"),
        ({"satellites": "PRN2"}, 422, "not a satellite"),
        ({"view": "weekly"}, 422, "monthly"),
    ]:
        answer = station.client.get("/v1/stations/DEHR/tec", params=SPAN | query)
        assert (answer.status_code, cause in answer.json()["detail"]) == (status, True), query
    assert station.client.get("/v1/stations/NONE/tec").status_code == 404


def test_means_follow_late_rows_and_ignore_repeated_ones(station):
    roll_up = station.service.station_tec.roll_up
    store(station.service, track(JUNE_S + 60, 180, 10))
    assert roll_up() == 1
    store(station.service, track(JUNE_S + 60, 180, 99))
    assert (roll_up(), hourly_tecu(station)) == (0, {0: 10})
    store(station.service, track(JUNE_S, 60, 30))  # counted in the minute that ends the day before
    roll_up()
    assert hourly_tecu(station) == {0: 15}


def test_months_and_seasons_outlive_their_partition(station):
    rows = track(JUNE_S, HOUR_S, 10)
    store(station.service, rows)
    store(station.service, track(JUNE_S + DAY_S, HOUR_S, 20))
    station.service.station_tec.roll_up(JUNE_S + DAY_S)
    drop_day(station, "20230601")
    catch_up(station.service)
    assert curves(station, end="2023-06-02") == []
    for again in (rows[:0], replace(rows, stec_tecu=rows.stec_tecu + 5)[:3], rows):
        store(station.service, again)
        station.service.station_tec.roll_up()
        assert hourly_tecu(station) == {0: 15}
        summer = curves(station, view="seasons")[0]
        assert (summer["season"], summer["vtec_tecu"]) == ("summer", [15, 15])
        assert (summer["local_hour"], summer["days"]) == ([5, 6], [2, 2])


def test_workers_at_once_average_each_hour_once(station):
    store(station.service, track(JUNE_S + 60, 12 * HOUR_S - 60, 10))
    with ThreadPoolExecutor(3) as pool:
        counts = pool.map(lambda _: station.service.station_tec.roll_up(), range(3))
    assert sum(counts) == 12
    assert hourly_tecu(station) == dict.fromkeys(range(12), 10)


def test_the_worker_rolls_up_rows_that_were_stored_before_it_started(station):
    store(station.service, track(calendar_s(2023, 6, 1, 3), HOUR_S, 10))
    with Worker(station.service):
        deadline_s = time.monotonic() + 30
        while not curves(station, view="monthly") and time.monotonic() < deadline_s:
            time.sleep(0.05)
    assert hourly_tecu(station) == {3: 10}


def test_biases_that_come_after_the_rows_are_gone_still_apply(database_url):
    env = {"GIVD_DATABASE_URL": database_url, "GIVD_RATE_LIMIT": 0, "GIVD_MODELS": "shf"}
    name = next(iter(SIMULATOR.sites))
    early, true = (simulated_rows(1, raw, MORNING_S - DAY_S) for raw in (True, False))
    span = {"start": "2024-03-20", "end": "2024-03-21", "view": "monthly", "satellites": "G"}
    with running_server(env) as server:
        server.register(name, SIMULATOR.sites[name])
        store(server.service, early[early.station == name])
        server.service.station_tec.roll_up()
        before = curves(server, name, **span)
        drop_day(server, "20240320")
        replay(server.service, simulated_rows(2, raw=True), SIMULATOR.sites)
        after = curves(server, name, **span)
        series = curves(server, name, start="2024-03-21", end="2024-03-22", satellites="G")
    truth = from_rows(true, name, Question("monthly", satellites=("G",))).curves()

    def error_tecu(found):
        pairs = zip(found, truth, strict=True)
        return np.mean([abs(a["vtec_tecu"][0] - b["vtec_tecu"][0]) for a, b in pairs])

    assert all(curve["raw"] for curve in before)
    assert not any(curve["raw"] for curve in after)
    assert sum(not curve["raw"] for curve in series) > len(series) / 2
    assert error_tecu(after) < error_tecu(before) / 2
