from dataclasses import replace

import numpy as np
import pytest

from givd.tec.levelling import level_track
from tests.support.receivers import START_S, calm_tecu, simulate_track, slip

OVERHEAD = np.full(240, 80.0)


@pytest.mark.parametrize(("satellite", "signals"), [("G01", "C1W-C2W"), ("I02", "C9A-C5A")])
def test_levelling_recovers_the_true_tec_across_a_slip(satellite, signals):
    track = slip(simulate_track(calm_tecu(), satellite, signals), 120, 7.5, -2)
    levelled = level_track(track, OVERHEAD)
    assert levelled.stec_tecu == pytest.approx(calm_tecu(), abs=0.6)
    assert np.unique(levelled.arc).tolist() == [START_S, START_S + 3600]


def test_a_repaired_slip_leaves_the_rows_of_the_unbroken_track():
    track = simulate_track(calm_tecu())
    levelled, whole = level_track(slip(track, 120, 7, -2), OVERHEAD), level_track(track, OVERHEAD)
    assert levelled.stec_tecu == pytest.approx(whole.stec_tecu, abs=1e-5)
    assert set(levelled.arc) == {START_S}


def test_low_multipath_and_a_wild_code_barely_move_the_level():
    track, elevation_deg = simulate_track(calm_tecu(), noise_m=0.05), np.linspace(5, 80, 240)
    track.code_low_m[:30] += 0.5
    track.code_low_m[200] += 300
    assert level_track(track, elevation_deg).stec_tecu == pytest.approx(calm_tecu(), abs=0.2)


def test_a_short_arc_is_less_certain_and_a_very_short_one_is_marked():
    track = slip(slip(simulate_track(calm_tecu()), 10, 9.5, 0), 40, 9.5, 0)
    levelled = level_track(track, OVERHEAD)
    assert np.flatnonzero(~levelled.is_long).tolist() == list(range(10))
    assert levelled.sigma_tecu[20] > 1.5 * levelled.sigma_tecu[100]


def test_dense_epochs_weigh_no_more_than_the_time_they_span():
    track = simulate_track(np.full(240, 30.0), noise_m=0.3)
    step_s = np.where(np.arange(240) < 120, 30.0, 1.0)
    track = replace(
        track, time_s=np.cumsum(step_s), code_low_m=track.code_low_m + 0.4 * (step_s == 1)
    )
    # The last two minutes are 3.8 TECU off, and hold half of the epochs.
    assert abs(level_track(track, np.full(240, 60.0)).stec_tecu[0] - 30) < 0.8
