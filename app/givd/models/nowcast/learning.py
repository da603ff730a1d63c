"""What the nowcast learns from its own residuals: the day's structure, and its own errors."""

import numpy as np

from givd.gnss.arrays import Floats, rms
from givd.models.nowcast.model import Nowcast
from givd.models.nowcast.regression import LeftOut
from givd.models.nowcast.samples import Samples

# The usual variance of a term counts as this many observations of it.
PRIOR_OBSERVATIONS = 3.0
GAIN_RANGE = (0.05, 400.0)
_EXPLAINED_SIGMAS = 2.5
_RECENT_ARCS_S = 3600


def next_gain(model: Nowcast) -> Floats:
    """One fixed-point step towards the variances that make the data likeliest (MacKay, 1992).

    A term grows if the estimate uses more of it than the data could pin down, and shrinks if less.
    """
    kernel, points = model.basis.kernel, model.basis.points
    correlations = kernel.correlations(points.left, points.right)
    used, determined = [], []
    for correlation, slant, variance in zip(correlations, points.slant, kernel.variance_tecu2):
        weights = model.weights_per_tecu * slant
        used.append(variance * weights @ correlation @ weights)
        determined.append(variance * slant @ (correlation * model.explained_per_tecu2) @ slant)
    return mackay_gain(kernel.gain, np.array(used), np.array(determined))


def mackay_gain(gain: Floats, used: Floats, determined: Floats) -> Floats:
    """The next gains, given each term's αᵀKα and tr(S⁻¹K), where α = S⁻¹r."""
    gain = (gain * used + PRIOR_OBSERVATIONS) / (np.abs(determined) + PRIOR_OBSERVATIONS)
    return gain.clip(*GAIN_RANGE)


def inflation(left_out: list[LeftOut], samples: Samples, focus_s: float | None = None) -> float:
    """Errors at left-out stations over their stated size, and at least 1.

    It is the change along each arc that is compared, so that biases neither add to nor hide it.
    """
    time_s, sigmas = samples.window.rays.time_s, []
    recent_s = (time_s.max() if focus_s is None else focus_s) - _RECENT_ARCS_S
    for own in left_out:
        _, first, count = np.unique(samples.arc[own.rows], return_index=True, return_counts=True)
        last = first + count - 1
        recent = (count > 1) & (time_s[own.rows[last]] > recent_s)
        first, last, covariance = first[recent], last[recent], own.covariance_tecu2
        variance = covariance[first, first] + covariance[last, last] - 2 * covariance[first, last]
        sigmas += list((own.error_tecu[last] - own.error_tecu[first]) / np.sqrt(variance))
    return max(rms(np.array(sigmas or [1.0])), 1.0)


def unexplained_tecu(own: LeftOut, inflation: float) -> Floats:
    """The part of each left-out error that the model's variance cannot account for."""
    explained_tecu = _EXPLAINED_SIGMAS * inflation * own.sigma_tecu
    return np.sqrt(np.maximum(own.error_tecu**2 - explained_tecu**2, 0))
