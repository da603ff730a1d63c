import numpy as np
import pytest

from givd.gnss.arrays import rms
from givd.gnss.geometry import Rays
from givd.gnss.region import Region
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.models.final.calibration import calibrate, estimate_biases
from givd.models.final.estimator import FinalDay
from givd.models.final.products import final_maps
from givd.models.settings import ModelSettings
from givd.study.simulator import BiasJump, Simulator
from tests.support.acceptance import figure
from tests.support.fits import MORNING_S, subnetwork, user_rays

MIDNIGHT_S = MORNING_S - 6 * HOUR_S + DAY_S
SITES = subnetwork("BHOP", "HYDE", "LUCK", "RAIP")
SIMULATOR = Simulator(sites=SITES)
SETTINGS = ModelSettings(region=Region(15, 30, 72, 86), nowcast={"basis_rays": 200})


@pytest.fixture(scope="module")
def days():
    """Raw rows from two hours on either side of a midnight."""
    rows = SIMULATOR.observe(MIDNIGHT_S - 2 * HOUR_S, MIDNIGHT_S + 2 * HOUR_S, raw=True)
    return list(FinalDay.each(rows, SITES, SETTINGS))


@pytest.fixture(scope="module")
def drawn(days):
    intervals = []
    return [final_maps(day, SETTINGS, intervals.append) for day in days], intervals


def test_both_days_make_the_same_fit_at_midnight(drawn):
    _, intervals = drawn
    (before,) = (each.after for each in intervals if each.after.epoch_s == MIDNIGHT_S)
    (after,) = (each.before for each in intervals if each.before.epoch_s == MIDNIGHT_S)
    assert before is not after
    rays = user_rays(MIDNIGHT_S, 50)
    np.testing.assert_allclose(before.model.estimate(rays), after.model.estimate(rays), atol=1e-6)


def test_the_step_at_midnight_is_like_the_others(drawn):
    (first, second), _ = drawn
    vtec_tecu = np.concatenate([first.vtec_tecu[-12:], second.vtec_tecu[:12]])
    steps_tecu = np.sqrt(np.mean(np.diff(vtec_tecu, axis=0) ** 2, axis=(1, 2)))
    assert steps_tecu[11] <= 1.05 * max(steps_tecu[10], steps_tecu[12])


def test_the_first_minutes_are_covered_and_hours_without_rows_are_not(drawn):
    (first, second), intervals = drawn
    has_map = np.isfinite(np.concatenate([first.vtec_tecu, second.vtec_tecu])).all(axis=(1, 2))
    hours = (np.append(first.time_s, second.time_s) - MIDNIGHT_S) / HOUR_S
    assert has_map[np.abs(hours) <= 2].all()
    assert not has_map[np.abs(hours) >= 3].any()
    assert "too few" in str(intervals[0].before.error)


def test_maps_are_the_models_vertical_rays_and_their_sigma_holds(drawn):
    (_, maps), intervals = drawn
    places_deg = np.meshgrid(maps.latitude_deg, maps.longitude_deg, indexing="ij")
    rays = Rays.of(maps.time_s[8], *map(np.ravel, places_deg))
    (interval,) = (each for each in intervals if each.holds(rays.time_s).all())
    vtec_tecu, sigma_tecu = maps.vtec_tecu[8].ravel(), maps.sigma_tecu[8].ravel()
    exact = interval.predict(rays)
    assert np.abs(vtec_tecu - exact.stec_tecu).max() < 0.05
    np.testing.assert_allclose(3.29 * sigma_tecu, exact.bound_tecu, rtol=0.1)
    np.testing.assert_allclose(maps.layers_tecu[8].sum(axis=0), maps.vtec_tecu[8], atol=1e-3)
    error_tecu = vtec_tecu - SIMULATOR.true_stec_tecu(rays)
    assert figure("vertical RMS, TECU", rms(error_tecu)) < 1.5
    assert (np.abs(error_tecu) < 3.29 * sigma_tecu).all()


def test_roti_is_mapped_only_where_rays_pierce(drawn):
    (_, maps), _ = drawn
    seen = np.isfinite(maps.roti_tecu_per_min[8])
    assert 0.2 < seen.mean() < 0.9
    # Noise of 0.1 TECU overhead, differenced, and a little more on slant rays.
    assert 0.1 < np.median(maps.roti_tecu_per_min[8][seen]) < 0.25
    assert np.nanmax(maps.roti_tecu_per_min[0]) < 1.3 * np.nanmax(maps.roti_tecu_per_min[1:12])
    assert np.isnan(maps.roti_tecu_per_min[100]).all()


def test_a_receiver_that_jumps_is_calibrated_on_both_sides_and_published_in_pieces():
    start_s = MIDNIGHT_S + 60
    simulator = Simulator(sites=SITES, systems="G", jumps=[BiasJump("BHOP", start_s + 9000, 30)])
    rows = simulator.observe(start_s, start_s + 5 * HOUR_S, step_s=300, raw=True)
    biases = estimate_biases(MIDNIGHT_S, rows, SITES, SETTINGS)
    day = calibrate(rows, SITES, biases)
    error_tecu = day.rows.stec_tecu - simulator.true_stec_tecu(day.rows.rays(SITES))
    assert rms((error_tecu - error_tecu.mean())[day.rows.station == "BHOP"]) < 1.5
    assert abs(error_tecu.mean()) < 3.29 * day.common_sigma_tecu

    (whole, *span_s), *pieces = biases.spans()
    assert span_s == [MIDNIGHT_S, MIDNIGHT_S + DAY_S] == [pieces[0][1], pieces[-1][2]]
    assert {bias.station for bias in whole.receivers} == SITES.keys() - {"BHOP"}
    first_ns, last_ns = (pieces[at][0].receivers[0].dcb_ns for at in (0, -1))
    assert 2.854 * (first_ns - last_ns) == pytest.approx(30, abs=2)


def test_a_day_too_short_for_biases_stays_raw_and_says_why():
    rows = SIMULATOR.observe(MIDNIGHT_S, MIDNIGHT_S + 60, raw=True)[:5]
    biases = estimate_biases(MIDNIGHT_S, rows, SITES, SETTINGS)
    assert "usable observations" in biases.failure
    assert biases.spans() == []
    assert calibrate(rows, SITES, biases).rows.is_raw.all()
