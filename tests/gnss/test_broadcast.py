from dataclasses import replace

import numpy as np
import pytest

from givd.formats.rinex.navigation import parse_rinex_nav
from givd.gnss.broadcast import KEPLER_REACH_S, BroadcastOrbits, reference_time_s
from givd.gnss.orbits import CombinedOrbits, SampledOrbits
from givd.gnss.timescales import calendar_s
from tests.support.navigation import NOON_S, glonass_record, kepler_record, navigation_file

GPS, GLONASS = parse_rinex_nav(navigation_file(kepler_record(), glonass_record()), "a").ephemerides
NOON = np.array([NOON_S])


def position_m(*ephemerides, time_s=NOON):
    return BroadcastOrbits(ephemerides).position_ecef_m(ephemerides[0].satellite, time_s)


def test_an_ephemeris_serves_within_its_reach_only():
    time_s = GPS.time_s + KEPLER_REACH_S * np.array([-1.01, -1, 1, 1.01])
    assert np.isfinite(position_m(GPS, time_s=time_s)[:, 0]).tolist() == [False, True, True, False]
    assert np.isnan(BroadcastOrbits([]).position_ecef_m("G07", time_s)).all()


def test_a_healthy_ephemeris_wins_but_an_unhealthy_one_serves():
    sick = replace(GPS, m0_rad=0.0, is_healthy=False)
    assert np.array_equal(position_m(GPS, sick), position_m(GPS))
    assert np.isfinite(position_m(sick)).all()


def test_an_impossible_orbit_is_passed_over():
    assert np.array_equal(position_m(GPS, replace(GPS, sqrt_a=0.0)), position_m(GPS))
    assert np.isnan(position_m(replace(GLONASS, position_m=(0, 0, 0)))).all()


@pytest.mark.parametrize(("system", "behind_s"), [("G", 18), ("C", 4)])
def test_a_second_of_week_takes_the_nearest_week(system, behind_s):
    sunday_s = calendar_s(2024, 1, 14)
    assert reference_time_s(system, 0, sunday_s - 3600) == sunday_s - behind_s
    assert reference_time_s(system, 604_000, sunday_s + 3600) == sunday_s - 800 - behind_s


def test_files_merge_so_that_the_nearest_ephemeris_of_any_serves():
    early = replace(GPS, time_s=GPS.time_s - 7200)
    sources = [SampledOrbits({}, 900.0), BroadcastOrbits([early]), BroadcastOrbits([GPS, GLONASS])]
    orbits = CombinedOrbits.of(sources)
    assert np.array_equal(orbits.position_ecef_m("G07", NOON), position_m(GPS))
    assert orbits.glonass_channel("R02", NOON_S) == -4
    assert orbits.glonass_channel("G07", NOON_S) is None
