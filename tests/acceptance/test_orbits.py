"""Broadcast orbits and group delays against SP3, RTKLIB and CAS."""

import numpy as np
import pyrtklib as rtklib
import pytest

from givd.formats.files import read_bytes
from givd.formats.products.bias_sinex import parse_bias_sinex
from givd.formats.products.sp3 import parse_sp3
from givd.formats.readers import Kind, detect
from givd.formats.rinex.navigation import parse_group_delays
from givd.gnss.broadcast import GLONASS_REACH_S, KEPLER_REACH_S, BroadcastOrbits
from givd.gnss.geometry import Site
from givd.gnss.observations import Link
from givd.gnss.published_biases import chain_biases
from givd.gnss.timescales import calendar_s
from tests.support.acceptance import figure
from tests.support.datasets import SOUTH_AMERICA
from tests.support.navigation import VERSION_4_FILE, real_orbits
from tests.support.peers import CAS_BIASES, DAY, NAVIGATION

SITE = Site(13.0, 77.6, 900.0)
DAY_START_S = calendar_s(2024, 1, 10)
SYSTEMS_IN_FILE = {
    "navic/ACRD00IND_R_20192600425_02H_GN.rnx.gz": "G",
    "navic/ACRD00IND_R_20192600425_02H_IN.rnx.gz": "I",
    "navic/navic.rnx.gz": "I",
    VERSION_4_FILE: "CEGIJR",
    NAVIGATION: "CEGIJR",
    f"{DAY}/brdc0100.24g.gz": "R",
    f"{DAY}/brdc0100.24n.gz": "G",
    "south-america-2020-01-03/brdc0030.20n.gz": "G",
    "storm-2015-03-17/bor10760.15n.gz": "G",
    "storm-2015-03-17/brdm0760.15p.gz": "CEGJR",
}


@pytest.mark.parametrize("name", SYSTEMS_IN_FILE)
def test_every_navigation_file_gives_unbroken_orbits(data, name):
    assert detect(read_bytes(data / name)) == Kind.RINEX_NAVIGATION
    orbits = real_orbits(name)
    assert {satellite[0] for satellite in orbits.satellites} == set(SYSTEMS_IN_FILE[name])
    time_s = np.median([e.time_s for e in orbits.ephemerides]) + np.arange(-43_200, 43_200, 60)
    for satellite in orbits.satellites:
        steps_m = np.diff(orbits.position_ecef_m(satellite, time_s), 3, axis=0)
        assert np.nanmax(np.abs(steps_m)) < 2000, satellite


def test_broadcast_positions_are_within_10_m_of_sp3(data):
    broadcast = real_orbits("south-america-2020-01-03/brdc0030.20n.gz")
    precise = parse_sp3(read_bytes(SOUTH_AMERICA.orbits), "code").samples
    errors_m = [
        broadcast.position_ecef_m(satellite, precise[satellite][:, 0]) - precise[satellite][:, 1:]
        for satellite in broadcast.satellites
    ]
    distance_m = np.linalg.norm(np.concatenate(errors_m), axis=1)
    assert len(errors_m) == 32
    assert figure("broadcast from SP3, RMS, m", np.sqrt(np.mean(distance_m**2))) < 3
    assert figure("broadcast from SP3, largest, m", distance_m.max()) < 10


@pytest.fixture(scope="module")
def rtklib_navigation(data, tmp_path_factory):
    path = tmp_path_factory.mktemp("navigation") / "brdc.rnx"
    path.write_bytes(read_bytes(data / NAVIGATION))
    navigation = rtklib.nav_t()
    rtklib.readrnx(str(path), 1, "", rtklib.obs_t(), navigation, rtklib.sta_t())
    return navigation


def rtklib_view(navigation, satellite, time_s):
    """Position, azimuth and elevation from SITE; NaN where it has no ephemeris."""
    time = rtklib.gtime_t()
    time.time, time.sec = int(time_s), 0.0
    time, number = rtklib.utc2gpst(time), rtklib.satid2no(satellite)
    state, clock, variance, site, place, sight, angles = (rtklib.Arr1Ddouble(6) for _ in range(7))
    health = rtklib.Arr1Dint(1)
    if not rtklib.satpos(time, time, number, 0, navigation, state, clock, variance, health):
        return [np.nan] * 5
    site[0], site[1], site[2] = SITE.ecef_m
    rtklib.ecef2pos(site, place)
    rtklib.geodist(state, site, sight)
    rtklib.satazel(place, sight, angles)
    return [state[0], state[1], state[2], *np.degrees([angles[0], angles[1]])]


