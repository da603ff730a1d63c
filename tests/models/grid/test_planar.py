from dataclasses import replace

import numpy as np
import pytest

from givd.errors import TooFewDataError
from givd.gnss.arrays import rms
from givd.gnss.region import Region
from givd.models.grid.interpolation import GRID_SHELL
from tests.support.fits import MORNING_S, SIMULATOR, debiased_rows, fit, spoil, user_rays

RAYS = user_rays(MORNING_S + 150)


def error_tecu(made):
    return made.predict(RAYS).stec_tecu - SIMULATOR.true_stec_tecu(RAYS)


def sloping_sky(noise_tecu=0.0):
    rows = debiased_rows()
    latitude_deg, _ = rows.rays(SIMULATOR.sites).pierce_points_deg(350, GRID_SHELL.radius_km)
    vtec_tecu = np.random.default_rng(0).normal(60 - latitude_deg, noise_tecu)
    return replace(rows, stec_tecu=vtec_tecu * GRID_SHELL.slant_factor(rows.elevation_deg))


def test_a_sloping_sky_is_recovered():
    grid = fit("planar", sloping_sky()).fitted_grid
    assert np.nanmedian(np.abs(grid.givd_tecu - (60 - grid.region.points_deg()[0]))) < 0.1


def test_misfit_and_thin_sampling_widen_the_bound():
    rows = sloping_sky()
    few = rows[np.isin(rows.station, rows.station_names()[::6])]
    calm, rough, thin = (
        fit("planar", r).fitted_grid.give_tecu for r in (rows, sloping_sky(8), few)
    )
    assert np.nanmedian(rough / calm) > 2
    assert np.nanmedian(thin / calm) > 1


def test_the_bound_holds_at_unseen_sites():
    made = fit("planar", debiased_rows())
    assert (np.abs(error_tecu(made)) <= made.predict(RAYS).bound_tecu).all()


@pytest.mark.parametrize("change", [lambda tecu: tecu + 60, lambda tecu: tecu * 0 + 5000])
def test_a_broken_station_is_left_out(change):
    clean, spoilt = (
        fit("planar", r) for r in (debiased_rows(), spoil(debiased_rows(), "BANG", change))
    )
    assert "BANG" not in spoilt.stations
    assert rms(error_tecu(spoilt)) < 1.2 * rms(error_tecu(clean))


def test_a_region_far_from_the_network_has_too_few_data():
    with pytest.raises(TooFewDataError):
        fit("planar", debiased_rows(), region=Region(30, 60, -15, 40))
