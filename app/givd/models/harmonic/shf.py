"""SHF, the spherical harmonic function model (Lingwal et al.).

One set of coefficients for each two hours of a day, in the Sun-fixed geomagnetic frame, is solved
together with the satellite and receiver code biases.
"""

from dataclasses import dataclass

import numpy as np
from scipy import linalg

from givd.errors import TooFewDataError
from givd.gnss.arrays import Floats, Ints
from givd.gnss.geometry import Rays, dipole_pole_deg
from givd.gnss.mapping import Shell, ThinShell, make_shell
from givd.gnss.timescales import HOUR_S
from givd.models.fit import Fit, FitInputs
from givd.models.harmonic import basis
from givd.models.harmonic.bias_parameters import BiasParameters
from givd.models.harmonic.frames import SolarMagneticFrame
from givd.models.harmonic.model import HarmonicModel
from givd.models.robust import RobustFit, fit_robustly, variance_inflation
from givd.models.window import Window

SAMPLING_S = 300
SET_S = 2 * HOUR_S
# Global harmonics are nearly dependent over one region. This much weight on the mean squared
# gradient, against the mean squared misfit, keeps coefficients small and leaves the biases alone.
SMOOTHING = 1e-7
# Biases separate from the ionosphere only as satellites rise and set, which takes time.
MIN_SPAN_S = 1800
# The plasmasphere adds much the same TEC at every elevation, as a receiver's bias does. Without a
# term of its own, it goes into the biases: about 2 ns near the magnetic equator.
PLASMASPHERE = ThinShell(height_km=3000.0)
# Where the shell fits badly, that term would take up the misfit too. This weight per row holds it
# towards zero, as a prior of 4 TECU would against 60 independent rows.
PLASMASPHERE_PRIOR_PER_TECU2 = 1 / (60 * 4.0**2)
_CACHED_ROWS = 4096  # as many as stay in the processor's cache


@dataclass(frozen=True)
class _ShfSolution:
    unknowns: Floats  # the sets of coefficients, newest first, and then the biases
    normal: Floats  # bordered by the zero-mean conditions
    residual_tecu: Floats
    channel_tecu: Floats


class _Equations:
    """The normal equations, built set by set: the whole design matrix never exists."""

    def __init__(
        self, design: Floats, stec_tecu: Floats, period: Ints, biases: BiasParameters, degree: int
    ) -> None:
        self.stec_tecu, self.biases = stec_tecu, biases
        self.penalty = SMOOTHING * np.diag([*basis.roughness(degree), 0.0])
        self.set_rows = [np.flatnonzero(period == k) for k in range(period.max() + 1)]
        self.set_designs = [design[rows] for rows in self.set_rows]
        self.set_links = [biases.row_links(rows) for rows in self.set_rows]

    def solve(self, weight: Floats) -> _ShfSolution:
        """The coefficients and biases for these weights, with the rows' residuals."""
        blocks, right, by_link = [], [], []
        for rows, design, links in zip(self.set_rows, self.set_designs, self.set_links):
            weighted = design * weight[rows, None]
            block = weighted.T @ design
            # The constant term's entry is the sum of weight × slant factor².
            block += self.penalty * block[0, 0]
            block[-1, -1] += PLASMASPHERE_PRIOR_PER_TECU2 * len(rows)
            blocks.append(block)
            right.append(self.stec_tecu[rows] @ weighted)
            by_link.append(links @ weighted)
        normal, right_side = self.biases.border(
            linalg.block_diag(*blocks),
            np.concatenate(right),
            np.hstack(by_link),
            weight,
            self.stec_tecu,
        )
        unknowns = np.linalg.solve(normal, right_side)[: -len(self.biases.families)]
        sets, dcb_ns = np.split(unknowns, [len(unknowns) - len(self.biases)])
        excess_tecu = self.stec_tecu.copy()
        for rows, design, coefficients in zip(
            self.set_rows, self.set_designs, np.split(sets, len(blocks))
        ):
            excess_tecu[rows] -= design @ coefficients
        return _ShfSolution(unknowns, normal, *self.biases.remove(dcb_ns, excess_tecu, weight))


def _harmonics(shell: Shell, frame: SolarMagneticFrame, degree: int, rays: Rays) -> Floats:
    """Slant TEC per unit of each coefficient."""
    coordinates_deg = frame.coordinates_deg(rays.time_s, *rays.pierce_points_deg(shell.height_km))
    slant = shell.slant_factor(rays.elevation_deg)
    return slant[:, None] * basis.basis(*coordinates_deg, degree)


