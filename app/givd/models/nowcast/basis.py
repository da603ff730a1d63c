"""The few hundred rays through which all the others are described, keeping the cost linear."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import blas, cholesky, lapack

from givd.gnss.arrays import Floats, Ints
from givd.gnss.geometry import Rays, unit_vectors
from givd.models.nowcast.kernel import Kernel, Points
from givd.models.nowcast.predictor import inducing_covariance_tecu2

_SPREAD_HEIGHTS_KM = (275.0, 700.0)  # two rays are alike only if they are close at both
_SECONDS_PER_RADIAN = 60_000.0
_RECENCY_S = 3000.0


@dataclass(frozen=True)
class Basis:
    """Inducing rays. The unknowns are their slant TEC, whitened to independent unit normals."""

    kernel: Kernel
    rays: Rays

    @cached_property
    def points(self) -> Points:
        """The inducing rays as the kernel sees them."""
        return self.kernel.points(self.rays)

    @cached_property
    def whitening(self) -> Floats:
        """L⁻¹, where LLᵀ is the inducing rays' prior covariance."""
        return inverse_root(inducing_covariance_tecu2(self.kernel, self.points))

    def design(self, points: Points) -> Floats:
        """Slant TEC on each ray per unit of each unknown."""
        covariance = self.kernel.covariance_tecu2(points, self.points)
        return blas.dtrmm(1.0, self.whitening, covariance.T, lower=True, overwrite_b=True).T


def inverse_root(matrix: Floats) -> Floats:
    """The lower triangle R for which RᵀR is the matrix's inverse."""
    root = cholesky(matrix, lower=True, check_finite=False)
    return lapack.dtrtri(root, lower=True, overwrite_c=True)[0]


def spread_out(rays: Rays, count: int, focus_s: float | None = None) -> Ints:
    """Farthest-point sampling of pierce points and times, weighted towards those near a time.

    That is the newest ray's, unless `focus_s` gives another.
    """
    since_s = rays.time_s - (rays.time_s.max() if focus_s is None else focus_s)
    places = [unit_vectors(*rays.pierce_points_deg(height)).T for height in _SPREAD_HEIGHTS_KM]
    place = np.vstack([*places, since_s / _SECONDS_PER_RADIAN]).astype(np.float32, order="C")
    weight = np.exp(-np.abs(since_s) / _RECENCY_S).astype(np.float32)
    gap, chosen = np.full(len(rays), np.inf, np.float32), [int(weight.argmax())]
    while len(chosen) < count:
        np.minimum(gap, weight * np.square(place - place[:, chosen[-1], None]).sum(axis=0), out=gap)
        if gap[best := int(gap.argmax())] == 0:
            break
        chosen.append(best)
    return np.array(chosen)
