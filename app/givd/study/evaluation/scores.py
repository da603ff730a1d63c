"""Error statistics. An error is the model minus the truth."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from itertools import pairwise
from typing import Any, Self

import numpy as np

from givd.gnss.arrays import Bools, Floats, rms
from givd.models.prediction import Prediction, Status
from givd.study.evaluation.targets import Targets

ELEVATION_EDGES_DEG = (0, 15, 30, 45, 60, 90)
LOCAL_HOUR_EDGES = tuple(range(0, 25, 3))


@dataclass(frozen=True)
class Figures:
    """Over some answered rays. None where there is no ray, no arc or no bound to measure."""

    rays: int
    slant_rms_tecu: float | None
    dstec_rms_tecu: float | None
    bias_tecu: float | None
    p95_tecu: float | None
    within_bound: float | None
    dstec_within_bound: float | None
    median_bound_tecu: float | None


@dataclass(frozen=True)
class Score:
    rays: int
    availability: float
    do_not_use: float  # the share of rays that the model refused, of all rays
    common: Figures  # on the rays that every model answers
    own: Figures  # on all that this model answers


@dataclass(frozen=True)
class ModelScores:
    overall: Score
    by_site: dict[str, Score]
    by_elevation: dict[str, Score]
    by_local_time: dict[str, Score]


@dataclass(frozen=True)
class Errors:
    """One model's errors on a set of rays, and NaN on the others."""

    slant_tecu: Floats
    dstec_tecu: Floats
    bound_tecu: Floats

    @classmethod
    def of(cls, targets: Targets, prediction: Prediction, chosen: Bools) -> Self:
        slant_tecu = np.where(chosen, prediction.stec_tecu - targets.stec_tecu, np.nan)
        bound_tecu = np.where(np.isnan(slant_tecu), np.nan, prediction.bound_tecu)
        return cls(slant_tecu, dstec_error_tecu(targets, slant_tecu), bound_tecu)

    def figures(self, group: Bools) -> Figures:
        slant, dstec, bound = (column[group] for column in vars(self).values())
        return Figures(
            int(np.isfinite(slant).sum()),
            _measure(rms, slant),
            _measure(rms, dstec),
            _measure(np.mean, slant),
            _measure(lambda size: np.percentile(size, 95), np.abs(slant)),
            _measure(_share_not_negative, bound - np.abs(slant)),
            _measure(_share_not_negative, bound - np.abs(dstec)),
            _measure(np.median, bound),
        )


def dstec_error_tecu(targets: Targets, error_tecu: Floats) -> Floats:
    """Each error less that of its arc's highest scored ray, which is itself not counted."""
    rows = np.flatnonzero(np.isfinite(error_tecu))
    site, arc = targets.site, targets.arc
    rows = rows[np.lexsort((-targets.rays.elevation_deg[rows], arc[rows], site[rows]))]
    is_top = np.ones(len(rows), bool)
    is_top[1:] = (np.diff(arc[rows]) != 0) | (site[rows[1:]] != site[rows[:-1]])
    top = rows[is_top][np.cumsum(is_top) - 1]
    dstec_tecu = np.full(len(error_tecu), np.nan)
    dstec_tecu[rows] = np.where(is_top, np.nan, error_tecu[rows] - error_tecu[top])
    return dstec_tecu


def common_rays(predictions: Mapping[str, Prediction]) -> Bools:
    """A model that answers nothing is passed over, or it would leave nothing to compare."""
    answered = [prediction.ok for prediction in predictions.values()]
    return np.all([ok for ok in answered if ok.any()] or answered, axis=0)


def score_models(targets: Targets, predictions: Mapping[str, Prediction]) -> dict[str, ModelScores]:
    common = common_rays(predictions)
    breakdowns = (
        {name: targets.site == name for name in dict.fromkeys(targets.site.tolist())},
        _bins(targets.rays.elevation_deg, ELEVATION_EDGES_DEG),
        _bins(targets.local_hour, LOCAL_HOUR_EDGES),
    )

    def score_model(prediction: Prediction) -> ModelScores:
        shared, own = (Errors.of(targets, prediction, rays) for rays in (common, prediction.ok))

        def score(group: Bools) -> Score:
            status = prediction.status[group]
            shares = (float(np.mean(status == kind)) for kind in (Status.OK, Status.DO_NOT_USE))
            return Score(
                len(status), next(shares), next(shares), shared.figures(group), own.figures(group)
            )

        return ModelScores(
            score(np.ones(len(targets), bool)),
            *({label: score(group) for label, group in groups.items()} for groups in breakdowns),
        )

    return {name: score_model(prediction) for name, prediction in predictions.items()}


def _bins(values: Floats, edges: tuple[int, ...]) -> dict[str, Bools]:
    place = np.digitize(values, edges[1:-1])
    bins = {f"{low:02}-{high:02}": place == i for i, (low, high) in enumerate(pairwise(edges))}
    return {label: rows for label, rows in bins.items() if rows.any()}


def _measure(statistic: Callable[[Floats], Any], values: Floats) -> float | None:
    known = values[np.isfinite(values)]
    return float(statistic(known)) if len(known) else None


def _share_not_negative(values: Floats) -> float:
    return float(np.mean(values >= 0))
