"""The depletion filter on simulated rays."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from givd.errors import InputError
from givd.gnss.arrays import rms
from givd.gnss.mapping import ThickShell
from givd.gnss.signals import L1_HZ, L5_HZ, NAMED_FREQUENCIES_HZ, SPEED_OF_LIGHT_M_S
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


def simulated_sky(scale, sigma_share, hours=5, seed=0):
    """GPS-like passes under a smooth, thick ionosphere, and a correction `scale` times the truth.

    Returns the epochs in time order, and each one's true delay.
    """
    random, epochs, true_m = np.random.default_rng(seed), [], []
    passes = random.uniform([-5 * 3600, 30, 0], [hours * 3600, 85, 360], (20, 3))
    for time_s in np.arange(0.0, hours * 3600, 60):
        for number, (rise_s, top_deg, azimuth_deg) in enumerate(passes.tolist()):
            angle = np.pi * (time_s - rise_s) / (6 * 3600)
            if 0 < angle < np.pi and (elevation_deg := top_deg * np.sin(angle)) > 5:
                azimuth_deg += np.degrees(angle)
                north = np.cos(np.radians(azimuth_deg)) * (1 - elevation_deg / 90) ** 2
                slant = ThickShell(500, 600).slant_factor(elevation_deg)
                true_m.append(delay_m := float(slant * (6 + time_s / 10_000 + north)))
                epoch = {"satellite": f"G{number}", "time_s": time_s, "azimuth_deg": azimuth_deg}
                epoch |= {"code_m": 2e7 + delay_m + random.normal(0, 0.3)}
                epoch |= {"phase_cycles": (2e7 - delay_m) * L1_HZ / SPEED_OF_LIGHT_M_S + number}
                epoch |= {"elevation_deg": elevation_deg, "correction_m": scale * delay_m}
                epochs.append(epoch | {"correction_sigma_m": sigma_share * delay_m})
    return epochs, np.array(true_m)


def delays_m(epochs):
    receiver = DepletionFilter("L1")
    return np.array([receiver.update(**epoch).delay_m for epoch in epochs])


@pytest.mark.parametrize("scale", [0.6, 1.4])
def test_the_satellites_outvote_a_correction_of_the_wrong_size(scale):
    epochs, true_m = simulated_sky(scale, sigma_share=0.4)
    late = np.array([epoch["time_s"] > 3 * 3600 for epoch in epochs])
    assert rms((delays_m(epochs) - true_m)[late]) < 0.5 * rms(0.4 * true_m[late])


def test_a_good_correction_keeps_its_level():
    epochs, true_m = simulated_sky(1.0, sigma_share=0.02, hours=2)
    assert rms(delays_m(epochs) - true_m) < 0.2


def test_later_epochs_change_no_earlier_delay():
    epochs, _ = simulated_sky(0.6, sigma_share=0.4, hours=1)
    np.testing.assert_array_equal(delays_m(epochs)[:333], delays_m(epochs[:333]))


def test_satellites_on_other_carriers_share_one_sky():
    epochs, _ = simulated_sky(0.6, sigma_share=0.4, hours=2)
    expected_m, ratio = delays_m(epochs), (L1_HZ / 1602e6) ** 2
    is_moved = np.array([int(epoch["satellite"][1:]) % 2 == 0 for epoch in epochs])
    for epoch in np.array(epochs)[is_moved]:
        half_m = (epoch["code_m"] - epoch["phase_cycles"] * SPEED_OF_LIGHT_M_S / L1_HZ) / 2
        epoch |= {"code_m": 2 * half_m * ratio, "phase_cycles": 0, "frequency_hz": 1602e6}
        epoch["correction_m"] *= ratio
        epoch["correction_sigma_m"] *= ratio
    assert delays_m(epochs) == pytest.approx(expected_m * np.where(is_moved, ratio, 1), abs=0.05)


def test_with_azimuths_satellites_cannot_come_one_after_another():
    epochs, _ = simulated_sky(1.0, sigma_share=0.1, hours=1)
    with pytest.raises(InputError, match="all satellites of an epoch"):
        delays_m(sorted(epochs, key=lambda epoch: epoch["satellite"]))


@settings(max_examples=25)
@given(
    st.lists(
        st.tuples(
            st.floats(1, 2000),
            st.floats(-1e6, 1e6),
            st.floats(0, 90),
            st.floats(-5, 50) | st.none(),
        ),
        max_size=30,
    )
)
def test_any_sky_gives_no_negative_delay(epochs):
    receiver, time_s = DepletionFilter(), 0.0
    for step_s, code_m, elevation_deg, correction_m in epochs:
        time_s += step_s
        for number in range(3):
            delay_m, sigma_m, _ = receiver.update(
                f"G{number}",
                time_s,
                code_m=code_m * number,
                phase_cycles=0,
                elevation_deg=elevation_deg,
                azimuth_deg=100 * number,
                correction_m=np.nan if correction_m is None else correction_m,
                correction_sigma_m=1,
            )
            assert (delay_m >= 0 and 0 < sigma_m < np.inf) or correction_m is None
            assert not delay_m < 0
