"""The stored nowcast, and its answer for any ray."""

from dataclasses import asdict, dataclass, field, replace
from functools import cached_property
from math import inf, nan
from typing import Any

import numpy as np

from givd.gnss.arrays import Floats
from givd.gnss.geometry import Rays
from givd.models.coverage import Coverage, one_cell
from givd.models.grid.interpolation import GRID_SHELL
from givd.models.margins import Margins
from givd.models.nowcast.basis import Basis
from givd.models.nowcast.irregularities import Roughness
from givd.models.nowcast.kernel import Kernel, Points, Term
from givd.models.nowcast.offline import describe_offline
from givd.models.nowcast.one_ray import OneRayPosterior, ScalarRay
from givd.models.nowcast.predictor import UNUSABLE_BOUND_TECU as UNUSABLE_BOUND_TECU
from givd.models.nowcast.predictor import Predictor
from givd.models.nowcast.tiles import Mosaic, tile_weights
from givd.models.prediction import SIGMAS_PER_BOUND, Status


@dataclass(frozen=True)
class Nowcast(Predictor):
    basis: Basis
    weights_per_tecu: Floats
    packed_root: Floats  # the lower triangle of the posterior's root, in half precision
    inflation: float
    floor_tecu: float
    calibration_tecu: float
    roughness: Roughness
    coverage: Coverage
    margins: Margins = field(default_factory=Margins)

    @property
    def kernel(self) -> Kernel:
        return self.basis.kernel

    @property
    def inducing(self) -> Points:
        return self.basis.points

    @cached_property
    def explained_per_tecu2(self) -> Floats:
        """K⁻¹ − K⁻¹PK⁻¹, for the inducing rays' prior K and posterior P."""
        whitening = self.basis.whitening
        remaining = self._root() @ whitening
        return whitening.T @ whitening - remaining.T @ remaining

    def describe(self) -> dict[str, Any]:
        """The document from which a client computes any ray. It is shared: do not change it."""
        return self._document

    @cached_property
    def _document(self) -> dict[str, Any]:
        root = np.linalg.solve(self.basis.whitening, self._root().T)
        return describe_offline(self, self.basis.rays, root @ root.T)

    def _root(self) -> Floats:
        root = np.zeros((len(self.basis.rays),) * 2)
        root[np.tril_indices_from(root)] = self.packed_root
        return root

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.kernel.terms

    def part_for(self, rays: Rays) -> "Nowcast":
        """As `TiledNowcast.part_for`: a nowcast of one tile is its own part."""
        return self

    def level_tecu(self, vertical: Rays) -> Floats:
        """The prior mean of vertical TEC, which no shell's terms include."""
        return np.full(len(vertical), self.kernel.level_tecu)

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


@dataclass(frozen=True)
class TiledNowcast(Mosaic[Nowcast]):
    """A large network's, which answers as a `Nowcast` does."""

    @property
    def terms(self) -> tuple[Term, ...]:
        return self.parts[0].terms

    def part_for(self, rays: Rays) -> Nowcast:
        """The part that most of some rays' users are in."""
        weights = tile_weights(self.tiles, rays.latitude_deg, rays.longitude_deg)
        return self.parts[int(weights.sum(axis=1).argmax())]

    def level_tecu(self, vertical: Rays) -> Floats:
        return self.blend(vertical, Nowcast.level_tecu)

    def shell_vtec_tecu(self, height_km: float, vertical: Rays) -> Floats:
        return self.blend(vertical, lambda part, rays: part.shell_vtec_tecu(height_km, rays))

    def describe(self) -> dict[str, Any]:
        """Each tile's own document, with its box."""
        pairs = zip(self.tiles, self.parts)
        return {"tiles": [part.describe() | {"box": asdict(tile)} for tile, part in pairs]}


AnyNowcast = Nowcast | TiledNowcast
