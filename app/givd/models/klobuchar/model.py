"""Eight Klobuchar coefficients for the delay at L5, with where and how far to trust them."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from givd.gnss.geometry import EARTH_RADIUS_KM, Rays
from givd.gnss.klobuchar import Cubic, KlobucharSet
from givd.gnss.signals import L5_HZ
from givd.models.coverage import Coverage
from givd.models.harmonic.model import Misfit
from givd.models.klobuchar.broadcast import klobuchar_stec_tecu, obliquity
from givd.models.prediction import SIGMAS_PER_BOUND, Prediction

HEIGHT_KM = 350.0


@dataclass(frozen=True)
class KlobucharModel:
    alpha: Cubic  # as broadcast, in seconds per semicircleⁿ
    beta: Cubic
    misfit: Misfit
    coverage: Coverage

    def predict(self, rays: Rays) -> Prediction:
        """Slant TEC by NavIC's user algorithm, with a bound that grows with age."""
        sigma_tecu = np.sqrt(self.misfit.variance_tecu2(rays.time_s))
        return Prediction.of(
            klobuchar_stec_tecu("I", self.alpha, self.beta, rays),
            obliquity(rays.elevation_deg) * SIGMAS_PER_BOUND * sigma_tecu,
            self.coverage.contains(*rays.pierce_points_deg(HEIGHT_KM)),
        )

    def as_set(self, time_s: float) -> KlobucharSet:
        """The coefficients as NavIC would broadcast them at a time."""
        return KlobucharSet("I", time_s, self.alpha, self.beta)

    def describe(self) -> dict[str, Any]:
        """The coefficients, and all that is needed to evaluate them, for JSON."""
        return {
            "unit": "s/semicircle^n",
            "coefficients": [*self.alpha, *self.beta],
            "alpha": list(self.alpha),
            "beta": list(self.beta),
            "algorithm": "IRNSS SPS ICD 1.1, Appendix H",
            "reference_frequency_hz": L5_HZ,
            "shell": {"mapping": "klobuchar", "height_km": HEIGHT_KM, "radius_km": EARTH_RADIUS_KM},
            "misfit": self.misfit.describe(),
            "coverage": self.coverage.describe(),
        }
