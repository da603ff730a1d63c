from dataclasses import dataclass

import numpy as np
import pytest
from scipy.interpolate import RegularGridInterpolator

from givd.gnss.arrays import rms
from givd.gnss.geometry import Rays
from givd.gnss.mapping import ThinShell
from givd.gnss.region import Region
from givd.models.grid.fitting import fit_map
from givd.models.prediction import Prediction
from tests.support.fits import user_rays

SHELL = ThinShell(450.0)


@dataclass
class Layer:
    """TEC that rises northward and eastward, on one shell, known south of a latitude."""

    shell: ThinShell
    known_below_deg: float = 90.0

    def predict(self, rays):
        latitude_deg, longitude_deg = rays.pierce_points_deg(self.shell.height_km)
        vtec_tecu = 30 + 0.5 * latitude_deg + 0.1 * (longitude_deg % 360)
        slant = self.shell.slant_factor(rays.elevation_deg)
        return Prediction.of(slant * vtec_tecu, slant * 3.29, latitude_deg < self.known_below_deg)


def vertical_tecu(model, region, step_deg):
    rays = Rays.of(0, *region.points_deg(step_deg))
    return model.predict(rays).stec_tecu.reshape(len(region.axes_deg(step_deg)[0]), -1)


@pytest.mark.parametrize("region", [Region(), Region(-45, -10, 160, -160)])
@pytest.mark.parametrize("step_deg", [1, 10])
def test_a_model_on_the_maps_own_shell_is_copied(region, step_deg):
    tec_tecu, sigma_tecu = fit_map(Layer(SHELL), 0, region.axes_deg(step_deg), SHELL)
    np.testing.assert_allclose(tec_tecu, vertical_tecu(Layer(SHELL), region, step_deg))
    np.testing.assert_allclose(sigma_tecu, 1)


def test_the_rays_of_a_lower_shell_are_reproduced_better_than_by_its_vertical_values():
    model, axes, rays = Layer(ThinShell(300.0)), Region().axes_deg(2.5), user_rays(0)

    def error_tecu(map_tecu):
        vtec_tecu = RegularGridInterpolator(axes, map_tecu)(rays.pierce_points_deg(450.0))
        slant = SHELL.slant_factor(rays.elevation_deg)
        return rms(slant * vtec_tecu - model.predict(rays).stec_tecu)

    tec_tecu, sigma_tecu = fit_map(model, 0, axes, SHELL)
    assert error_tecu(tec_tecu) < 0.8 * error_tecu(vertical_tecu(model, Region(), 2.5))
    assert np.median(sigma_tecu) > 1.5  # the misfit is owned up to


@pytest.mark.parametrize("known_below_deg", [-1, 1, 21])
def test_there_is_no_value_where_the_model_has_none(known_below_deg):
    axes = Region().axes_deg(2.5)
    for values in fit_map(Layer(SHELL, known_below_deg), 0, axes, SHELL):
        assert (np.isfinite(values) == (axes[0] < known_below_deg)[:, None]).all()
