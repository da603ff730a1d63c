"""The posterior, built station by station: the partially independent training conditional (PITC)
of Quiñonero-Candela and Rasmussen (2005), with one block for each station.

Within a station, every correlation is kept: its arcs' and receiver's errors, and whatever detail
the basis misses. Between stations, only what the basis describes. So each station adds one term to
the normal equations, and taking that term out again shows what the others make of it.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy.linalg import blas

from givd.gnss.arrays import Floats, Ints
from givd.models.nowcast.basis import Basis, inverse_root
from givd.models.nowcast.kernel import Points
from givd.models.nowcast.samples import Samples


@dataclass(frozen=True)
class Block:
    """One station's equations: excess = design · unknowns + an error of this covariance."""

    rows: Ints
    design: Floats
    excess_tecu: Floats  # over the prior mean
    covariance_tecu2: Floats

    @classmethod
    def of(cls, basis: Basis, samples: Samples, points: Points, rows: Ints) -> Self:
        """For some rows of one station. Its errors include what the basis misses: K − AAᵀ."""
        kernel, window, own = basis.kernel, samples.window, points[rows]
        design = basis.design(own)
        missed_tecu2 = kernel.covariance_tecu2(own, own) - design @ design.T
        excess_tecu = window.rows.stec_tecu[rows] - kernel.mean_tecu(window.rays[rows])
        return cls(rows, design, excess_tecu, missed_tecu2 + samples.error_covariance_tecu2(rows))

    def subset(self, keep: Ints) -> Self:
        """The same equations for fewer rows."""
        covariance_tecu2 = self.covariance_tecu2[np.ix_(keep, keep)]
        return type(self)(
            self.rows[keep], self.design[keep], self.excess_tecu[keep], covariance_tecu2
        )

    @cached_property
    def whitening(self) -> Floats:
        """L⁻¹, where LLᵀ is the errors' covariance."""
        return inverse_root(self.covariance_tecu2)

    @cached_property
    def white_design(self) -> Floats:
        """The design for whitened errors, L⁻¹A."""
        return _lower_times(self.whitening, self.design)


@dataclass(frozen=True)
class LeftOut:
    """A station's rows less what all the other stations predict for them."""

    rows: Ints
    error_tecu: Floats
    covariance_tecu2: Floats
    chi_square: float

    @property
    def sigma_tecu(self) -> Floats:
        """The standard deviation that each error should have."""
        return np.sqrt(np.diag(self.covariance_tecu2))


@dataclass(frozen=True)
class Posterior:
    mean: Floats
    root: Floats  # lower triangular; the covariance is rootᵀ · root

    @classmethod
    def of(cls, blocks: list[Block]) -> Self:
        """Of the unknowns: covariance P = (I + AᵀA)⁻¹ and mean PAᵀy, all whitened."""
        design = np.vstack([block.white_design for block in blocks])
        excess = np.concatenate([block.whitening @ block.excess_tecu for block in blocks])
        root = inverse_root(design.T @ design + np.eye(design.shape[1]))
        return cls(root.T @ (root @ (excess @ design)), root)

    def residual_tecu(self, block: Block) -> Floats:
        """Observed minus fitted slant TEC."""
        return block.excess_tecu - block.design @ self.mean

    def leave_out(self, block: Block) -> LeftOut:
        """Leave-one-station-out residuals without refitting: e = (I − APAᵀ)⁻¹ r, all whitened."""
        projected = blas.dtrmm(1.0, self.root, block.white_design.T, lower=True)
        root = inverse_root(np.eye(len(block.rows)) - projected.T @ projected)
        sigmas = root @ (block.whitening @ self.residual_tecu(block))
        # The whitening times the covariance is the transposed Cholesky factor, which undoes it.
        error_root = _lower_times(root, _lower_times(block.whitening, block.covariance_tecu2))
        return LeftOut(
            block.rows, sigmas @ error_root, error_root.T @ error_root, float(sigmas @ sigmas)
        )


def _lower_times(triangle: Floats, matrix: Floats) -> Floats:
    return blas.dtrmm(1.0, triangle, matrix.T, side=1, lower=True, trans_a=True).T
