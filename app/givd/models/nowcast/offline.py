"""The nowcast as a small document: the same mean, and a variance that is never smaller.

The posterior covariance P of the inducing rays has 125,000 numbers. The document has in its place

    P' = s · (K⁻¹ + D⁻¹)⁻¹ + K (K + D)⁻¹ F Fᵀ (K + D)⁻¹ K

for their prior covariance K, a diagonal D and a thin F. The scale s is the least for which P' − P
is positive semidefinite, found after F is rounded, so the guarantee holds for every ray.
"""

import json
import zlib
from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from givd.gnss.arrays import Floats
from givd.gnss.geometry import Rays
from givd.gnss.timescales import format_time, parse_time_s
from givd.models.coverage import Coverage
from givd.models.margins import Margins
from givd.models.nowcast.irregularities import Roughness
from givd.models.nowcast.kernel import Kernel, Points, Term
from givd.models.nowcast.predictor import Predictor, inducing_covariance_tecu2

MAX_PACKED_BYTES = 39_000  # gzipped, which leaves 1 kB for the fit's provenance
_RANKS = (48, 40, 32, 24, 16, 12)  # of F; the first that fits is sent
_FACTOR_STEP = 0.02
# D as a multiple of P's diagonal. Of 0.03 to 3, this gave the tightest bounds on five networks.
_NOISE_PER_VARIANCE = 3.0
_FACTOR_MARGIN = 1.03  # so that rounding F seldom raises s
_ROUNDING_MARGIN = 1.001  # on the bound, for the rounding of the rays
_ANGLES = "latitude_deg", "longitude_deg", "azimuth_deg", "elevation_deg"
_BOUND_MARGINS = "tail", "sparse", "max_sparse", "roughness_doubles_s"


@dataclass(frozen=True)
class OfflineNowcast(Predictor):
    prior: Kernel
    rays: Rays
    weights_per_tecu: Floats
    noise_tecu: Floats  # the root of D's diagonal
    factor_tecu: Floats  # F, one row for each ray
    scale: float
    inflation: float
    floor_tecu: float
    calibration_tecu: float
    roughness: Roughness
    coverage: Coverage
    margins: Margins

    @classmethod
    def of(cls, document: Mapping[str, Any]) -> Self:
        """From what `describe_offline` wrote."""
        epoch_s, bound = parse_time_s(document["epoch"]), document["bound"]
        terms = tuple(Term(**{n: t[n] for n in t if n != "gain"}) for t in document["terms"])
        gain = np.array([term["gain"] for term in document["terms"]], float)
        columns = [document["rays"][name] for name in ("since_epoch_s", *_ANGLES)]
        since_s, *angles_deg, weights, noise_tecu = np.array(
            [*columns, document["coefficients"], bound["noise_tecu"]], float
        )
        counts = np.array(bound["factor"], float).reshape(-1, len(weights)).T
        cells, sigma_tecu = np.array([bound["rough_cells"], bound["rough_sigma_tecu"]], float)
        return cls(
            Kernel(terms, epoch_s, float(document["level_tecu"]), gain),
            Rays(epoch_s + since_s, *angles_deg),
            weights,
            noise_tecu,
            bound["factor_step"] * noise_tecu[:, None] * counts,
            float(bound["scale"]),
            float(bound["inflation"]),
            float(bound["floor_tecu"]),
            float(bound["calibration_tecu"]),
            Roughness(cells.astype(int), sigma_tecu.astype(np.float32)),
            Coverage(np.array(document["coverage"]["cells"], int)),
            Margins(**{name: float(bound[name]) for name in _BOUND_MARGINS}),
        )

    @property
    def kernel(self) -> Kernel:
        return self.prior

    @cached_property
    def inducing(self) -> Points:
        return self.prior.points(self.rays)

    @cached_property
    def explained_per_tecu2(self) -> Floats:
        """K⁻¹ − K⁻¹P'K⁻¹."""
        prior = inducing_covariance_tecu2(self.prior, self.inducing)
        noisy = np.linalg.inv(prior + np.diag(self.noise_tecu**2))
        extra = noisy @ self.factor_tecu
        return (1 - self.scale) * np.linalg.inv(prior) + self.scale * noisy - extra @ extra.T


