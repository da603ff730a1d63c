"""Simulated skies for the levelling tests."""

from dataclasses import replace

import numpy as np

from givd.gnss.signals import tecu_per_metre
from givd.tec.levelling import Sighted
from givd.tec.live.leveller import LiveLeveller, PairChooser
from tests.support.receivers import calm_tecu, simulate_track, slip


def sighted(track):
    return Sighted(track, np.zeros(len(track)), np.full(len(track), 60.0))


def live(tracks):
    chosen = PairChooser().choose(filter(len, tracks))
    return LiveLeveller("BANG").extend(map(sighted, chosen))[0].sorted()


def code_jump(track, at, step_tecu):
    step_m = step_tecu / tecu_per_metre(track.high_hz, track.low_hz)
    return replace(track, code_low_m=track.code_low_m + step_m * (np.arange(len(track)) >= at))


def troubled_sky(seed):
    """Rough TEC, slips, gaps, outliers, code jumps and a second pair, all at random epochs."""
    random, tracks = np.random.default_rng(seed), []
    jumps = list(zip(random.integers(1, 240, 3), random.choice([-20, 6, 30], 3)))
    for number in range(7):
        stec_tecu = calm_tecu() + np.cumsum(random.normal(0, random.choice([0.01, 0.2, 1]), 240))
        names = ("G01", "C1C-C2L") if number == 0 else (f"G{number:02d}", "C1C-C2W")
        track = simulate_track(stec_tecu, *names, seed=7 * seed + number)
        for at in random.integers(1, 240, 4):
            track = slip(track, at, *random.integers(-3, 4, 2))
        for jump in jumps:
            track = code_jump(track, *jump)
        track.code_high_m[random.integers(240)] += 50
        track.lost_lock[random.integers(240)] = True
        tracks.append(track[np.abs(np.arange(240) - random.integers(240)) > random.integers(12)])
    return tracks


def assert_same_rows(rows, expected, tolerance=0.0):
    rows, expected = rows.sorted(), expected.sorted()
    assert rows.links == expected.links
    for name in vars(rows).keys() - {"links"}:
        ours, theirs = (getattr(batch, name).astype(float) for batch in (rows, expected))
        np.testing.assert_allclose(ours, theirs, rtol=0, atol=tolerance, err_msg=name)