@pytest.mark.parametrize("system", "GIECRJ")
def test_azimuth_and_elevation_agree_with_rtklib(rtklib_navigation, system):
    orbits, time_s = real_orbits(NAVIGATION), DAY_START_S + np.arange(1000.0, 86_000, 3500)
    # R10 and R26 share a channel, and the file mixes up their records; RTKLIB believes it.
    satellites = [s for s in orbits.satellites if s[0] == system and s not in ("R10", "R26")]
    theirs = np.array([rtklib_view(rtklib_navigation, s, t) for s in satellites for t in time_s])
    ours_m = np.concatenate([orbits.position_ecef_m(s, time_s) for s in satellites])
    known = np.isfinite(theirs[:, 0] + ours_m[:, 0])  # it lets BeiDou's ephemerides reach 6 h
    assert known.sum() > max(0.99 * np.isfinite(theirs[:, 0]).sum(), 0.8 * len(known))
    angles_deg = np.column_stack(SITE.look_angles_deg(ours_m[known]))
    error_deg = np.abs((angles_deg - theirs[known, 3:] + 180) % 360 - 180)
    assert figure(f"{system} from RTKLIB, largest angle, degrees", error_deg.max()) < 0.01
    assert np.median(np.linalg.norm(ours_m - theirs[:, :3], axis=1)[known]) < 1


@pytest.mark.parametrize("satellite", ["G05", "I02", "E11", "C01", "C21", "J03", "R02"])
def test_an_ephemeris_still_points_well_at_the_end_of_its_reach(data, satellite):
    orbits = real_orbits(NAVIGATION)
    first = next(e for e in orbits.ephemerides if e.satellite == satellite)
    time_s = np.array([first.time_s + (GLONASS_REACH_S if "R" in satellite else KEPLER_REACH_S)])
    old_m, new_m = (
        o.position_ecef_m(satellite, time_s) for o in (BroadcastOrbits([first]), orbits)
    )
    assert np.degrees(np.linalg.norm(old_m - new_m) / np.linalg.norm(new_m - SITE.ecef_m)) < 0.01


def test_r10_keeps_its_own_orbit_through_the_records_of_r26(data):
    """The two files have the wrong records at different hours."""
    time_s = DAY_START_S + 3600 * np.arange(0.5, 24)
    mixed_m, own_m = (
        real_orbits(name).position_ecef_m("R10", time_s)
        for name in (NAVIGATION, f"{DAY}/brdc0100.24g.gz")
    )
    distance_m = np.linalg.norm(mixed_m - own_m, axis=1)
    assert np.isfinite(distance_m).sum() >= 18
    assert np.nanmax(distance_m) < 100


@pytest.mark.parametrize(
    ("name", "pairs"),
    [
        (NAVIGATION, "G:C1W-C2W E:C1C-C5Q E:C1C-C7Q C:C2I-C6I C:C2I-C7I J:C1C-C2L"),
        (VERSION_4_FILE, "G:C1C-C5Q C:C1P-C5P J:C1C-C5Q R:C1P-C2P"),  # ten months before CAS's
    ],
)
def test_group_delays_follow_cas(data, name, pairs):
    delays = parse_group_delays(read_bytes(data / name), name)
    cas = parse_bias_sinex(read_bytes(data / CAS_BIASES), "cas")
    for pair in pairs.split():
        links = [Link("X", f"{pair[0]}{number:02}", pair[2:]) for number in range(1, 64)]
        ours, theirs = (chain_biases(own, links, DAY_START_S) for own in (delays, cas))
        both = [(ours.of_satellite(link), theirs.of_satellite(link)) for link in links]
        ours_ns, cas_ns, sigma_ns = np.array(
            [(a.dcb_ns, b.dcb_ns, a.sigma_ns) for a, b in both if a and b]
        ).T
        figure(f"{pair} mean above CAS, ns", np.mean(ours_ns - cas_ns))
        assert figure("scatter", np.std(ours_ns - cas_ns)) < 1.2 * sigma_ns.mean()
        assert 0.7 < np.polyfit(cas_ns, ours_ns, 1)[0] < 1.4
