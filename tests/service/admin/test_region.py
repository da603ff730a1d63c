from contextlib import contextmanager

from givd.gnss.geometry import Site
from givd.gnss.region import Region
from givd.service.admin import audit
from givd.service.admin.backup import back_up, restore
from givd.service.current import CurrentFits
from givd.service.scheduling.replay import replay
from givd.service.scheduling.worker import catch_up
from givd.service.settings import Settings
from givd.store.database import run
from tests.support.service import feed, hour, open_service, simulated

SOUTH = Region(5, 25, 65, 90)


@contextmanager
def opened(url, **settings):
    with open_service(url, hour(4) + 60, ("shf",), **settings) as service:
        yield service


def test_every_process_follows_the_stations(database_url):
    with opened(database_url) as first, opened(database_url) as second:
        first.stations.put("SUVA", Site(-18.1, 178.4, 0))
        assert first.settings.region == Region(-30, -5, 165, -170)
        first.stations.put("APIA", Site(-13.8, -171.8, 0))
        CurrentFits(second).refresh()
        assert second.settings.region == Region(-30, 0, 165, -160)
        second.stations.put("BANG", Site(13, 77, 0))
        assert (second.settings.region, second.region_warnings()) == (Region(), [])


def test_a_set_region_wins_and_is_kept_and_refits_the_catch_up(database_url):
    with opened(database_url) as service:
        feed(service, *simulated(hour(1), hour(4)))
        assert len(catch_up(service)) == 2
    with opened(database_url, region=SOUTH) as service:
        assert "the database held 0,40,60,105" in service.region_warnings()[0]
        assert [entry.subject for entry in audit.entries(service.database, "region.change")] == [
            "5,25,65,90"
        ]
    with opened(database_url) as service:
        assert (service.settings.region, service.region_warnings()) == (SOUTH, [])
        for _ in range(2):
            catch_up(service)
        for at_s in (hour(2), hour(4)):
            stored = service.fits.in_force("shf", at_s)
            assert (stored.revision, stored.fit.region) == (2, SOUTH)


def test_a_repeated_replay_mends_a_wrong_region(database_url):
    sites, rows = simulated(hour(1), hour(4))
    with opened(database_url, region=Region(30, 60, -15, 40)) as service:
        assert "No station lies in the region" in "".join(replay(service, rows, sites).lines())
    with opened(database_url, region=SOUTH) as service:
        assert [len(replay(service, rows, sites).jobs) for _ in range(2)] == [2, 0]
        assert service.fits.in_force("shf", hour(4)).fit.region == SOUTH


def test_a_database_with_no_region_keeps_that_of_its_fits(database_url):
    with opened(database_url, region=SOUTH) as service:
        feed(service, *simulated(hour(1), hour(4)))
        catch_up(service)
        with service.database.transaction() as connection:
            run(connection, "DELETE FROM region")
    with opened(database_url) as service:
        assert (service.settings.region, catch_up(service)) == (SOUTH, [])


def test_a_backup_brings_its_region_to_a_database_that_has_only_been_started(
    new_database, tmp_path
):
    old, new = new_database(), new_database()
    with opened(old, region=SOUTH), opened(new, region=Region()):
        back_up(Settings(database_url=old), tmp_path / "backup.zip")
    restore(Settings(database_url=new), tmp_path / "backup.zip")
    with opened(new) as service:
        assert service.settings.region == SOUTH
