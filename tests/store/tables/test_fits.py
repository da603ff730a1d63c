import psycopg
from hypothesis import given, settings
from hypothesis import strategies as st

from givd.service.admin.control import Control
from givd.store.tables import alerts, fits
from tests.support.service import hour, open_service

SUBJECTS = ("a", "b")
VALIDITY_H = 2.5


def publish(service, hours, subjects=()):
    details = {name: {"kind": "quarantine", "since_s": hour(hours)} for name in subjects}
    with service.database.transaction() as connection:
        id = fits.add(connection, "shf", hour(hours), hour(hours + VALIDITY_H), 0, {}, b"")
        alerts.publish(connection, id, details)
    return id


def test_listeners_hear_of_publications_withdrawals_and_their_undoing(database_url):
    with (
        open_service(database_url, hour(9)) as service,
        psycopg.connect(database_url, autocommit=True) as listener,
    ):
        listener.execute(f"LISTEN {fits.CHANNEL}")
        id = publish(service, 1)
        Control(service).withdraw(id, "bad")
        Control(service).reinstate(id)
        assert [note.payload for note in listener.notifies(timeout=10, stop_after=3)] == ["shf"] * 3


def test_alerts_are_those_of_the_fits_that_stand(database_url):
    publication = st.tuples(st.integers(0, 5), st.sets(st.sampled_from(SUBJECTS)))

    @settings(max_examples=20, deadline=None)
    @given(st.lists(st.tuples(publication, st.none() | st.integers(0, 7)), min_size=3, max_size=8))
    def check(steps):
        with service.database.transaction() as connection:
            for table in ("alerts", "alert_reports", "withdrawals", "fits"):
                connection.exec_driver_sql(f"DELETE FROM {table}")
        published, withdrawn = [], set()
        for (hours, subjects), toggled in steps:
            published.append((hours, publish(service, hours, subjects), subjects))
            if toggled is not None:
                id = published[toggled % len(published)][1]
                control.reinstate(id) if id in withdrawn else control.withdraw(id, "bad")
                withdrawn ^= {id}
        with service.database.transaction() as connection:
            for now in (half / 2 for half in range(17)):
                standing = [fit for fit in published if fit[0] <= now and fit[1] not in withdrawn]
                hours, id, subjects = max(standing, default=(0, 0, ()))
                valid = now < hours + VALIDITY_H
                found = {(each.subject, each.fit_id) for each in alerts.page(connection, hour(now))}
                assert found == {(subject, id) for subject in subjects if valid}
                assert fits.ids_in_force(connection, "shf", [hour(now)]) == [id if valid else 0]

    with open_service(database_url, hour(9)) as service:
        control = Control(service)
        check()
