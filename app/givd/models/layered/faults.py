"""Finds faults in a Kalman update and adapts to them, by the w-test (Baarda, 1968)."""

import numpy as np
from scipy import sparse

from givd.gnss.arrays import Floats, Ints
from givd.models.nowcast.basis import inverse_root

MAX_FAULTS = 80


def indicator(group: Ints) -> sparse.csc_array:
    """One column for each group, with ones in its rows."""
    _, column = np.unique(group, return_inverse=True)
    return sparse.csc_array((np.ones(len(group)), (np.arange(len(group)), column)))


def adapt(
    covariance: Floats, innovation: Floats, faults: sparse.csc_array, limit_sigmas: Floats
) -> tuple[Floats, Floats]:
    """The variance to grant each possible fault, and the innovations' whitening with it granted.

    A column c of `faults` is what that fault adds to the observations. Its test statistic is
    w = cᵀS⁻¹r / √(cᵀS⁻¹c). While any exceeds its limit, the largest gets the square of its
    estimated size as variance, and S⁻¹ follows by the Sherman-Morrison formula.
    """
    whitening = inverse_root(covariance)
    weighted = faults.T @ (whitening.T @ whitening)
    score, precision = weighted @ innovation, faults.T.multiply(weighted).sum(axis=1)
    granted, updates = np.zeros(len(score)), list[tuple[Floats, Floats]]()
    for _ in range(MAX_FAULTS):
        sigmas = np.abs(score) / np.sqrt(precision.clip(1e-12))
        worst = int(np.argmax(sigmas * (sigmas > limit_sigmas)))
        if sigmas[worst] <= limit_sigmas[worst]:
            break
        variance = (score[worst] / precision[worst]) ** 2
        row = weighted[worst] - sum(earlier * shares[worst] for earlier, shares in updates)
        overlap = faults.T @ row
        shares = overlap * variance / (1 + variance * precision[worst])
        score, precision = score - shares * score[worst], precision - shares * overlap
        granted[worst] += variance
        updates.append((row, shares))
    if updates:
        found = faults[:, granted > 0].toarray()
        whitening = inverse_root(covariance + (found * granted[granted > 0]) @ found.T)
    return granted, whitening
