"""Old orbits against the real orbits of the day, and against real codes."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from givd.convert.inputs import ReadOptions, read_observations, read_orbits
from givd.gnss.geometry import Site
from givd.gnss.old_orbits import StreamLooks, look
from givd.gnss.orbits import SampledOrbits
from givd.gnss.timescales import DAY_S, calendar_s
from givd.gnss.tracks import Epoch
from givd.tec.slant import level_station
from tests.support.acceptance import figure
from tests.support.outside import data_folder

SITES = Site(13.02, 77.57, 840.0), Site(26.5, 80.2, 80.0), Site(30.3, 78.0, 650.0)
SP3 = "india-2026-01/COD0MGXFIN_20260{}0000_01D_05M_ORB.SP3.gz".format


@cache
def orbits_of(name):
    return read_orbits([data_folder() / name])


@pytest.fixture(scope="module")
def recording(data):
    path = data / "india-2026-01/obs/IISC00IND_R_20260160000_01D_30S_MO.crx.gz"
    return read_observations(path, ReadOptions(systems="G"))


@pytest.mark.parametrize(
    ("old", "day", "count"),
    [(SP3(14), 16, 122), (SP3(16), 14, 122), ("india-2026-01/brdc0150.26n.gz", 16, 31)],
)
def test_look_angles_from_another_day(old, day, count):
    time_s, real = calendar_s(2026, 1, day, 5) + np.arange(0, 18 * 3600, 300.0), orbits_of(SP3(day))
    if old.endswith("SP3.gz"):
        time_s = calendar_s(2026, 1, day) + np.arange(0, 86_000, 300.0)
    errors_deg = {}
    for satellite in real.sources[0].samples:
        assert np.isnan(orbits_of(old).position_ecef_m(satellite, time_s)).all()
        old_m = look(orbits_of(old), satellite, time_s).position_m
        real_m = real.position_ecef_m(satellite, time_s)
        if np.isfinite(old_m).all():
            one, other = (np.array([m - site.ecef_m for site in SITES]) for m in (old_m, real_m))
            across = np.linalg.norm(np.cross(one, other), axis=2)
            errors_deg[satellite] = np.degrees(np.nanmax(across / (one * other).sum(axis=2)))
    assert len(errors_deg) == count
    assert figure(f"worst direction on day {day} from {old}, °", max(errors_deg.values())) < 0.01


def test_orbits_serve_for_seven_days_either_side():
    time_s = calendar_s(2026, 1, 14) + DAY_S * np.array([-7.1, -6.9, 0.5, 7.9, 8.1])
    position_m, age_s = look(orbits_of(SP3(14)), "G05", time_s)
    assert np.isfinite(position_m[:, 0]).tolist() == [False, True, True, True, False]
    assert age_s / DAY_S == pytest.approx([0, 6.9, 0, 6.9, 0], abs=0.01)


def test_a_station_keeps_its_rows_and_is_told(recording):
    old, real = (
        level_station("IISC", recording.site, recording.tracks, orbits_of(SP3(day)))
        for day in (14, 16)
    )
    assert len(old.rows) == pytest.approx(len(real.rows), rel=0.001)
    assert "from old orbits, up to 2.0 days away" in old.notes[-1]
    assert not any("old orbits" in note for note in real.notes)


def with_g05_moved():
    """As if it had fallen a minute, about 230 km, behind its old orbit."""
    sampled = orbits_of(SP3(14)).sources[0]
    return SampledOrbits(
        {**sampled.samples, "G05": sampled.samples["G05"] - [60, 0, 0, 0]}, sampled.interval_s
    )


def test_a_satellite_that_has_moved_is_dropped(recording):
    tec = level_station("IISC", recording.site, recording.tracks, with_g05_moved())
    assert [note[6:9] for note in tec.notes if "has moved" in note] == ["G05"]
    assert "G05" not in {link.satellite for link in tec.rows.compact().links}


def test_live_rows_do_not_depend_on_a_later_move(recording):
    start_s, orbits = calendar_s(2026, 1, 16, 12), orbits_of(SP3(14))
    tracks = [t[np.abs(t.time_s - start_s) < 7200] for t in recording.tracks]
    name = max(tracks, key=len).satellite
    moved = [
        replace(t, code_high_m=t.code_high_m + m, code_low_m=t.code_low_m + m)
        for t in tracks
        for m in [20 * np.maximum(t.time_s - start_s, 0) * (t.satellite == name)]
    ]
    still, rows = (
        level_station("IISC", recording.site, own, orbits, "live").rows for own in (tracks, moved)
    )
    assert (rows.time_s < start_s).sum() == (still.time_s < start_s).sum()
    assert 0 < rows.time_s[rows.satellite == name].max() - start_s < 900


def test_a_stream_drops_a_moved_satellite_until_a_real_orbit_comes(recording):
    looks, orbits = StreamLooks(), with_g05_moved()
    first_s = next(t for t in recording.tracks if t.satellite == "G05").time_s[0]
    epochs = [
        Epoch(t.satellite, t.signals, t.high_hz, t.low_hz, (at_s, code_m, 0, 0, 0), False)
        for t in recording.tracks
        for at_s, code_m in zip(t.time_s, t.code_high_m)
        if 0 <= at_s - first_s < 4 * 3600
    ]
    now_s = np.array([first_s])
    assert np.isfinite(looks.position_m(orbits, "G05", now_s)).all()
    for epoch in sorted(epochs, key=lambda epoch: epoch.time_s):
        looks.watch(orbits, recording.site, epoch)
        looks.position_m(orbits, epoch.satellite, np.array([epoch.time_s]))
    assert [note[:3] for note in looks.take_notes() if "has moved" in note] == ["G05"]
    assert np.isnan(looks.position_m(orbits, "G05", now_s)).all()
    assert np.isfinite(looks.position_m(orbits_of(SP3(16)), "G05", now_s)).all()
