"""ASHF, the adjusted spherical harmonic function model (Siva Krishna and Ratnam, 2020).

Vertical TEC is expanded on a spherical cap whose colatitude is stretched: 25 terms by default.
"""

from dataclasses import dataclass

import numpy as np

from givd.gnss.arrays import Floats
from givd.gnss.geometry import rotate_to_pole_deg, unit_vectors
from givd.gnss.mapping import make_shell
from givd.models.coverage import REACH_DEG
from givd.models.fit import Fit, FitInputs
from givd.models.harmonic import basis
from givd.models.harmonic.frames import SUN_DEG_PER_S, CapFrame
from givd.models.harmonic.model import HarmonicModel
from givd.models.robust import fit_robustly, variance_inflation
from givd.models.settings import AshfSettings
from givd.models.window import Window

SAMPLING_S = 300
# The weight of the map's mean squared gradient against its mean squared misfit. Being a ratio,
# it suits any level of TEC and any number of stations.
SMOOTHING = 5e-5


@dataclass(frozen=True)
class _AshfSolution:
    coefficients_tecu: Floats
    normal: Floats
    residual_tecu: Floats


def fit_ashf(inputs: FitInputs) -> Fit:
    """Robust, gradient-penalised least squares on a cap around the window's pierce points."""
    settings, end_s = inputs.settings.ashf, inputs.issued_at_s
    window = Window.select(inputs, settings.window_s, SAMPLING_S, settings.mask_deg)
    window, bias_sigma_tecu = window.debiased(inputs.biases)
    window.require(2 * (settings.degree + 1) ** 2, end_s)
    shell, rays = make_shell(settings.mapping, settings.height_km), window.rays
    pierce_deg = rays.pierce_points_deg(shell.height_km)
    frame = _enclosing_cap(rays.time_s, *pierce_deg, end_s, settings)
    slant = shell.slant_factor(rays.elevation_deg)
    design = slant[:, None] * basis.basis(
        *frame.coordinates_deg(rays.time_s, *pierce_deg), settings.degree
    )
    stec_tecu = window.rows.stec_tecu
    penalty = SMOOTHING * np.diag(basis.roughness(settings.degree))

    def solve(weight: Floats) -> _AshfSolution:
        weighted = design.T * weight
        normal = weighted @ design + penalty * (weight @ slant**2)
        coefficients_tecu = np.linalg.solve(normal, weighted @ stec_tecu)
        return _AshfSolution(coefficients_tecu, normal, stec_tecu - design @ coefficients_tecu)

    row_sigma_tecu = np.hypot(np.nan_to_num(window.rows.sigma_tecu), bias_sigma_tecu)
    fitted = fit_robustly(solve, window, slant, np.zeros(len(window), int), row_sigma_tecu)
    solution, used = fitted.solution, fitted.used
    inflation = variance_inflation(solution.residual_tecu, fitted.weight, window.arc)
    model = HarmonicModel.validated(
        shell,
        frame,
        solution.coefficients_tecu,
        inflation * np.linalg.inv(solution.normal),
        rays[used],
        solution.residual_tecu[used],
        end_s,
        bias_sigma_tecu[used],
    )
    return inputs.make_fit("ashf", model, fitted.residuals)


def _enclosing_cap(
    time_s: Floats,
    latitude_deg: Floats,
    longitude_deg: Floats,
    end_s: float,
    settings: AshfSettings,
) -> CapFrame:
    """A cap in whole degrees around the data, and around where they will be until the next fit."""
    latitude_deg = np.tile(latitude_deg, 2)
    longitude_deg = np.concatenate(
        [
            longitude_deg + SUN_DEG_PER_S * (time_s - end_s),
            longitude_deg + SUN_DEG_PER_S * settings.interval_s,
        ]
    )
    x, y, z = unit_vectors(latitude_deg, longitude_deg).mean(axis=0)
    centre_deg = np.degrees([np.arctan2(z, np.hypot(x, y)), np.arctan2(y, x)]).round().tolist()
    distance_deg, _ = rotate_to_pole_deg(latitude_deg, longitude_deg, *centre_deg)
    half_angle_deg = min(float(np.ceil(distance_deg.max() + REACH_DEG)), 180.0)
    return CapFrame.stretched(end_s, centre_deg[0], centre_deg[1], half_angle_deg, settings.stretch)
