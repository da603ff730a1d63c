from dataclasses import replace

import numpy as np
import pytest

from givd.client.frames import model_of
from givd.errors import InputError
from givd.formats.ashf_frame import decode_ashf
from givd.gnss.arrays import rms
from givd.gnss.geometry import Rays
from givd.models.coverage import Coverage
from givd.service.exports.ashf import ASHF
from givd.service.settings import Settings
from tests.support.fits import MORNING_S, debiased_rows, fit, user_rays


def received(made):
    (frame,) = ASHF.frames(made, MORNING_S, Settings())
    return decode_ashf(frame.bits)


@pytest.mark.parametrize(
    ("settings", "limit_tecu"),
    [
        ({}, 0.2),
        ({"degree": 2, "mapping": "mslm", "stretch": 2.5}, 0.2),
        ({"degree": 3, "mapping": "thick", "height_km": 420, "stretch": 7}, 0.2),
        ({"degree": 5}, 1.0),
    ],
)
def test_the_frame_alone_gives_the_map_and_promises_no_more_than_the_fit(settings, limit_tecu):
    made = fit("ashf", debiased_rows(), ashf=settings)
    frame = received(made)
    assert (frame.epoch_s, frame.validity_s, frame.issue) == (MORNING_S, 9000, 14)
    limits = [MORNING_S, -10, 50, 0, 5], [made.valid_until_s, 50, 115, 360, 90]
    rays = Rays.of(*np.random.default_rng(0).uniform(*limits, (5000, 5)).T)
    ours, theirs = made.predict(rays), model_of(frame).predict(rays)
    both = ours.ok & theirs.ok
    assert both.sum() > 0.75 * ours.ok.sum()
    assert np.isin(model_of(frame).coverage.cells, made.model.coverage.cells).all()
    assert rms((theirs.stec_tecu - ours.stec_tecu)[both]) < limit_tecu
    assert (theirs.bound_tecu >= ours.bound_tecu)[both].mean() > 0.999


def test_the_bound_is_little_wider_than_the_fits_inside_the_network():
    made, rays = fit("ashf", debiased_rows()), user_rays(MORNING_S + 1800)
    ratio = model_of(received(made)).predict(rays).bound_tecu / made.predict(rays).bound_tecu
    assert ratio.max() < 1.5


def test_a_map_that_the_frame_cannot_carry_is_refused():
    made = fit("ashf", debiased_rows())
    huge = replace(made.model, coefficients_tecu=1e3 * made.model.coefficients_tecu)
    hollow = replace(made.model, coverage=Coverage(made.model.coverage.cells[:5]))
    for model, cause in ((huge, "too large"), (hollow, "centre")):
        with pytest.raises(InputError, match=cause):
            received(replace(made, model=model))
