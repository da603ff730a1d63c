"""The final model: the nowcast's process, fitted around each half-hour and blended in time."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache
from itertools import pairwise

import numpy as np

from givd.errors import FitError, TooFewDataError
from givd.gnss.arcs import ends_step
from givd.gnss.arrays import Bools, Floats
from givd.gnss.geometry import Rays, Site
from givd.gnss.observations import Observations
from givd.gnss.published_biases import PublishedBias
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.models.final.calibration import CalibratedDay, calibrate, estimate_biases
from givd.models.final.midnight import join_days
from givd.models.fit import Residuals
from givd.models.grid.interpolation import GRID_SHELL
from givd.models.margins import MARGINS
from givd.models.nowcast import irregularities
from givd.models.nowcast.kernel import usual_terms
from givd.models.nowcast.model import AnyNowcast
from givd.models.nowcast.samples import STEP_S, Samples, by_row, noise_tecu
from givd.models.nowcast.solution import FRESH_S, Solver
from givd.models.prediction import Prediction
from givd.models.settings import ModelSettings
from givd.models.window import Window

FINAL_MODEL = "final"
NODE_STEP_S = 1800
# The five-minute steps that a fit takes on each side of its epoch.
OFFSETS = (0, 2, 4, 6, 10, 15, 21, 28, 36)
REACH_S = 4 * HOUR_S  # no fit reads a row further from its epoch
MIN_ROWS = 12
# Rows follow the epoch as well as precede it, so irregularities do not grow with a fit's age.
_MARGINS = replace(MARGINS, roughness_doubles_s=math.inf)


@dataclass(frozen=True)
class Node:
    """One fit, or why there is none."""

    epoch_s: float
    model: AnyNowcast | None = None
    residuals: Residuals | None = None
    error: Exception | None = None


@dataclass(frozen=True)
class Interval:
    """The final model from one node until the next."""

    before: Node
    after: Node

    def holds(self, time_s: Floats) -> Bools:
        """Marks the times from its first node until, but not at, its last."""
        return (time_s >= self.before.epoch_s) & (time_s < self.after.epoch_s)

    def shares(self, time_s: Floats) -> list[tuple[AnyNowcast, Floats]]:
        """Each node's model and its weight, linear in time. A missing node's share is lost."""
        later = (time_s - self.before.epoch_s) / (self.after.epoch_s - self.before.epoch_s)
        pairs = (self.before.model, 1 - later), (self.after.model, later)
        return [(model, weight) for model, weight in pairs if model and weight.any()]

    def predict(self, rays: Rays) -> Prediction:
        """Never `do_not_use`: among bubbles a researcher wants the value, with its wide bound."""
        pierce_deg = rays.pierce_points_deg(GRID_SHELL.height_km)
        total, weights = np.zeros((2, len(rays))), np.zeros(len(rays))
        covered = np.zeros(len(rays), bool)
        for model, weight in self.shares(rays.time_s):
            total += weight * np.array(model.estimate(rays))
            covered |= model.coverage.contains(*pierce_deg) & (weight > 0)
            weights += weight
        stec_tecu, bound_tecu = total / weights.clip(1e-12)
        return Prediction.of(stec_tecu, bound_tecu, covered)


@dataclass(frozen=True)
class FinalDay:
    """What the fits of one UTC day read: its rows, and the hours on either side."""

    start_s: float
    rows: Observations  # joined across both midnights
    sites: Mapping[str, Site]
    common_sigma_tecu: dict[float, float]  # by the start of each day

    @classmethod
    def of(
        cls, start_s: float, days: Sequence[CalibratedDay], sites: Mapping[str, Site]
    ) -> "FinalDay":
        """From that day and whichever of its two neighbours exist."""
        days = [day for day in days if abs(day.start_s - start_s) <= DAY_S]
        rows = join_days([day.rows for day in days])
        near = np.abs(rows.time_s - (start_s + DAY_S / 2)) <= DAY_S / 2 + REACH_S
        common_tecu = {day.start_s: day.common_sigma_tecu for day in days}
        return cls(start_s, rows[near].compact(), sites, common_tecu)

    @classmethod
    def each(
        cls,
        rows: Observations,
        sites: Mapping[str, Site],
        settings: ModelSettings,
        published: Sequence[PublishedBias] = (),
    ) -> Iterator["FinalDay"]:
        """Every UTC day of rows that are held in memory."""
        start_s = rows.time_s // DAY_S * DAY_S

        @lru_cache(3)
        def calibrated(day_s: float) -> CalibratedDay:
            own = rows[start_s == day_s].compact()
            return calibrate(own, sites, estimate_biases(day_s, own, sites, settings, published))

        days_s = np.unique(start_s).tolist()
        for day_s in days_s:
            yield cls.of(day_s, [calibrated(s) for s in days_s if abs(s - day_s) <= DAY_S], sites)

    @property
    def own_rows(self) -> Observations:
        return self.rows[self.rows.time_s // DAY_S * DAY_S == self.start_s].compact()

    def minutes(self, mask_deg: float) -> Window:
        """One row a minute."""
        rows = self.rows
        rows = rows[ends_step(rows, 60) & (rows.elevation_deg >= mask_deg)].compact()
        return Window(rows, rows.rays(self.sites))

    def intervals(
        self, settings: ModelSettings, start_s: float = -math.inf, end_s: float = math.inf
    ) -> Iterator[Interval]:
        """Those of the day that overlap a span, in order. Each is fitted as it is asked for."""
        epochs_s = self.start_s + np.arange(0, DAY_S + 1, NODE_STEP_S)
        wanted = (epochs_s > start_s - NODE_STEP_S) & (epochs_s <= end_s + NODE_STEP_S)
        nodes = self._nodes(settings, epochs_s[wanted].tolist())
        return (Interval(*pair) for pair in pairwise(nodes))

    def _nodes(self, settings: ModelSettings, epochs_s: list[float]) -> Iterator[Node]:
        if not epochs_s:
            return
        own, previous = settings.nowcast, None
        minutes = self.minutes(own.mask_deg)
        window = minutes.narrowed(-np.inf, STEP_S, own.mask_deg)
        every = Samples.of(window, None, np.zeros(len(window))) if len(window) else None
        for epoch_s in epochs_s:
            since_s = window.rows.time_s - epoch_s
            taken = np.isin(np.abs(np.ceil(since_s / STEP_S)), OFFSETS)
            if every is None or np.count_nonzero(np.abs(since_s[taken]) < FRESH_S) < MIN_ROWS:
                yield Node(
                    epoch_s, error=TooFewDataError("too few observations within half an hour.")
                )
                previous = None
                continue
            fine = minutes[np.abs(minutes.rows.time_s - epoch_s) <= irregularities.RECENT_S]
            roti = dict(zip(fine.rows.links, irregularities.roti_tecu_per_min(fine)))
            samples = every[taken]
            samples = replace(samples, noise_tecu=noise_tecu(samples.window, roti))
            terms, common_tecu = usual_terms(own.heights_km), self._common_tecu(epoch_s)
            solver = Solver(epoch_s, terms, own.basis_rays, common_tecu, _MARGINS)
            try:
                # Both days fit the midnight between them, so it must build on neither's fits.
                learnt = previous if epoch_s % DAY_S else None
                solution = solver.solve(samples, by_row(samples.window, roti), learnt)
                node = Node(epoch_s, solution.model, solution.residuals(samples))
            except (FitError, np.linalg.LinAlgError) as error:
                node = Node(epoch_s, error=error)
            previous = node.model
            yield node

    def _common_tecu(self, epoch_s: float) -> float:
        """The larger of the two days' near midnight."""
        days = self.common_sigma_tecu.items()
        near_s = DAY_S / 2 + FRESH_S
        return max((tecu for s, tecu in days if abs(s + DAY_S / 2 - epoch_s) < near_s), default=0.0)
