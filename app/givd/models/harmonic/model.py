"""Vertical TEC on one shell as a sum of harmonics: what SHF and ASHF publish."""

from dataclasses import asdict, dataclass
from typing import Any, Self

import numpy as np

from givd.errors import FitError
from givd.gnss.arrays import Floats, Numbers, rms
from givd.gnss.geometry import Rays
from givd.gnss.mapping import Shell
from givd.gnss.timescales import HOUR_S, format_time
from givd.models.coverage import Coverage
from givd.models.harmonic import basis as harmonics
from givd.models.harmonic.frames import CapFrame, SolarMagneticFrame
from givd.models.prediction import SIGMAS_PER_BOUND, Prediction

PLAUSIBLE_VTEC_TECU = (-10.0, 400.0)
MIN_SIGMA_TECU = 0.5
# Errors on unseen rays are larger than residuals, and have heavier tails than a normal curve.
RESIDUAL_MARGIN = 1.5
# The share of vertical TEC that an hour may change in ways the Sun's motion does not explain.
CHANGE_PER_HOUR = 0.2


@dataclass(frozen=True)
class Misfit:
    """The vertical error outside the formal covariance: unmodelled structure, and ageing."""

    epoch_s: float
    sigma_tecu: float
    growth_tecu_per_hour: float

    def variance_tecu2(self, time_s: Floats) -> Floats:
        """σ² + (growth × age)²."""
        age_h = np.maximum(time_s - self.epoch_s, 0) / HOUR_S
        return self.sigma_tecu**2 + (self.growth_tecu_per_hour * age_h) ** 2

    def describe(self) -> dict[str, Any]:
        """The parameters, for JSON."""
        return {
            "epoch": format_time(self.epoch_s),
            "sigma_tecu": self.sigma_tecu,
            "growth_tecu_per_hour": self.growth_tecu_per_hour,
        }


@dataclass(frozen=True)
class HarmonicModel:
    shell: Shell
    frame: CapFrame | SolarMagneticFrame
    coefficients_tecu: Floats
    covariance_tecu2: Floats
    misfit: Misfit
    coverage: Coverage
    rim_sigma_tecu: float = 0.0  # stands in for the covariance, which a broadcast has no room for

    @classmethod
    def validated(
        cls,
        shell: Shell,
        frame: CapFrame | SolarMagneticFrame,
        coefficients_tecu: Floats,
        covariance_tecu2: Floats,
        rays: Rays,
        residual_tecu: Floats,
        end_s: float,
        bias_sigma_tecu: Numbers = 0.0,
    ) -> Self:
        """A solution, with its error and coverage judged from the rays it was fitted to."""
        pierce_deg = rays.pierce_points_deg(shell.height_km)
        coordinates_deg = frame.coordinates_deg(rays.time_s, *pierce_deg)
        basis = harmonics.basis(*coordinates_deg, _degree(coefficients_tecu))
        vtec_tecu = basis @ coefficients_tecu
        lowest_tecu, highest_tecu = PLAUSIBLE_VTEC_TECU
        if not lowest_tecu <= (level_tecu := float(np.median(vtec_tecu))) <= highest_tecu:
            raise FitError(f"a typical vertical TEC of {level_tecu:.0f} TECU is not physical.")
        # An error in the biases is largely common to all rows, so residuals cannot reveal it.
        error_tecu = np.hypot(RESIDUAL_MARGIN * residual_tecu, bias_sigma_tecu)
        sigma_tecu = rms(error_tecu / shell.slant_factor(rays.elevation_deg))
        misfit = Misfit(end_s, max(sigma_tecu, MIN_SIGMA_TECU), CHANGE_PER_HOUR * rms(vtec_tecu))
        coverage = Coverage.around(*pierce_deg)
        return cls(shell, frame, coefficients_tecu, covariance_tecu2, misfit, coverage)

    @property
    def degree(self) -> int:
        """The highest degree of the expansion."""
        return _degree(self.coefficients_tecu)

    def predict(self, rays: Rays) -> Prediction:
        """Slant factor × vertical TEC, bounded from the covariance and the misfit."""
        pierce_deg = rays.pierce_points_deg(self.shell.height_km, self.shell.radius_km)
        colatitude_deg, longitude_deg = self.frame.coordinates_deg(rays.time_s, *pierce_deg)
        basis = harmonics.basis(colatitude_deg, longitude_deg, self.degree)
        formal_tecu2 = np.einsum("ij,ij->i", basis @ self.covariance_tecu2, basis)
        formal_tecu2 += (self.rim_sigma_tecu * rim_share(colatitude_deg, self.frame)) ** 2
        sigma_tecu = np.sqrt(np.abs(formal_tecu2) + self.misfit.variance_tecu2(rays.time_s))
        slant = self.shell.slant_factor(rays.elevation_deg)
        return Prediction.of(
            slant * (basis @ self.coefficients_tecu),
            slant * SIGMAS_PER_BOUND * sigma_tecu,
            self.coverage.contains(*pierce_deg) & (colatitude_deg <= self.frame.max_colatitude_deg),
        )

    def describe(self) -> dict[str, Any]:
        """The coefficients, and all that is needed to evaluate them, for JSON."""
        return {
            "degree": self.degree,
            "unit": "TECU",
            "coefficients": self.coefficients_tecu.tolist(),
            "terms": [
                {"n": n, "m": m, "function": "sin" if is_sine else "cos"}
                for n, m, is_sine in harmonics.terms(self.degree)
            ],
            "normalisation": "4pi, without the Condon-Shortley sign",
            "frame": self.frame.describe(),
            "shell": {"mapping": self.shell.name, **asdict(self.shell)},
            "covariance_tecu2": self.covariance_tecu2.tolist(),
            "misfit": self.misfit.describe(),
            "coverage": self.coverage.describe(),
        }


def rim_share(colatitude_deg: Floats, frame: CapFrame | SolarMagneticFrame) -> Floats:
    """How an error that comes from lack of data grows, from 0 at the centre to 1 at the rim."""
    return (colatitude_deg / frame.max_colatitude_deg) ** 4


def _degree(coefficients_tecu: Floats) -> int:
    return round(len(coefficients_tecu) ** 0.5) - 1
