from concurrent.futures import ThreadPoolExecutor

import pytest

from givd.gnss.geometry import Site
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.service.scheduling.retention import Dropped, apply_retention
from givd.store.database import run
from givd.store.tables import alerts, fits, jobs, partitions
from givd.store.tables.jobs import Slot
from tests.support.batches import MIDNIGHT_S, as_table, batch_at
from tests.support.service import feed, open_service
from tests.support.tables import ask

FIRST_DAY = int(MIDNIGHT_S // DAY_S)
NOON_OF_DAY_5_S = MIDNIGHT_S + 5.5 * DAY_S


@pytest.fixture
def keeper(database_url):
    """With no retention, and a row at 06:00 on each of days 0 to 5."""
    with open_service(database_url, NOON_OF_DAY_5_S) as service:
        times_s = [day * DAY_S + 6 * HOUR_S for day in range(6)]
        feed(service, {"BANG": Site(13, 77)}, batch_at(times_s))
        yield service


@pytest.fixture
def dropper(keeper, database_url):
    with open_service(database_url, NOON_OF_DAY_5_S, retention_days=3) as service:
        yield service


def days(service):
    with service.database.transaction() as connection:
        return [day - FIRST_DAY for day in partitions.days(connection)]


def samples(service):
    return ask(service.database, "SELECT sum(samples) FROM tec_means")


def test_nothing_is_dropped_unless_set(keeper):
    assert apply_retention(keeper) == Dropped(0, 0)
    assert days(keeper) == [0, 1, 2, 3, 4, 5]


def test_several_workers_drop_each_old_day_once_and_keep_its_means(dropper):
    with ThreadPoolExecutor(3) as pool:
        dropped = list(pool.map(apply_retention, [dropper] * 3))
    assert sum(each.days for each in [*dropped, apply_retention(dropper)]) == 2
    assert days(dropper) == [2, 3, 4, 5]
    dropper.station_tec.roll_up()
    assert samples(dropper) == 6
    assert ask(dropper.database, "SELECT sum(stored) FROM minute_counts") == 4


@pytest.mark.parametrize(
    ("settings", "first_day"),
    [({}, 3), ({"catch_up_s": 3 * DAY_S}, 1), ({"shf": {"window_s": 2 * DAY_S}}, 2)],
)
def test_days_that_a_window_or_the_catch_up_needs_stay(keeper, database_url, settings, first_day):
    with open_service(database_url, NOON_OF_DAY_5_S, retention_days=2, **settings) as service:
        apply_retention(service)
        assert days(service)[0] == first_day


def test_days_that_a_queued_refit_needs_stay(dropper):
    dropper.refits.request("shf", MIDNIGHT_S + 2.5 * DAY_S)
    apply_retention(dropper)
    assert days(dropper)[0] == 1


def test_old_rows_are_rejected_by_number(dropper):
    result = dropper.ingest(as_table(batch_at([2 * DAY_S - 1, 2 * DAY_S])))
    reason = "time is before 2024-03-23T00:00:00Z, past the server's retention."
    assert (result.accepted, result.rejected) == (1, [(1, reason)])


def test_a_day_that_a_push_holds_waits_for_the_next_call(dropper):
    with dropper.database.transaction() as pushing:
        assert partitions.hold(pushing, [FIRST_DAY])
        assert apply_retention(dropper).days == 1
    assert apply_retention(dropper).days == 1


def test_retention_gives_way_to_a_long_reader(dropper, monkeypatch):
    monkeypatch.setattr(partitions, "DROP_WAIT_MS", 10)
    with dropper.database.transaction() as reading:
        run(reading, "SELECT count(*) FROM observations")
        assert apply_retention(dropper).days == 0
    assert apply_retention(dropper).days == 2


def test_a_push_whose_day_is_dropped_under_it_is_still_stored(keeper, dropper, monkeypatch):
    hold, passes = partitions.hold, [lambda: apply_retention(dropper)]

    def hold_after_a_drop(*arguments):
        while passes:
            assert passes.pop()().days == 2
        return hold(*arguments)

    monkeypatch.setattr(partitions, "hold", hold_after_a_drop)
    assert keeper.ingest(as_table(batch_at([60]))).accepted == 1
    assert apply_retention(dropper).days == 1
    keeper.station_tec.roll_up()
    assert samples(keeper) == 7


def test_a_row_that_lands_after_the_first_roll_up_is_in_the_means(keeper, dropper, monkeypatch):
    close = partitions.close

    def close_after_a_push(connection, day):
        keeper.ingest(as_table(batch_at([(day - FIRST_DAY) * DAY_S + 60])))
        return close(connection, day)

    monkeypatch.setattr(partitions, "close", close_after_a_push)
    assert apply_retention(dropper).days == 2
    assert samples(keeper) == 4


def test_old_fits_go_but_not_those_in_force_or_built_on_nor_their_alerts(database_url):
    with open_service(database_url, NOON_OF_DAY_5_S, fit_retention_days=2) as service:
        with service.database.transaction() as connection:

            def add(model, day, valid_days=0.1):
                at_s = MIDNIGHT_S + day * DAY_S
                return fits.add(connection, model, at_s, at_s + valid_days * DAY_S, 0, {}, b"")

            _revised, old = add("ashf", 0), add("ashf", 0)
            last_standing, withdrawn, recent = add("ashf", 2), add("ashf", 3), add("ashf", 4)
            still_valid, later = add("planar", 3, valid_days=3), add("planar", 3.1)
            only = add("klobuchar", 0)
            fits.withdraw(connection, fits.by_id(connection, withdrawn), "bad")
            alerts.publish(connection, old, {"storm": {"kind": "storm", "since_s": MIDNIGHT_S}})
            jobs.finish(connection, jobs.enqueue(connection, [Slot("ashf", MIDNIGHT_S)])[0], old)
        assert apply_retention(service) == Dropped(0, 2)
        kept = {fit.id for fit in service.fits.list()}
        assert kept == {last_standing, withdrawn, recent, still_valid, later, only}
        with service.database.transaction() as connection:
            assert [each.fit_id for each in alerts.page(connection, MIDNIGHT_S + 1)] == [old]
