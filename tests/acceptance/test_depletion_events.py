"""The depletion detector alone, on real and simulated days."""

import numpy as np
import pytest

from givd.convert.files import convert_files
from givd.formats.files import read_bytes
from givd.formats.tables.observations import parse_table
from givd.formats.tables.stations import parse_station_list
from givd.gnss.timescales import DAY_S, HOUR_S, calendar_s
from givd.models.nowcast.alerts import depletion_alerts
from tests.support.acceptance import figure
from tests.support.datasets import BUBBLES, EUROPE, QUIET
from tests.support.depletions import detect
from tests.support.peers import BELE, NAVIGATION


@pytest.fixture(scope="module")
def bele(data):
    converted = convert_files([data / BELE], orbits=[data / NAVIGATION], systems="G")
    return converted.observations, converted.sites


def count(found, first_hour=0, last_hour=24):
    return sum(first_hour <= d.start_s % DAY_S / HOUR_S < last_hour for d in found)


def simulated(folder):
    rows = parse_table(read_bytes(folder / "observations.csv.gz"), "rows").observations
    return detect(rows, parse_station_list(read_bytes(folder / "stations.csv"), "stations"))


def test_beles_bubbles_are_found_and_its_day_is_calm(bele):
    found = detect(*bele)
    assert figure("BELE 00:00-02:30", count(found, 0, 2.5)) >= 10
    assert figure("BELE after 22:50", count(found, 22 + 50 / 60)) >= 2
    figure("BELE 02:30-05:00", count(found, 2.5, 5))
    assert figure("BELE 05:00-22:50", count(found, 5, 22 + 50 / 60)) == 0
    assert 20 < figure("BELE's deepest, TECU", max(d.depth_tecu for d in found)) < 60


def test_fit_by_fit_each_of_beles_events_is_one_alert(bele):
    alerts, published = (), {}
    for at_s in calendar_s(2024, 1, 10) + np.arange(300, 8 * HOUR_S, 300):
        alerts = depletion_alerts(detect(*bele, at_s, 4 * HOUR_S, earlier=alerts), alerts, at_s)
        published |= {(alert.satellite, alert.since_s): alert.until_s for alert in alerts}
    assert published == {(d.satellite, d.start_s): d.end_s for d in detect(*bele, at_s)}


def test_europe_has_none(data):
    converted = convert_files(EUROPE.receiver_files, orbits=[EUROPE.orbits], systems="G")
    assert figure("Europe", len(detect(converted.observations, converted.sites))) == 0


def test_the_simulated_days_differ_only_after_sunset(data):
    assert figure("Simulated quiet day", len(simulated(QUIET))) == 0
    found = simulated(BUBBLES)
    assert figure("Simulated bubbles day", len(found)) == count(found, 13, 19) > 30
