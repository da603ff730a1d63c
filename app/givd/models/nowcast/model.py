"""The stored nowcast, and its answer for any ray."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from math import inf, nan

import numpy as np

from givd.gnss.arrays import Floats, Numbers
from givd.gnss.geometry import Rays
from givd.models.coverage import Coverage, one_cell
from givd.models.grid.interpolation import GRID_SHELL
from givd.models.margins import Margins
from givd.models.nowcast.basis import Basis
from givd.models.nowcast.irregularities import Roughness
from givd.models.nowcast.kernel import Points
from givd.models.nowcast.one_ray import OneRayPosterior, ScalarRay
from givd.models.prediction import SIGMAS_PER_BOUND, Prediction, Status

# Where irregularities alone put this much in the vertical bound, no correction is better than none.
UNUSABLE_BOUND_TECU = 100.0
_RAYS_AT_ONCE = 2000


@dataclass(frozen=True)
class Nowcast:
    basis: Basis
    weights_per_tecu: Floats  # on the covariance with each of the basis's rays
    packed_root: Floats  # the lower triangle of the posterior's root, in half precision
    inflation: float  # of formal standard deviations, as left-out stations showed it
    floor_tecu: float  # vertical; the network's share of irregularities, seen or not
    calibration_tecu: float  # slant; the error that all the biases share
    roughness: Roughness
    coverage: Coverage
    margins: Margins = field(default_factory=Margins)

    @cached_property
    def explained_per_tecu2(self) -> Floats:
        """E, such that the data take kᵀEk from the variance of a ray whose covariances are k."""
        whitening = self.basis.whitening
        root = np.zeros(whitening.shape)
        root[np.tril_indices_from(root)] = self.packed_root
        remaining = root @ whitening
        return whitening.T @ whitening - remaining.T @ remaining

    def predict(self, rays: Rays) -> Prediction:
        """The posterior mean of slant TEC on each ray, and its 99.9 % bound."""
        pierce_deg = rays.pierce_points_deg(GRID_SHELL.height_km)
        covered = self.coverage.contains(*pierce_deg)
        stec_tecu, formal_tecu2 = np.zeros((2, len(rays)))
        wanted = np.flatnonzero(covered)
        for start in range(0, len(wanted), _RAYS_AT_ONCE):
            part = wanted[start : start + _RAYS_AT_ONCE]
            stec_tecu[part], formal_tecu2[part] = self._posterior(rays[part])
        rough_tecu = self.roughness.at(*pierce_deg)
        slant = GRID_SHELL.slant_factor(rays.elevation_deg)
        bound_tecu = self._bound_tecu(rays.time_s, slant, formal_tecu2, rough_tecu)
        unusable = SIGMAS_PER_BOUND * rough_tecu > UNUSABLE_BOUND_TECU
        return Prediction.of(stec_tecu, bound_tecu, covered, unusable)

    def estimate(self, rays: Rays) -> tuple[Floats, Floats]:
        """Slant TEC and its bound on a few rays, however far they are from the data."""
        stec_tecu, formal_tecu2 = self._posterior(rays)
        rough_tecu = self.roughness.at(*rays.pierce_points_deg(GRID_SHELL.height_km))
        slant = GRID_SHELL.slant_factor(rays.elevation_deg)
        return stec_tecu, self._bound_tecu(rays.time_s, slant, formal_tecu2, rough_tecu)

    def shell_vtec_tecu(self, height_km: float, vertical: Rays) -> Floats:
        """The posterior mean of one shell's terms, without the prior mean."""
        kernel, basis = self.basis.kernel, self.basis.points
        own = [i for i, term in enumerate(kernel.terms) if term.height_km == height_km]
        terms = tuple(kernel.terms[i] for i in own)
        shell = replace(kernel, terms=terms, gain=kernel.gain[own])
        inducing = Points(basis.position[own], basis.slant[own])
        return shell.covariance_tecu2(shell.points(vertical), inducing) @ self.weights_per_tecu

    def predict_one(self, time_s: float, *angles_deg: float) -> tuple[Status, float, float]:
        """`predict` for one latitude, longitude, azimuth and elevation, several times faster."""
        ray = ScalarRay(*angles_deg)
        rough_tecu = self._rough_tecu_by_cell.get(
            one_cell(*ray.pierce_point_deg(GRID_SHELL.height_km))
        )
        if rough_tecu is None:
            return Status.NOT_MONITORED, nan, nan
        if SIGMAS_PER_BOUND * rough_tecu > UNUSABLE_BOUND_TECU:
            return Status.DO_NOT_USE, nan, nan
        stec_tecu, formal_tecu2 = self._one_posterior(time_s, ray)
        slant = ray.slant_factor(GRID_SHELL.height_km, GRID_SHELL.radius_km)
        bound_tecu = float(self._bound_tecu(time_s, slant, formal_tecu2, rough_tecu))
        if not 0 < stec_tecu + bound_tecu < inf:
            return Status.NOT_MONITORED, nan, nan
        return Status.OK, max(stec_tecu, 0.0), bound_tecu

    @cached_property
    def _one_posterior(self) -> OneRayPosterior:
        return OneRayPosterior(self.basis, self.weights_per_tecu, self.explained_per_tecu2)

    @cached_property
    def _rough_tecu_by_cell(self) -> dict[int, float]:
        """For every monitored cell."""
        rough = zip(self.roughness.cells.tolist(), self.roughness.sigma_tecu.tolist())
        return dict.fromkeys(self.coverage.cells.tolist(), 0.0) | dict(rough)

    def _bound_tecu(
        self, time_s: Numbers, slant: Numbers, formal_tecu2: Numbers, rough_tecu: Numbers
    ) -> Floats:
        kernel, margins = self.basis.kernel, self.margins
        ageing = 1 + np.maximum(time_s - kernel.epoch_s, 0) / margins.roughness_doubles_s
        unmodelled_tecu2 = (slant * ageing) ** 2 * (rough_tecu**2 + self.floor_tecu**2)
        share = formal_tecu2**0.5 / (slant * kernel.level_tecu)
        margin = margins.tail + np.minimum(margins.sparse * share, margins.max_sparse)
        modelled_tecu2 = (margin * self.inflation) ** 2 * formal_tecu2
        return (
            SIGMAS_PER_BOUND * (modelled_tecu2 + unmodelled_tecu2 + self.calibration_tecu**2) ** 0.5
        )

    def _posterior(self, rays: Rays) -> tuple[Floats, Floats]:
        kernel = self.basis.kernel
        points = kernel.points(rays)
        covariance = kernel.covariance_tecu2(points, self.basis.points)
        explained_tecu2 = np.einsum("ij,ij->i", covariance @ self.explained_per_tecu2, covariance)
        return (
            kernel.mean_tecu(rays) + covariance @ self.weights_per_tecu,
            np.abs(kernel.prior_variance_tecu2(points) - explained_tecu2),
        )
