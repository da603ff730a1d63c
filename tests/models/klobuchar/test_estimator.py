import numpy as np
import pytest

from givd.errors import TooFewDataError
from givd.gnss.arrays import rms
from givd.gnss.geometry import Rays
from givd.gnss.klobuchar import COEFFICIENT_STEPS
from givd.models.klobuchar.broadcast import klobuchar_stec_tecu
from givd.models.klobuchar.estimator import fit_klobuchar_to_map
from tests.support.fits import MORNING_S, SIMULATOR, debiased_rows, fit, spoil, user_rays


def day_of_points():
    limits = [MORNING_S, 0, 60], [MORNING_S + 86400, 40, 105]
    return Rays.of(*np.random.default_rng(0).uniform(*limits, (1000, 3)).T)


def test_a_real_broadcast_at_the_field_limits_is_recovered_from_its_own_map():
    values = np.multiply([66, 69, -35, -126, 108, -76, -43, 127], COEFFICIENT_STEPS)
    points = day_of_points()
    vtec_tecu = klobuchar_stec_tecu("I", values[:4], values[4:], points)
    found = fit_klobuchar_to_map(points, vtec_tecu)
    error_tecu = klobuchar_stec_tecu("I", found.alpha, found.beta, points) - vtec_tecu
    assert rms(error_tecu) < 0.5
    np.testing.assert_allclose(found.residual_tecu, -error_tecu, atol=1e-9)


@pytest.mark.parametrize("level_tecu", [0.0, 5.0, 390.0])
def test_any_level_gives_whole_counts_within_the_fields(level_tecu):
    found = fit_klobuchar_to_map(day_of_points(), np.full(1000, level_tecu))
    counts = np.divide(found.alpha + found.beta, COEFFICIENT_STEPS)
    assert set(counts) <= set(range(-128, 128))


def test_a_map_of_elsewhere_is_too_few_data():
    with pytest.raises(TooFewDataError, match="GIVD_REGION"):
        fit_klobuchar_to_map(day_of_points(), np.full(1000, np.nan))


@pytest.mark.parametrize("change", [lambda tecu: tecu + 80, lambda tecu: 0 * tecu])
def test_a_broken_station_is_named_and_does_no_harm(change):
    station, rays = next(iter(SIMULATOR.sites)), user_rays(MORNING_S + 1800)
    clean = fit("klobuchar", debiased_rows())
    spoilt = fit("klobuchar", spoil(debiased_rows(), station, change))
    assert set(clean.stations) - set(spoilt.stations) == {station}
    assert rms(spoilt.predict(rays).stec_tecu - clean.predict(rays).stec_tecu) < 2


def test_a_cold_start_needs_one_epoch_and_old_rows_alone_are_not_enough():
    rows, rays = debiased_rows(), user_rays(MORNING_S)
    cold, warm = (fit("klobuchar", own) for own in (rows[rows.time_s == rows.time_s.max()], rows))
    assert rms(cold.predict(rays).stec_tecu - warm.predict(rays).stec_tecu) < 3
    with pytest.raises(TooFewDataError):
        fit("klobuchar", rows, MORNING_S + 3600)
