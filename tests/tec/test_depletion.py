"""The depletion filter on simulated rays."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from givd.errors import InputError
from givd.gnss.arrays import rms
from givd.gnss.signals import L5_HZ, NAMED_FREQUENCIES_HZ, SPEED_OF_LIGHT_M_S
from givd.tec.depletion import DepletionFilter
from tests.support.single_frequency import SimulatedRay

MILLISECOND_M = 1e-3 * SPEED_OF_LIGHT_M_S


@pytest.mark.parametrize("frequency", NAMED_FREQUENCIES_HZ)
@pytest.mark.parametrize("step_s", [1, 30])
def test_a_depletion_is_followed_and_flagged_on_any_frequency_and_rate(frequency, step_s):
    ray = SimulatedRay(frequency, step_s)
    error_m, sigma_m, depleted = ray.run()
    assert rms(error_m[ray.inside]) < 0.4
    assert depleted[ray.depth_m > ray.depth_m.max() / 2].all()
    assert not depleted[~ray.inside].any()
    assert (abs(error_m) < 3 * sigma_m).mean() > 0.99


@pytest.mark.parametrize("step_s", [1, 30])
@pytest.mark.parametrize("noise_m", [0.1, 1.0, 3.0])
def test_the_code_noise_is_learned_and_smoothed(step_s, noise_m):
    error_m, _, depleted = SimulatedRay(step_s=step_s, deepest_m=0, noise_m=noise_m).run()
    change_m = np.diff(error_m[len(error_m) // 3 :: 120 // step_s])
    assert rms(change_m) < 0.9 * noise_m / np.sqrt(2)  # unsmoothed, the factor is 1
    assert depleted.mean() < 0.01


@pytest.mark.parametrize("step_s", [1, 30])
@pytest.mark.parametrize("at_s", [2010, 5400])
@pytest.mark.parametrize(("cycles", "flagged"), [(7, True), (-200, False), (10**7, False)])
def test_a_slip_leaves_no_step(step_s, at_s, cycles, flagged):
    ray = SimulatedRay(step_s=step_s, span_s=7200)
    ray.phase_cycles += cycles * (ray.time_s >= at_s)
    ray.lost_lock[at_s // step_s] = flagged
    error_m, sigma_m, _ = ray.run()
    assert abs(error_m[ray.time_s >= at_s].mean()) < 0.5
    assert (abs(error_m) < 3 * sigma_m).mean() > 0.99


def test_a_millisecond_clock_step_in_the_code_changes_nothing():
    ray = SimulatedRay()
    clean = ray.run()
    ray.code_m += MILLISECOND_M * (ray.time_s >= 5000)
    np.testing.assert_allclose(ray.run(), clean, atol=1e-6)


def test_one_wild_code_is_forgotten():
    ray = SimulatedRay()
    clean_m = ray.run()[0]
    ray.code_m[60] += 500
    assert abs(ray.run()[0] - clean_m)[70:].max() < 0.1


def test_a_gap_inside_a_depletion_keeps_the_level_and_widens_sigma():
    ray = SimulatedRay()
    ray.code_m[178:182] = np.nan
    ray.phase_cycles[182:] += 12345
    error_m, sigma_m, depleted = ray.run()
    assert error_m[180] == pytest.approx(ray.correction_m[180] - ray.true_m[180])
    assert depleted[182]
    assert sigma_m[182] > sigma_m[177]
    assert abs(error_m[182]) < min(2, 3 * sigma_m[182])


def test_after_a_long_gap_the_ray_starts_from_the_correction():
    ray = SimulatedRay()
    ray.code_m[150:180] = np.nan
    assert ray.run()[0][180] == pytest.approx(ray.correction_m[180] - ray.true_m[180])


def test_there_is_no_delay_before_the_first_correction_and_no_need_of_later_ones():
    ray = SimulatedRay()
    ray.correction_m[:10] = ray.correction_m[100:] = np.nan
    error_m, sigma_m, depleted = ray.run()
    assert np.isnan([error_m[:10], sigma_m[:10]]).all()
    assert rms(error_m[10:]) < 0.5
    assert depleted[180]


def test_a_new_fit_is_not_a_depletion():
    ray = SimulatedRay(deepest_m=0)
    ray.correction_m[100:] += 4
    assert not ray.run()[2].any()


@settings(max_examples=25)
@given(st.lists(st.tuples(st.floats(0.01, 900), st.floats(-1e6, 1e6), st.booleans()), max_size=40))
def test_any_measurements_give_a_finite_delay_and_a_positive_sigma(epochs):
    receiver, time_s = DepletionFilter(L5_HZ), 0.0
    known = {"elevation_deg": 10, "correction_m": 5, "correction_sigma_m": 1, "phase_cycles": 0}
    for step_s, code_m, lost in epochs:
        time_s += step_s
        estimate = receiver.update("I02", time_s, code_m=code_m, lost_lock=lost, **known)
        assert np.isfinite(estimate.delay_m)
        assert 0 < estimate.sigma_m < np.inf


def test_misuse_is_named():
    receiver, epoch = DepletionFilter("S"), {"code_m": 1, "phase_cycles": 1, "elevation_deg": 40}
    receiver.update("I02", 30, **epoch)
    with pytest.raises(InputError, match="time order"):
        receiver.update("I02", 30, **epoch)
    with pytest.raises(InputError, match="needs a sigma"):
        receiver.update("I02", 60, correction_m=3, **epoch)