def _plasmasphere(frame: SolarMagneticFrame, rays: Rays) -> Floats:
    """Slant TEC per vertical TECU over the magnetic equator, from where it thins to the poles."""
    pierce_deg = rays.pierce_points_deg(PLASMASPHERE.height_km)
    colatitude = np.radians(frame.coordinates_deg(rays.time_s, *pierce_deg)[0])
    return PLASMASPHERE.slant_factor(rays.elevation_deg) * np.sin(colatitude) ** 4


@dataclass(frozen=True)
class ShfProblem:
    window: Window
    shell: Shell
    frame: SolarMagneticFrame
    period: Ints  # each row's set; 0 is the newest
    equations: _Equations


def pose(inputs: FitInputs) -> ShfProblem:
    """Selects the window's rows, and builds the design matrix of each two-hour set."""
    settings, end_s = inputs.settings.shf, inputs.issued_at_s
    terms = (settings.degree + 1) ** 2
    window = Window.select(inputs, settings.window_s, SAMPLING_S, settings.mask_deg)
    rays, rows = window.rays, window.rows
    window[rays.time_s > end_s - SET_S].require(terms, end_s)
    if np.ptp(rays.time_s) < MIN_SPAN_S:
        raise TooFewDataError(f"biases need {MIN_SPAN_S // 60} minutes of observations.")
    shell = make_shell(settings.mapping, settings.height_km)
    frame = SolarMagneticFrame(*dipole_pole_deg(end_s))
    design = np.empty((len(rays), terms + 1))
    for start in range(0, len(rays), _CACHED_ROWS):
        part = slice(start, start + _CACHED_ROWS)
        design[part, :-1] = _harmonics(shell, frame, settings.degree, rays[part])
        design[part, -1] = _plasmasphere(frame, rays[part])
    _, period = np.unique((end_s - rays.time_s) // SET_S, return_inverse=True)
    stec_tecu = rows.measured_tecu
    equations = _Equations(design, stec_tecu, period, BiasParameters.of(rows), settings.degree)
    return ShfProblem(window, shell, frame, period, equations)


def fit_shf(inputs: FitInputs) -> Fit:
    """Robust least squares for all sets and biases. The newest set is the published map."""
    problem = pose(inputs)
    window, equations, biases = problem.window, problem.equations, problem.equations.biases
    slant = problem.shell.slant_factor(window.rays.elevation_deg)
    sigma_tecu = np.nan_to_num(window.rows.sigma_tecu)
    fitted = fit_robustly(equations.solve, window, slant, problem.period, sigma_tecu)
    solution = fitted.solution
    inflation = variance_inflation(solution.residual_tecu, fitted.weight, window.arc)
    covariance = inflation * np.linalg.inv(solution.normal)
    model = _newest_map(problem, fitted, covariance, inputs.issued_at_s)
    of_biases = slice(len(solution.unknowns) - len(biases), len(solution.unknowns))
    estimates = biases.estimates(
        solution.unknowns[of_biases],
        np.diag(covariance)[of_biases],
        solution.channel_tecu,
        fitted.residuals,
    )
    return inputs.make_fit("shf", model, fitted.residuals, estimates)


def _newest_map(
    problem: ShfProblem, fitted: RobustFit[_ShfSolution], covariance: Floats, end_s: float
) -> HarmonicModel:
    """The published map has one shell, onto which the plasmasphere term is projected."""
    equations, solution = problem.equations, fitted.solution
    used = fitted.used[equations.set_rows[0]]
    rows, design = equations.set_rows[0][used], equations.set_designs[0][used]
    terms = design.shape[1] - 1
    problem.window[rows].require(terms, end_s)
    normal = design.T @ design
    to_map = np.linalg.solve((normal + equations.penalty * normal[0, 0])[:-1, :-1], normal[:-1, -1])
    projection = np.column_stack([np.eye(terms), to_map])
    unprojected_tecu = solution.unknowns[terms] * (design[:, -1] - design[:, :-1] @ to_map)
    return HarmonicModel.validated(
        problem.shell,
        problem.frame,
        projection @ solution.unknowns[: terms + 1],
        projection @ covariance[: terms + 1, : terms + 1] @ projection.T,
        problem.window.rays[rows],
        solution.residual_tecu[rows] + unprojected_tecu,
        end_s,
    )
