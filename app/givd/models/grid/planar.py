"""The classic SBAS ground fit: a plane at each grid point (Walter et al., 2000)."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy.special import chdtri

from givd.errors import TooFewDataError
from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.geometry import rotate_to_pole_deg
from givd.gnss.timescales import HOUR_S
from givd.models.fit import Fit, FitInputs
from givd.models.grid.interpolation import GRID_SHELL
from givd.models.grid.model import Grid
from givd.models.harmonic.model import CHANGE_PER_HOUR
from givd.models.prediction import SIGMAS_PER_BOUND, Prediction
from givd.models.robust import fit_robustly
from givd.models.window import Window

SAMPLING_S = 300
# As in WAAS, the search radius is that which holds the target count, within limits. The minimum is
# half of WAAS's, because no plane that wide fits the equatorial anomaly.
RADIUS_KM = (400.0, 2100.0)
REACH_KM = 800.0  # from a monitored grid point to its nearest pierce point
TARGET_POINTS, MIN_POINTS = 30, 10
DECORRELATION_TECU = 2.2  # of a quiet ionosphere from a plane: WAAS's 35 cm at L1
MISFIT_CONFIDENCE = 0.95
# An outlier may be a real irregularity, so it widens the bound, but only by so much.
MAX_MISFIT_TECU = 50.0
_KM_PER_DEG = np.radians(GRID_SHELL.radius_km + GRID_SHELL.height_km)
_RIDGE = np.diag([1e-12, 1e-9, 1e-9])  # keeps a point with no data, or a line of them, solvable


@dataclass(frozen=True)
class _Neighbourhoods:
    """Arrays shaped (grid points, pierce points, …)."""

    distance_km: Floats
    design: Floats  # 1, south and east, in search radii
    taper: Floats  # 0 outside the search radius

    @classmethod
    def search(cls, distance_km: Floats, bearing: Floats) -> Self:
        """Each grid point's search radius, and its pierce points' design rows and weights."""
        last = min(TARGET_POINTS, distance_km.shape[1] - 1)
        radius_km = np.partition(distance_km, last, axis=1)[:, last].clip(*RADIUS_KM)
        reach = distance_km / radius_km[:, None]
        design = [np.ones_like(reach), reach * np.cos(bearing), reach * np.sin(bearing)]
        return cls(distance_km, np.stack(design, axis=-1), np.maximum(1 - reach**2, 0))


@dataclass(frozen=True)
class _Planes:
    gain: Floats  # each row's share in each grid point's value
    misfit_tecu: Floats  # vertical, of each row from each plane
    residual_tecu: Floats  # slant, of each row from the plane of its nearest grid point


def fit_planar(inputs: FitInputs) -> Fit:
    """GIVD from a weighted plane through nearby pierce points, and GIVE from its chi-square."""
    settings, region, end_s = inputs.settings.planar, inputs.settings.region, inputs.issued_at_s
    window = Window.select(inputs, settings.window_s, SAMPLING_S, settings.mask_deg)
    window, bias_sigma_tecu = window.debiased(inputs.biases)
    pierce_deg = window.rays.pierce_points_deg(GRID_SHELL.height_km, GRID_SHELL.radius_km)
    distance_deg, bearing_deg = rotate_to_pole_deg(
        *pierce_deg, *(axis[:, None] for axis in region.points_deg())
    )
    distance_km = _KM_PER_DEG * distance_deg
    near = distance_km.min(axis=0) <= REACH_KM
    window, bias_sigma_tecu = window[near], bias_sigma_tecu[near]
    window.require(MIN_POINTS, end_s)
    neighbourhoods = _Neighbourhoods.search(distance_km[:, near], np.radians(bearing_deg[:, near]))
    nearest = neighbourhoods.distance_km.argmin(axis=0)
    slant = GRID_SHELL.slant_factor(window.rays.elevation_deg)
    vtec_tecu = window.rows.stec_tecu / slant
    fitted = fit_robustly(
        lambda weight: _fit_planes(neighbourhoods, nearest, vtec_tecu, slant, weight),
        window,
        slant,
        np.zeros(len(window), int),
        np.hypot(np.nan_to_num(window.rows.sigma_tecu), bias_sigma_tecu),
    )
    included = np.array([not entry.excluded for entry in fitted.residuals.stations])[window.station]
    planes = _fit_planes(neighbourhoods, nearest, vtec_tecu, slant, fitted.weight * fitted.used)
    givd_tecu = planes.gain @ vtec_tecu
    # Errors of the biases are largely common to a neighbourhood, so they do not average out.
    variance_tecu2 = (
        _scatter_tecu2(planes.misfit_tecu, neighbourhoods.taper * included)
        * (1 + np.sum(planes.gain**2, 1))
        + (planes.gain @ (bias_sigma_tecu / slant)) ** 2
        + (CHANGE_PER_HOUR * settings.validity_s / HOUR_S * givd_tecu) ** 2
    )
    points = Prediction.of(
        givd_tecu,
        SIGMAS_PER_BOUND * np.sqrt(variance_tecu2),
        _monitored(neighbourhoods, fitted.used),
    )
    if not points.ok.any():
        raise TooFewDataError(f"no grid point has {MIN_POINTS} pierce points near it.")
    grid = Grid(region, end_s, points.stec_tecu, points.stec_tecu, points.bound_tecu, points.status)
    return replace(inputs.make_fit("planar", grid, fitted.residuals), fitted_grid=grid)


def _fit_planes(
    neighbourhoods: _Neighbourhoods, nearest: Ints, vtec_tecu: Floats, slant: Floats, weight: Floats
) -> _Planes:
    """Weighted least squares at every grid point at once. `weight` is that of slant TEC."""
    weighted = (
        neighbourhoods.design * (neighbourhoods.taper * weight * slant**2)[..., None]
    ).swapaxes(1, 2)
    estimator = np.linalg.inv(weighted @ neighbourhoods.design + _RIDGE) @ weighted
    misfit_tecu = vtec_tecu - (neighbourhoods.design @ (estimator @ vtec_tecu)[..., None])[..., 0]
    residual_tecu = slant * misfit_tecu[nearest, np.arange(len(nearest))]
    return _Planes(estimator[:, 0], misfit_tecu, residual_tecu)


def _scatter_tecu2(misfit_tecu: Floats, weight: Floats) -> Floats:
    """The largest variance about each plane that its chi-square allows, or the decorrelation."""
    squares_tecu2 = np.sum(weight * np.minimum(misfit_tecu**2, MAX_MISFIT_TECU**2), axis=1)
    freedom = np.maximum(weight.sum(axis=1) - 3, 1)
    return np.maximum(squares_tecu2 / chdtri(freedom, MISFIT_CONFIDENCE), DECORRELATION_TECU**2)


def _monitored(neighbourhoods: _Neighbourhoods, used: Bools) -> Bools:
    enough = np.count_nonzero(neighbourhoods.taper[:, used], axis=1) >= MIN_POINTS
    return enough & (neighbourhoods.distance_km[:, used].min(axis=1) <= REACH_KM)
