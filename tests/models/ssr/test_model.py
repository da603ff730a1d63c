from dataclasses import replace
from functools import cache
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pymap3d
import pytest
from pyrtcm import RTCMReader

from givd.client import from_frames
from givd.errors import TooFewDataError
from givd.formats.ssr import decode_vtec
from givd.gnss.geometry import Rays
from givd.gnss.timescales import calendar_s, gps_to_utc_s
from givd.models.codec import decode_fit, encode_fit
from givd.models.prediction import Status
from givd.models.ssr.fitting import fit_layers
from givd.models.ssr.layers import SphericalRays, SsrLayer, slant_tecu
from givd.service.exports.ssr import IGS_SSR, IGS_SSR_ONE_LAYER, RTCM_1264, RTCM_1264_ONE_LAYER
from givd.service.settings import Settings
from tests.support.fits import MORNING_S, debiased_rows, fit, user_rays

NINE_S = gps_to_utc_s(calendar_s(2024, 3, 17, 9))
STANDARD_RAY = SphericalRays(Rays.of(NINE_S, 13, 77.5, 45, 40))
LAYER = SsrLayer(450, 2, 2, np.array([30, 2, -5, 10, 1.5, -0.5, 3, -1, 0.25]))

BROADCASTS = IGS_SSR, RTCM_1264, IGS_SSR_ONE_LAYER, RTCM_1264_ONE_LAYER


@cache
def nowcast():
    return fit("nowcast", debiased_rows(1))


@cache
def ssr(at_s=MORNING_S):
    return fit("ssr", debiased_rows(1), at_s, earlier={"nowcast": nowcast()})


@cache
def first_release_fit():
    with ZipFile(Path(__file__).parents[1] / "golden/format-1.zip") as archive:
        return decode_fit(archive.read("ssr.fit"))


def sent(broadcast, stored):
    (frame,) = broadcast.frames(stored, MORNING_S, Settings())
    return frame.bits.to_bytes()


def received_tecu(broadcast, stored, rays):
    return from_frames("ssr", sent(broadcast, stored), MORNING_S).predict(rays).stec_tecu


def rms(values):
    return np.sqrt(np.mean(values**2))


def test_the_worked_example_and_a_negative_layer_counts_as_zero():
    negative = replace(LAYER, coefficients_tecu=-LAYER.coefficients_tecu)
    assert slant_tecu([LAYER, negative], STANDARD_RAY) == pytest.approx([75.8227], abs=1e-4)


def test_a_geodetic_ray_crosses_a_layer_where_its_straight_line_does():
    rays = user_rays(NINE_S, 50)
    crossings = SphericalRays.of(rays).cross(450)
    place = rays.latitude_deg, rays.longitude_deg, 0
    start = np.array(pymap3d.geodetic2ecef(*place))
    way = np.array(pymap3d.aer2ecef(rays.azimuth_deg, rays.elevation_deg, 1e6, *place)) - start
    along = (start * way).sum(axis=0) / 1e6
    out = np.sqrt(along**2 + 6820e3**2 - (start**2).sum(axis=0))
    x, y, z = start + (out - along) * way / 1e6
    np.testing.assert_allclose(crossings.latitude_deg, np.degrees(np.arcsin(z / 6820e3)))
    np.testing.assert_allclose(crossings.sun_longitude_deg + 75, np.degrees(np.arctan2(y, x)))
    np.testing.assert_allclose(crossings.slant_factor, 6820e3 / out)


@pytest.mark.parametrize("broadcast", [IGS_SSR, RTCM_1264])
def test_a_user_of_the_frame_gets_exactly_the_models_answer(broadcast):
    (frame,) = broadcast.frames(ssr(), MORNING_S + 10, Settings(ssr_provider_id=300))
    message, rays = decode_vtec(frame.bits.to_bytes()), user_rays(MORNING_S + 10)
    assert (message.name, message.provider_id) == (frame.message, 300)
    assert message.gps_second_of_week == 4 * 86400 + 6 * 3600 + 10 + 18
    assert RTCMReader.parse(frame.bits.to_bytes()).identity == frame.message.replace(".", "_")
    layers = [
        SsrLayer(x.height_km, x.degree, x.order, np.array(x.cosines_tecu + x.sines_tecu))
        for x in message.layers
    ]
    np.testing.assert_allclose(
        slant_tecu(layers, SphericalRays.of(rays)), ssr().predict(rays).stec_tecu, atol=1e-9
    )