def describe_offline(model: Predictor, rays: Rays, posterior_tecu2: Floats) -> dict[str, Any]:
    """A model with these inducing rays, whose posterior covariance is P, ready for JSON."""
    kernel, since_s = model.kernel, (rays.time_s - model.kernel.epoch_s).round(3)
    angles_deg = {name: getattr(rays, name).astype(float).round(5) for name in _ANGLES}
    sent = kernel.points(replace(rays, time_s=kernel.epoch_s + since_s, **angles_deg))
    prior = inducing_covariance_tecu2(kernel, sent)
    # The weights are large and cancel, so they are corrected for the rounding of the rays.
    moved = kernel.covariance_tecu2(sent, model.inducing) - kernel.covariance_tecu2(sent, sent)
    weights = model.weights_per_tecu + np.linalg.solve(prior, moved @ model.weights_per_tecu)
    bound = {
        "inflation": model.inflation * _ROUNDING_MARGIN,
        "floor_tecu": model.floor_tecu,
        "calibration_tecu": float(model.calibration_tecu),
        **{name: getattr(model.margins, name) for name in _BOUND_MARGINS},
        "rough_cells": model.roughness.cells.tolist(),
        "rough_sigma_tecu": [float(str(sigma)) for sigma in model.roughness.sigma_tecu],
    }
    document = {
        "epoch": format_time(kernel.epoch_s),
        "level_tecu": kernel.level_tecu,
        "terms": [asdict(t) | {"gain": g} for t, g in zip(kernel.terms, kernel.gain.tolist())],
        "rays": {"since_epoch_s": since_s.tolist()}
        | {n: a.tolist() for n, a in angles_deg.items()},
        "coefficients": weights.round(9).tolist(),
        "coverage": model.coverage.describe(),
    }
    cover = _Cover(inducing_covariance_tecu2(kernel, model.inducing), posterior_tecu2)
    bound |= {"noise_tecu": cover.noise_tecu.tolist(), "factor_step": _FACTOR_STEP}
    for rank in _RANKS:
        counts = cover.factor_counts(min(rank, len(rays) - 1))
        document["bound"] = bound = bound | {"factor": counts.T.astype(int).tolist()}
        text = json.dumps(document, separators=(",", ":"))
        if len(zlib.compress(text.encode())) <= MAX_PACKED_BYTES:
            break
    bound["scale"] = cover.least_scale(counts)
    return document


class _Cover:
    """P, in coordinates in which (K⁻¹ + D⁻¹)⁻¹ is the identity."""

    def __init__(self, prior: Floats, posterior: Floats) -> None:
        self.noise_tecu = np.sqrt(_NOISE_PER_VARIANCE * np.diag(posterior)).round(2).clip(0.01)
        noise_tecu2 = self.noise_tecu**2
        # K⁻¹ + D⁻¹ = CCᵀ, and K (K + D)⁻¹ = (CCᵀ)⁻¹ D⁻¹.
        self._root = np.linalg.cholesky(np.linalg.inv(prior) + np.diag(1 / noise_tecu2))
        self._posterior = self._root.T @ posterior @ self._root
        self._values, self._vectors = np.linalg.eigh(self._posterior)

    def factor_counts(self, rank: int) -> Floats:
        """F in steps: what the largest eigenvalues have in excess of the next one."""
        excess = self._values[-rank:] - self._values[-rank - 1]
        columns = self._vectors[:, -rank:] * np.sqrt(excess) * _FACTOR_MARGIN
        return np.rint(self.noise_tecu[:, None] * (self._root @ columns) / _FACTOR_STEP)

    def least_scale(self, counts: Floats) -> float:
        columns = np.linalg.solve(self._root, _FACTOR_STEP * counts / self.noise_tecu[:, None])
        return float(np.linalg.eigvalsh(self._posterior - columns @ columns.T)[-1])
