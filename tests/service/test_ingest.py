import numpy as np
import pytest

from givd.errors import InputError, LimitError
from givd.formats.tables.observations import Rejection, Table
from givd.gnss.geometry import Site
from givd.gnss.timescales import DAY_S
from givd.service.errors import NotFound
from givd.service.ingest import OPERATOR
from givd.store.database import run
from tests.support.batches import as_table, batch_at
from tests.support.service import hour, open_service


@pytest.fixture
def service(database_url):
    with open_service(database_url, hour(1)) as service:
        for name in ("BANG", "DELH", "GOA"):
            service.stations.put(name, Site(13, 77))
        yield service


def test_a_token_is_given_once_stored_hashed_and_ended_by_rotation(service):
    _, token = service.stations.put("PUNE", Site(18, 74), "roof'; --")
    moved, again = service.stations.put("PUNE", Site(19, 74))
    assert (moved.site.latitude_deg, moved.description, again) == (19, "roof'; --", None)
    assert service.stations.authenticate(token) == moved
    with service.database.transaction() as connection:
        assert token.encode() not in run(connection, "SELECT token_hash FROM stations").scalars()
    new = service.stations.rotate_token("PUNE")
    assert service.stations.authenticate(token) is None
    assert service.stations.authenticate(new) == moved


@pytest.mark.parametrize("name", ["pune", "A\0", "BANG\n", ""])
def test_a_bad_station_name_is_refused_and_never_found(service, name):
    with pytest.raises(InputError):
        service.stations.put(name, Site(0, 0))
    with pytest.raises(NotFound):
        service.stations.set_enabled(name, False)


def test_bad_rows_are_rejected_by_number_while_good_ones_are_stored(service):
    service.stations.set_enabled("GOA", False)
    batch = batch_at([0, 0, 0, 9000, 60], station=["BANG", "NONE", "GOA", "BANG", "DELH"])
    result = service.ingest(Table(batch, np.array([1, 2, 4, 5, 6]), [Rejection(3, "unread")]))
    assert (result.accepted, result.duplicates) == (2, 0)
    assert [(entry.row, entry.reason) for entry in result.rejected] == [
        (2, "station NONE is not registered."),
        (3, "unread"),
        (4, "station GOA is disabled."),
        (5, "time is in the future."),
    ]


def test_only_the_explicit_operator_writes_every_station(service):
    table = as_table(batch_at([0, 0], station=["DELH", "BANG"]))
    with pytest.raises(TypeError, match="sender"):
        service.store(table)
    for sender in (None, "", OPERATOR.value):
        assert service.store(table, sender).accepted == 0
    assert service.store(table, OPERATOR).accepted == 2


def test_a_station_writes_only_itself(service):
    table = as_table(batch_at([0, 0], station=["DELH", "BANG"]))
    result = service.ingest(table, service.stations.get("BANG"))
    assert result.accepted == 1
    assert result.rejected == [Rejection(1, "BANG's token cannot write station DELH.")]
    assert service.ingest(table, "GOA").accepted == 0
    assert service.stations.get("DELH").last_observation_s is None


def test_repeated_and_late_rows_are_counted_for_every_process(service, database_url):
    for offsets_s in ([600, 1200], [600, 1200], [60, 9000], []):
        service.ingest(as_table(batch_at(offsets_s)))
    with open_service(database_url, hour(1)) as other:
        found = other.statistics()
    assert (found.rows_accepted, found.rows_duplicate, found.rows_rejected) == (3, 2, 1)
    assert found.station_age_s == {"BANG": 2400}


def test_a_push_over_too_many_days_is_refused(service):
    with pytest.raises(LimitError, match="100 days"):
        service.ingest(as_table(batch_at(-DAY_S * np.arange(101))))
