"""The six-shell ionosphere within which biases are estimated. It is integrated out, not served.

One shell takes the ionosphere's height structure for a bias common to all receivers. The high
shells and the mean profile are what tell the two apart.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np

from givd.gnss.arrays import Floats
from givd.gnss.geometry import Rays
from givd.models.nowcast.kernel import Kernel, Term, usual_terms
from givd.models.nowcast.learning import mackay_gain


class Shell(NamedTuple):
    """Sizes are fractions of the network's vertical TEC."""

    height_km: float
    mean: float
    mean_sigma: float
    structure: float
    latitude_scale_deg: float
    longitude_scale_deg: float
    time_scale_s: float
    follows_sun: bool = True


SHELLS = (
    # km, mean, its σ, structure, scales
    Shell(250, 0.15, 0.20, 0.15, 12, 35, 20_000),
    Shell(350, 0.30, 0.20, 0.22, 12, 35, 20_000),
    Shell(500, 0.22, 0.20, 0.20, 12, 35, 20_000),
    Shell(800, 0.13, 0.15, 0.12, 14, 40, 20_000),
    Shell(2000, 0.12, 0.10, 0.06, 25, 60, 40_000),
    Shell(8000, 0.08, 0.06, 0.03, 40, 90, 80_000, follows_sun=False),
)
# The nowcast's waves and bubbles are added to the shells' broad structure.
TERMS = (
    *(Term(s.height_km, s.structure, *s[4:7], True, 15 * s.follows_sun) for s in SHELLS),
    *(term for term in usual_terms((275.0, 450.0, 1200.0)) if not term.is_smooth),
)
_ROWS_AT_ONCE = 16  # as many as stay in the processor's cache


@dataclass(frozen=True)
class ShellPrior:
    """The prior of slant TEC on some rays, per TECU of vertical TEC."""

    mean: Floats
    profile_covariance: Floats  # of the level itself, and of each shell's share in it
    term_covariances: Floats  # (terms, rays, rays), at their usual sizes

    @classmethod
    def on(cls, rays: Rays) -> Self:
        """For some rays of one batch."""
        kernel = Kernel(TERMS, float(rays.time_s.max()), 1.0, np.ones(len(TERMS)))
        points = kernel.points(rays)
        size = np.sqrt(kernel.variance_tecu2)[:, None] * points.slant
        terms = np.empty((len(TERMS), len(rays), len(rays)))
        for start in range(0, len(rays), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            own = kernel.correlations(points.left[:, part], points.right)
            own *= size[:, None, :]
            np.multiply(own, size[:, part, None], out=terms[:, part])
        slant = points.slant[: len(SHELLS)]
        mean = np.array([shell.mean for shell in SHELLS]) @ slant
        # The level is itself taken from the data, so it is left free here.
        modes = np.vstack([mean, slant * [[shell.mean_sigma] for shell in SHELLS]])
        return cls(mean, modes.T @ modes, terms)

    def covariance_tecu2(self, level_tecu: float, gain: Floats) -> Floats:
        """K, for a level of vertical TEC and each term's gain."""
        structure = np.tensordot(gain, self.term_covariances, axes=1)
        return level_tecu**2 * (self.profile_covariance + structure)

    def next_gain(
        self, level_tecu: float, gain: Floats, whitening: Floats, innovation_tecu: Floats
    ) -> Floats:
        """One step of MacKay's rule, given the innovations and their whitening."""
        inverse = whitening.T @ whitening
        weights, scale_tecu2 = inverse @ innovation_tecu, gain * level_tecu**2
        used = scale_tecu2 * (self.term_covariances @ weights @ weights)
        determined = scale_tecu2 * np.tensordot(self.term_covariances, inverse, axes=2)
        return mackay_gain(gain, used, determined)
