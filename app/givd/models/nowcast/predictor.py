"""A posterior's answer for any ray. It needs only NumPy, so the client runs the server's code."""

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING

import numpy as np

from givd.gnss.arrays import Floats, Numbers
from givd.gnss.geometry import Rays
from givd.models.coverage import Coverage
from givd.models.grid.interpolation import GRID_SHELL
from givd.models.margins import Margins
from givd.models.nowcast.irregularities import Roughness
from givd.models.nowcast.kernel import Kernel, Points
from givd.models.prediction import SIGMAS_PER_BOUND, Prediction

# Where irregularities alone put this much in the vertical bound, no correction is better than none.
UNUSABLE_BOUND_TECU = 100.0
JITTER_TECU2 = 1e-4  # on the diagonal of the inducing rays' covariance
_RAYS_AT_ONCE = 2000


class Monitor(ABC):
    """Gives estimates their statuses."""

    roughness: Roughness
    coverage: Coverage

    @abstractmethod
    def estimate(self, rays: Rays) -> tuple[Floats, Floats]:
        """Slant TEC and its bound, however far the rays are from the data."""

    def predict(self, rays: Rays) -> Prediction:
        """The posterior mean of slant TEC on each ray, and its 99.9 % bound."""
        pierce_deg = rays.pierce_points_deg(GRID_SHELL.height_km)
        covered = self.coverage.contains(*pierce_deg)
        stec_tecu, bound_tecu = np.zeros((2, len(rays)))
        stec_tecu[covered], bound_tecu[covered] = self.estimate(rays[covered])
        unusable = SIGMAS_PER_BOUND * self.roughness.at(*pierce_deg) > UNUSABLE_BOUND_TECU
        return Prediction.of(stec_tecu, bound_tecu, covered, unusable)


class Predictor(Monitor):
    """One Gaussian process. A subclass supplies the attributes below."""

    weights_per_tecu: Floats  # on the covariance with each inducing ray
    inflation: float  # of formal standard deviations, as left-out stations showed it
    floor_tecu: float  # vertical; the network's share of irregularities, seen or not
    calibration_tecu: float  # slant; the error that all the biases share
    margins: Margins

    if TYPE_CHECKING:

        @property
        def kernel(self) -> Kernel: ...

        @property
        def inducing(self) -> Points: ...

        @property
        def explained_per_tecu2(self) -> Floats:
            """E, such that the data take kᵀEk from the variance of a ray with covariances k."""

    def estimate(self, rays: Rays) -> tuple[Floats, Floats]:
        stec_tecu, formal_tecu2 = np.zeros((2, len(rays)))
        for start in range(0, len(rays), _RAYS_AT_ONCE):
            part = slice(start, start + _RAYS_AT_ONCE)
            stec_tecu[part], formal_tecu2[part] = self._posterior(rays[part])
        rough_tecu = self.roughness.at(*rays.pierce_points_deg(GRID_SHELL.height_km))
        slant = GRID_SHELL.slant_factor(rays.elevation_deg)
        return stec_tecu, self._bound_tecu(rays.time_s, slant, formal_tecu2, rough_tecu)

    def _bound_tecu(
        self, time_s: Numbers, slant: Numbers, formal_tecu2: Numbers, rough_tecu: Numbers
    ) -> Floats:
        kernel, margins = self.kernel, self.margins
        ageing = 1 + np.maximum(time_s - kernel.epoch_s, 0) / margins.roughness_doubles_s
        unmodelled_tecu2 = (slant * ageing) ** 2 * (rough_tecu**2 + self.floor_tecu**2)
        share = formal_tecu2**0.5 / (slant * kernel.level_tecu)
        margin = margins.tail + np.minimum(margins.sparse * share, margins.max_sparse)
        modelled_tecu2 = (margin * self.inflation) ** 2 * formal_tecu2
        return (
            SIGMAS_PER_BOUND * (modelled_tecu2 + unmodelled_tecu2 + self.calibration_tecu**2) ** 0.5
        )

    def _posterior(self, rays: Rays) -> tuple[Floats, Floats]:
        kernel = self.kernel
        points = kernel.points(rays)
        covariance = kernel.covariance_tecu2(points, self.inducing)
        explained_tecu2 = np.einsum("ij,ij->i", covariance @ self.explained_per_tecu2, covariance)
        return (
            kernel.mean_tecu(rays) + covariance @ self.weights_per_tecu,
            np.abs(kernel.prior_variance_tecu2(points) - explained_tecu2),
        )


def inducing_covariance_tecu2(kernel: Kernel, inducing: Points) -> Floats:
    """K, the inducing rays' prior covariance, made safe to invert."""
    covariance = kernel.covariance_tecu2(inducing, inducing)
    covariance[np.diag_indices_from(covariance)] += JITTER_TECU2
    return covariance
