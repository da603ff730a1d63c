from concurrent.futures import ThreadPoolExecutor
from dataclasses import asdict

import numpy as np
import pytest

from givd.gnss.geometry import Site
from givd.gnss.timescales import DAY_S
from givd.store.database import Database, run
from givd.store.tables import observations, stations
from tests.support.batches import MIDNIGHT_S, as_table, batch_at
from tests.support.service import feed, open_service
from tests.support.tables import ask


@pytest.fixture
def database(database_url, tmp_path):
    with Database.open(database_url, tmp_path) as database:
        with database.transaction() as connection:
            for name in ("BANG", "DELH"):
                stations.create(connection, name, Site(13, 77), "", name.encode())
        yield database


def store(database, batch):
    with database.connection() as connection:
        link_id = observations.prepare(connection, batch)
        with connection.begin():
            return observations.insert(connection, batch, link_id)


def read(database, start_s, end_s, sampling_s=1):
    with database.transaction() as connection:
        return observations.window(connection, MIDNIGHT_S + start_s, MIDNIGHT_S + end_s, sampling_s)


def test_every_column_comes_back_exactly_from_either_side_of_midnight(database):
    batch = batch_at(
        [30.25, -30, 0],
        station=["DELH", "BANG", "BANG"],
        stec_tecu=[-1.1, 1e-300, 123.456789],
        is_raw=[True, False, False],
        removed_bias_tecu=[np.nan, 3.3, np.nan],
        arc=[2**40, -1, 0],
        sigma_tecu=[0.1, np.nan, 2],
    )
    assert store(database, batch) == 3
    np.testing.assert_equal(asdict(read(database, -60, 60)), asdict(batch.sorted()))
    with database.transaction() as connection:
        sql = "SELECT DISTINCT CAST(CAST(tableoid AS regclass) AS text) FROM observations"
        partitions = set(run(connection, sql).scalars())
    assert partitions == {"observations_20240320", "observations_20240321"}


def test_the_first_row_with_a_key_stays(database):
    assert store(database, batch_at([1, 1], stec_tecu=[1, 2])) == 1
    assert store(database, batch_at([2, 1], stec_tecu=[3, 4])) == 1
    assert read(database, 0, 2).stec_tecu.tolist() == [1, 3]
    assert len(read(database, 2, 9)) == 0


def test_a_window_holds_the_last_row_of_each_step_at_any_rate_and_phase(database):
    random = np.random.default_rng(0)
    tracks = [np.arange(-900, 900), np.arange(-918, 900, 30), random.integers(-900, 900, 40) + 0.5]
    for number, track in enumerate(tracks):
        store(database, batch_at(random.permutation(track), satellite=f"G0{number + 1}"))
    for start_s, end_s, step_s in [(-600, 600, 60), (-300, 300, 300), (-77, 431, 60)]:
        found = read(database, start_s, end_s, step_s)
        for number, track in enumerate(tracks):
            last = {np.ceil(t / step_s): t for t in sorted(track) if start_s < t <= end_s}
            assert (found.time_s[found.link == number] - MIDNIGHT_S).tolist() == [*last.values()]


def test_overlapping_pushes_that_make_partitions_store_each_row_once(database):
    offset_s = np.arange(0, 4 * DAY_S, 120)
    number = np.arange(len(offset_s))
    batch = batch_at(
        offset_s,
        station=np.array(["BANG", "DELH"])[number % 2],
        satellite=[f"G{n % 31 + 1:02}" for n in number],
    )
    orders = [np.random.default_rng(seed).permutation(number)[:2000] for seed in range(6)]
    with ThreadPoolExecutor(6) as pool:
        accepted = sum(pool.map(lambda rows: store(database, batch[rows]), orders))
    assert accepted == len(np.unique(orders)) == len(read(database, -1, 4 * DAY_S))


def test_windows_are_counted_open_at_the_start_and_closed_at_the_end(database):
    store(database, batch_at([0, 1, 3600, 3601]))
    store(database, batch_at([0, 2]))
    with database.transaction() as connection:
        ends_s = MIDNIGHT_S + 3600.0 * np.arange(-1, 4)
        assert observations.count_in_windows(connection, ends_s, 3600).tolist() == [0, 1, 3, 1, 0]


@pytest.mark.parametrize("guess", [True, False])
def test_appending_and_merging_store_and_count_alike(database_url, monkeypatch, guess):
    """A wrong guess that rows are new is what a push meets when its twin commits first."""
    monkeypatch.setattr(observations, "_looks_new", lambda *_: guess)
    with open_service(database_url, MIDNIGHT_S + 3600) as service:
        feed(service, {"BANG": Site(13, 77)}, batch_at([0, 0.000001, 60, 61]))
        again = service.ingest(as_table(batch_at([61, 62])))
        counts = ask(
            service.database, "SELECT array_agg(stored ORDER BY minute) FROM minute_counts"
        )
        first = ask(service.database, "SELECT date_part('epoch', min(minute)) FROM minute_counts")
    assert (again.accepted, again.duplicates, counts, first) == (1, 1, [1, 2, 2], MIDNIGHT_S)