def test_the_layers_follow_the_nowcast_within_their_bound():
    rays = user_rays(MORNING_S + 150)
    answer = ssr().predict(rays)
    misfit_tecu = answer.stec_tecu - nowcast().predict(rays).stec_tecu
    assert rms(misfit_tecu) < 3
    assert (np.abs(misfit_tecu) < answer.bound_tecu).all()


def test_users_far_from_the_region_get_plausible_values_but_no_promise():
    world = Rays.of(
        MORNING_S, *np.random.default_rng(0).uniform([-90, -180], [90, 180], (2000, 2)).T
    )
    vtec_tecu = slant_tecu(ssr().model.layers, SphericalRays.of(world))
    inside = ssr().predict(world).ok
    assert vtec_tecu[~inside].max() < 1.3 * vtec_tecu[inside].max()
    assert (vtec_tecu > 1).mean() > 0.98
    assert ssr().predict(Rays.of(MORNING_S, 50, 0)).status == [Status.NOT_MONITORED]


def test_an_extreme_ionosphere_still_fits_the_fields():
    rays = user_rays(MORNING_S, 300)
    stec_tecu = np.random.default_rng(0).uniform(0, 20_000, len(rays))
    layers, _ = fit_layers(SphericalRays.of(rays), stec_tecu, np.ones(len(rays)))
    assert max(np.abs(layer.coefficients_tecu).max() for layer in layers) <= 163.835


def test_the_layers_never_outlive_their_nowcast():
    assert ssr(MORNING_S + 60).valid_until_s == nowcast().valid_until_s
    with pytest.raises(TooFewDataError, match="no valid nowcast"):
        ssr(nowcast().valid_until_s)


@pytest.mark.parametrize("stored", [ssr, first_release_fit])
@pytest.mark.parametrize("broadcast", BROADCASTS)
def test_every_coefficient_sent_has_a_place_in_a_16_by_16_array(stored, broadcast):
    layers = decode_vtec(sent(broadcast, stored())).layers
    assert max(max(layer.degree, layer.order) for layer in layers) == 15


def test_the_single_layer_is_stored_and_holds_the_whole_delay_within_its_own_bound():
    stored, rays = decode_fit(encode_fit(ssr())), user_rays(MORNING_S + 150)
    own, truth_tecu = stored.model.one_layer.predict(rays), nowcast().predict(rays).stec_tecu
    np.testing.assert_allclose(received_tecu(RTCM_1264_ONE_LAYER, stored, rays), own.stec_tecu)
    assert rms(own.stec_tecu - truth_tecu) < 2
    assert (np.abs(own.stec_tecu - truth_tecu) < own.bound_tecu).all()
    one, two = (decode_vtec(sent(each, stored)) for each in (IGS_SSR_ONE_LAYER, IGS_SSR))
    assert one.quality_tecu > two.quality_tecu


@pytest.mark.parametrize(("broadcast", "limit_tecu"), [(IGS_SSR, 0.3), (IGS_SSR_ONE_LAYER, 2)])
def test_a_fit_stored_with_degree_16_is_sent_close_to_its_answers(broadcast, limit_tecu):
    stored, rays = first_release_fit(), user_rays(MORNING_S + 150)
    assert [layer.degree for layer in stored.model.layers] == [16, 16]
    answer = stored.predict(rays)
    gap_tecu = received_tecu(broadcast, stored, rays) - answer.stec_tecu
    assert rms(gap_tecu) < limit_tecu
    assert (np.abs(gap_tecu) < answer.bound_tecu).all()


def test_a_fit_stored_with_degree_16_that_answers_no_ray_is_not_sent():
    stored = first_release_fit()
    unusable = replace(stored.model, bound_tecu=np.full_like(stored.model.bound_tecu, np.inf))
    assert sent(IGS_SSR, stored)
    assert IGS_SSR.frames(replace(stored, model=unusable), MORNING_S, Settings()) == []
