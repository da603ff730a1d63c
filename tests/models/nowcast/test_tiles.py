import json
from itertools import pairwise

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.client import from_json
from givd.gnss.arrays import rms
from givd.gnss.geometry import Rays
from givd.gnss.region import Region
from givd.models.codec import decode_fit, encode_fit
from givd.models.maps import Maps
from givd.models.nowcast import tiles
from givd.models.nowcast.tiles import make_tiles, tile_weights
from givd.service.exports.documents import coefficients, to_json
from givd.study.simulator import Simulator
from tests.support.fits import (
    MORNING_S,
    SIMULATOR,
    debiased_rows,
    fit,
    scattered_sites,
    spoil,
    user_rays,
)

SMALL = {"nowcast": {"basis_rays": 200}}
RAYS = user_rays(MORNING_S + 120)


def tiled_fit(rows, **options):
    """The 26 stations in four tiles."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(tiles, "MAX_STATIONS", 8)
        return decode_fit(encode_fit(fit("nowcast", rows, **SMALL, **options)))


@pytest.fixture(scope="module")
def tiled():
    return tiled_fit(debiased_rows(1))


@given(st.integers(0, 1000), st.integers(1, 900), st.floats(0.1, 85), st.floats(-180, 180))
def test_tiles_share_out_any_network_and_the_whole_earth(seed, count, half_deg, centre_deg):
    uniform = np.random.default_rng(seed).uniform
    latitude_deg, east_deg = uniform(-half_deg, half_deg, (2, count))
    longitude_deg = (centre_deg + east_deg + 180) % 360 - 180
    made = make_tiles(latitude_deg, longitude_deg)
    inside = np.array([t.insets_deg(latitude_deg, longitude_deg).min(axis=0) > 0 for t in made])
    assert inside.sum(axis=0).max() == 1
    assert inside.sum(axis=1).max() <= tiles.MAX_STATIONS
    assert len(made) == 1 or count >= 2 * tiles.MIN_STATIONS
    weights = tile_weights(made, uniform(-90, 90, 200), uniform(-180, 360, 200))
    np.testing.assert_allclose(weights.sum(axis=0), 1)


def test_a_wide_network_is_split_though_it_has_few_stations():
    longitude_deg = np.linspace(0, 150, 64)
    assert len(make_tiles(np.zeros(64), longitude_deg)) == 4
    assert len(make_tiles(np.zeros(64), longitude_deg / 4)) == 1


def test_tiles_are_as_accurate_as_one_fit(tiled):
    assert len(tiled.model.parts) == 4
    truth_tecu, answer = SIMULATOR.true_stec_tecu(RAYS), tiled.predict(RAYS)
    whole = fit("nowcast", debiased_rows(1), **SMALL)
    assert rms(answer.stec_tecu - truth_tecu) < 1.1 * rms(
        whole.predict(RAYS).stec_tecu - truth_tecu
    )
    assert (np.abs(answer.stec_tecu - truth_tecu) < answer.bound_tecu).all()
    assert tiled.stations == whole.stations
    assert tiled.residuals.count == pytest.approx(whole.residuals.count, rel=0.01)


def test_a_user_who_crosses_the_tiles_meets_no_step(tiled):
    path = Rays.of(MORNING_S, np.linspace(10, 30, 3000), np.linspace(72, 90, 3000), 40, 30)
    weights = tile_weights(tiled.model.tiles, path.latitude_deg, path.longitude_deg)
    assert len(set(weights.argmax(axis=0))) > 1
    apart_tecu = [
        np.abs(one.estimate(path)[0] - other.estimate(path)[0]).max()
        for one, other in pairwise(tiled.model.parts)
    ]
    assert min(apart_tecu) > 0.2
    assert np.abs(np.diff(tiled.predict(path).stec_tecu, 2)).max() < 0.001


def test_a_broken_station_is_reported_once_by_tiles_that_build_on_tiles(tiled):
    rows = spoil(debiased_rows(1), "NAGP", lambda stec_tecu: stec_tecu + 40)
    later = tiled_fit(rows, at_s=MORNING_S + 1, earlier={"nowcast": tiled})
    assert [alert.station for alert in later.alerts if alert.kind == "quarantine"] == ["NAGP"]
    assert rms(later.predict(RAYS).stec_tecu - tiled.predict(RAYS).stec_tecu) < 0.5


def test_the_other_products_are_made_from_tiles(tiled):
    online = tiled.predict(RAYS)
    document = json.loads(to_json(coefficients(1, tiled) | {"simulated": True}))
    offline = from_json(document).predict(RAYS)
    np.testing.assert_allclose(offline.stec_tecu, online.stec_tecu, atol=0.002)
    assert (offline.bound_tecu >= online.bound_tecu).all()
    for model, limit_tecu in ("ssr", 3.0), ("forecast", 1.5):
        made = fit(model, debiased_rows(1), earlier={"nowcast": tiled})
        assert rms(made.predict(RAYS).stec_tecu - online.stec_tecu) < limit_tecu

    maps = Maps.blank(np.array([MORNING_S]), Region(10, 30, 72, 90), (240, 400, 850))
    maps.draw(np.array([0]), [(tiled.model, np.ones(1))])
    places_deg = np.meshgrid(maps.latitude_deg, maps.longitude_deg, indexing="ij")
    exact = tiled.predict(Rays.of(MORNING_S, *map(np.ravel, places_deg)))
    assert rms(maps.vtec_tecu.ravel() - exact.stec_tecu) < 0.05


def test_the_basis_grows_with_the_network():
    simulator = Simulator(sites=scattered_sites(50), systems="G")
    rows = simulator.observe(MORNING_S - 900, MORNING_S, step_s=300)
    made = fit("nowcast", rows, sites=simulator.sites, nowcast={"basis_rays": 100})
    assert len(made.model.basis.rays) == 125
