"""Iterative reweighting that survives outliers and broken stations."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Generic, Protocol, TypeVar

import numpy as np

from givd.errors import FitError
from givd.gnss.arrays import Bools, Floats, Ints, group_median
from givd.models.fit import Residuals, StationResiduals
from givd.models.window import Window

SIGMAS_PER_MAD = 1.4826
MIN_SCALE_TECU = 0.3  # of vertical residuals: no smooth model deserves more trust than this
CAUCHY_SIGMAS = 3.0
OUTLIER_SIGMAS = 6.0
# A station is broken if its typical residual is this many times the typical station's...
BROKEN_RATIO = 4.0
# ...and more than receivers' calibrations normally differ by, vertically.
BROKEN_FLOOR_TECU = 4.0
MAX_RMS_TECU = 100.0
_MAX_ROUNDS = 12
_SETTLED = 0.05


class HasResiduals(Protocol):
    @property
    def residual_tecu(self) -> Floats:
        """Observed minus fitted slant TEC, for each row."""


S = TypeVar("S", bound=HasResiduals)


@dataclass(frozen=True)
class RobustFit(Generic[S]):
    solution: S
    weight: Floats
    used: Bools  # neither an outlier nor from a broken station
    residuals: Residuals


def fit_robustly(
    solve: Callable[[Floats], S],
    window: Window,
    slant: Floats,
    period: Ints,
    row_sigma_tecu: Floats,
) -> RobustFit[S]:
    """Call `solve` with weights in 1/TECU² until they settle.

    Each period has its own scale of residuals, so the calm night counts for more than the noon.
    """
    broken = np.zeros(len(window.station_names), bool)
    scale_tecu = np.full(period.max() + 1, 10.0)
    weight = 1 / ((scale_tecu[period] * slant) ** 2 + row_sigma_tecu**2)
    for _ in range(_MAX_ROUNDS):
        solution = solve(weight)
        size_tecu = np.abs(solution.residual_tecu) / slant
        was_broken, was_scale_tecu = broken, scale_tecu
        broken = _broken_stations(group_median(window.station, size_tecu, len(broken)))
        valid = ~broken[window.station]
        typical_tecu = group_median(period[valid], size_tecu[valid], len(scale_tecu))
        scale_tecu = np.fmax(SIGMAS_PER_MAD * typical_tecu, MIN_SCALE_TECU)
        variance_tecu2 = (scale_tecu[period] * slant) ** 2 + row_sigma_tecu**2
        sigmas2 = solution.residual_tecu**2 / variance_tecu2
        if (broken == was_broken).all() and np.allclose(scale_tecu, was_scale_tecu, rtol=_SETTLED):
            break
        # A broken station keeps a trace of weight, so that its own bias still follows its data.
        weight = np.where(valid, 1, 1e-4) / (variance_tecu2 * (1 + sigmas2 / CAUCHY_SIGMAS**2))
    used = valid & (sigmas2 <= OUTLIER_SIGMAS**2)
    return RobustFit(
        solution, weight, used, summarise(window, solution.residual_tecu, used, broken)
    )


def _broken_stations(typical_tecu: Floats) -> Bools:
    return typical_tecu > max(BROKEN_RATIO * float(np.median(typical_tecu)), BROKEN_FLOOR_TECU)


def summarise(window: Window, residual_tecu: Floats, used: Bools, broken: Bools) -> Residuals:
    """The record of a fit's residuals; refuses a fit that does not describe its own data."""
    kept_tecu = residual_tecu[used]
    rms_tecu = float(np.sqrt(np.mean(kept_tecu**2))) if used.any() else np.inf
    if not rms_tecu <= MAX_RMS_TECU:
        raise FitError(
            f"residuals of {rms_tecu:.0f} TECU RMS: the observations contradict each other."
        )
    count = np.bincount(window.station)
    stations = zip(
        window.station_names,
        count.tolist(),
        group_median(window.station, residual_tecu, len(count)).tolist(),
        np.sqrt(np.bincount(window.station, residual_tecu**2) / count).tolist(),
        broken.tolist(),
    )
    return Residuals(
        count=len(kept_tecu),
        outliers=int(np.sum(~used & ~broken[window.station])),
        rms_tecu=rms_tecu,
        mean_tecu=float(kept_tecu.mean()),
        p95_tecu=float(np.percentile(np.abs(kept_tecu), 95)),
        stations=tuple(StationResiduals(*entry) for entry in stations),
    )


def variance_inflation(residual_tecu: Floats, weight: Floats, cluster: Ints) -> float:
    """How far formal variances understate the truth when a cluster's rows share their error."""
    normalised = residual_tecu * np.sqrt(weight)
    return max(float(np.sum(np.bincount(cluster, normalised) ** 2)) / len(normalised), 1.0)
