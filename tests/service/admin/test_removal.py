import numpy as np

from givd.service.admin import audit
from givd.service.admin.control import Control
from givd.service.scheduling.runner import gather_inputs
from givd.service.scheduling.worker import catch_up
from tests.support.service import feed, hour, open_service, simulated
from tests.support.tables import contents

DERIVED = ("minute_counts", "tec_means", "observations")


def two_stations():
    sites, rows = simulated(hour(1), hour(4))
    names = sorted(sites)[:2]
    station = rows.per_row([link.station for link in rows.links], object)
    return {name: sites[name] for name in names}, rows[np.isin(station, names)].compact()


def state(service):
    service.station_tec.roll_up()
    tables = contents(service.database)
    return [tables[name] for name in DERIVED], service.stations.list()


def test_deleted_rows_leave_no_trace_and_can_be_pushed_again(database_url):
    sites, rows = two_stations()
    name, start_s = min(sites), hour(2) + 600
    own = rows.per_row([link.station == name for link in rows.links], bool)
    gone = own & (rows.time_s >= start_s)
    with open_service(database_url, hour(5)) as service:
        feed(service, sites, rows[~gone].compact())
        without = state(service)
        feed(service, sites, rows)
        whole = state(service)
        assert service.stations.delete_rows(name, start_s, None) == gone.sum() > 0
        assert state(service) == without != whole
        feed(service, sites, rows)
        assert state(service) == whole

        Control(service).exclude("Moved.", name)
        assert service.stations.delete(name) == own.sum()
        (counts, _, left), stations = state(service)
        assert sum(minute["stored"] for minute in counts) == len(left) == (~own).sum()
        assert [station.id for station in stations] == [max(sites)]
        assert audit.entries(service.database, "station.delete")[0].detail["rows"] == own.sum()


def test_the_layered_filter_goes_back_to_before_deleted_rows(database_url):
    sites, rows = two_stations()
    layered = {"interval_s": 3600, "batch_rows": 100}
    with open_service(database_url, hour(2) + 60, ("layered",), layered=layered) as service:
        for number in (2, 3, 4):
            service.clock.now_s = hour(number) + 60
            feed(service, sites, rows[rows.time_s <= hour(number)])
            catch_up(service)

        def parent_s():
            return gather_inputs(service, "layered", hour(5)).earlier["layered"].issued_at_s

        assert parent_s() == hour(4)
        service.stations.delete_rows(min(sites), hour(2) + 1, hour(3))
        feed(service, sites, rows)  # the counts are as they were
        assert parent_s() == hour(2)
        for _ in range(3):
            catch_up(service)
        assert parent_s() == hour(4)
