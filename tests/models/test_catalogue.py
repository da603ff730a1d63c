"""What holds for every model."""

import numpy as np
import pytest

from givd.errors import TooFewDataError
from givd.gnss.geometry import Rays
from givd.gnss.observations import Observations
from givd.models.catalogue import MODELS
from givd.models.codec import decode_fit, encode_fit
from tests.support.fits import MORNING_S, debiased_rows, user_rays
from tests.support.fits import fit as fit_alone

pytestmark = pytest.mark.parametrize("model", MODELS)


def fit(model, rows, at_s=MORNING_S):
    earlier = {"nowcast": fit_alone("nowcast", rows, at_s)} if model in ("ssr", "forecast") else {}
    return fit_alone(model, rows, at_s, earlier=earlier)


def test_later_rows_and_the_order_of_rows_change_nothing(model):
    rows, at_s = debiased_rows(3), MORNING_S - 3600
    shuffled = rows[np.random.default_rng(0).permutation(len(rows))]
    rays = user_rays(at_s)
    with_later, without = (fit(model, r, at_s) for r in (shuffled, rows[rows.time_s <= at_s]))
    assert with_later.residuals == without.residuals
    np.testing.assert_array_equal(
        with_later.predict(rays).stec_tecu, without.predict(rays).stec_tecu
    )


def test_a_stored_fit_gives_the_same_answers(model):
    made, rays = fit(model, debiased_rows()), user_rays(MORNING_S)
    read = decode_fit(encode_fit(made))
    assert (read.residuals, read.biases, read.region) == (made.residuals, made.biases, made.region)
    np.testing.assert_allclose(read.predict(rays).bound_tecu, made.predict(rays).bound_tecu)
    if MODELS[model].has_grid:
        np.testing.assert_allclose(read.grid(MORNING_S).givd_tecu, made.grid(MORNING_S).givd_tecu)


def test_no_ray_on_earth_gets_a_negative_or_non_finite_answer(model):
    made = fit(model, debiased_rows())
    low = [MORNING_S, -90, -180, 0, 0]
    high = [made.valid_until_s, 90, 180, 360, 90]
    answer = made.predict(Rays.of(*np.random.default_rng(0).uniform(low, high, (5000, 5)).T))
    assert answer.ok.any() == MODELS[model].has_rays
    assert answer.ok.mean() < 0.2
    assert (answer.stec_tecu[answer.ok] >= 0).all()
    assert np.isfinite((answer.stec_tecu + answer.bound_tecu)[answer.ok]).all()
    assert np.isnan(answer.stec_tecu[~answer.ok]).all()


def test_an_empty_window_is_too_few_data(model):
    with pytest.raises(TooFewDataError):
        fit(model, Observations.empty())
