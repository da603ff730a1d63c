"""The server's schedule, run in memory. Each ray is answered by the fit in force at its time."""

import math
import multiprocessing
from collections import Counter
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from givd.errors import GivdError, TooFewDataError
from givd.gnss.arcs import ends_step
from givd.gnss.geometry import Rays, Site
from givd.gnss.observations import Observations
from givd.gnss.published_biases import PublishedBias
from givd.gnss.timescales import DAY_S, format_time
from givd.models.catalogue import MODELS, RAY_MODELS
from givd.models.final.estimator import FINAL_MODEL, NODE_STEP_S, FinalDay
from givd.models.fit import Fit, FitInputs
from givd.models.prediction import Prediction
from givd.models.schedule import (
    earlier_fits,
    prerequisites,
    rows_from_s,
    slot_from_s,
    slot_until_s,
    slots_s,
)
from givd.models.settings import ModelSettings
from givd.study.evaluation.lineup import FitSeries

RAYS_PER_CALL = 10_000
_POLL_S = 0.2
_fits_done: Any = None  # in a worker, the counter that it shares with the others


@dataclass
class FitLog:
    """How one series of fits went."""

    outcomes: Counter[str] = field(default_factory=Counter)  # fitted, too_few_data, failed
    last_errors: dict[str, str] = field(default_factory=dict)  # by outcome

    def record(self, at_s: float, error: Exception) -> None:
        outcome = "too_few_data" if isinstance(error, TooFewDataError) else "failed"
        kind = "" if isinstance(error, GivdError) else f"{type(error).__name__}: "
        self.outcomes[outcome] += 1
        self.last_errors[outcome] = f"{format_time(at_s)}: {kind}{error}"

    def __add__(self, other: "FitLog") -> "FitLog":
        return FitLog(self.outcomes + other.outcomes, self.last_errors | other.last_errors)


@dataclass(frozen=True)
class Outcome:
    predictions: dict[str, Prediction]  # by scored name
    logs: dict[str, FitLog]  # by series


@dataclass(frozen=True)
class Run:
    """One pass over the schedule, which depends on no other."""

    observations: Observations
    sites: Mapping[str, Site]
    left_out: frozenset[str]
    entries: list[FitSeries]
    rays: Rays
    warm_up_s: float = math.inf
    published: Sequence[PublishedBias] = ()
    final: ModelSettings | None = None  # if the final model is scored too, its settings

    def count_fits(self) -> int:
        """For a progress bar; the final model's are estimated."""
        intervals = np.ptp(self.rays.time_s // NODE_STEP_S) + 1 if self.final else 0
        return len(self.slots()) + int(intervals)

    def slots(self) -> list[tuple[float, int]]:
        """The time and entry of each fit that could matter to the rays, in order of fitting."""
        first_s, last_s = self.observations.time_s.min(), self.observations.time_s.max()
        wanted_s = dict.fromkeys(MODELS, max(self.rays.time_s.min() - self.warm_up_s, first_s))
        slots = []
        for index, entry in reversed(list(enumerate(self.entries))):
            cadence = entry.cadence
            from_s = max(
                slot_until_s(cadence, wanted_s[entry.model]), slot_from_s(cadence, first_s)
            )
            until_s = min(self.rays.time_s.max(), slot_from_s(cadence, last_s))
            slots += [(at_s, index) for at_s in slots_s(cadence, from_s, until_s).tolist()]
            for need in prerequisites(entry.model):
                wanted_s[need] = min(wanted_s[need], from_s)
        return sorted(slots)

    def play(self, advance: Callable[[int], None] = lambda _: None) -> Outcome:
        """Only the newest fit of each series is held; it answers its rays as it is replaced."""
        rows = self.observations
        seen = [link.station not in self.left_out for link in rows.links]
        rows = rows[rows.per_row(seen, bool)]
        windows, sheet = _Windows(rows), _Answers(self)
        newest: dict[str, Fit] = {}
        logs = {entry.label: FitLog() for entry in self.entries}
        with threadpool_limits(1):
            for at_s, index in self.slots():
                entry = self.entries[index]
                try:
                    fit = MODELS[entry.model].fit(self._inputs(entry, at_s, windows, newest))
                except Exception as error:  # as in service, the last fit stays in force
                    logs[entry.label].record(at_s, error)
                else:
                    sheet.answer(entry, newest.get(entry.label), at_s)
                    newest[entry.label] = fit
                    logs[entry.label].outcomes["fitted"] += 1
                advance(1)
            for entry in self.entries:
                sheet.answer(entry, newest.get(entry.label), math.inf)
            if self.final:
                answer, logs[FINAL_MODEL] = self._play_final(rows, self.final, advance)
                sheet.predictions[FINAL_MODEL] = answer
        return Outcome(sheet.predictions, logs)

    def _play_final(
        self, rows: Observations, settings: ModelSettings, advance: Callable[[int], None]
    ) -> tuple[Prediction, FitLog]:
        whole, log, time_s = Prediction.not_monitored(len(self.rays)), FitLog(), self.rays.time_s
        span_s = time_s.min(), time_s.max()
        first_s, last_s = (edge_s // DAY_S * DAY_S for edge_s in span_s)
        rows = rows[(rows.time_s >= first_s - DAY_S) & (rows.time_s < last_s + 2 * DAY_S)]
        for day in FinalDay.each(rows, self.sites, settings, self.published):
            for interval in day.intervals(settings, *span_s):
                asked = interval.holds(time_s)
                for column, values in vars(interval.predict(self.rays[asked])).items():
                    getattr(whole, column)[asked] = values
                if (node := interval.before).error:
                    log.record(node.epoch_s, node.error)
                else:
                    log.outcomes["fitted"] += 1
                advance(1)
        return whole, log

    def _inputs(
        self, entry: FitSeries, at_s: float, windows: "_Windows", newest: Mapping[str, Fit]
    ) -> FitInputs:
        kind = MODELS[entry.model]
        earlier = earlier_fits(
            entry.model,
            at_s,
            lambda name, _: newest.get(entry.label if name == entry.model else name),
        )
        start_s = rows_from_s(entry.model, at_s, entry.cadence, earlier)
        rows = windows.between(start_s, at_s, entry, kind.sampling_s)
        if kind.reads_rows and not len(rows):
            raise TooFewDataError("no station has data in the window.")
        sites = {link.station: self.sites[link.station] for link in rows.links}
        priors = [b for b in self.published if b.start_s <= at_s] if kind.takes_priors else []
        return FitInputs(at_s, rows, sites, entry.settings, earlier, priors)


class _Windows:
    """Rows thinned and put in order of time once, so that each window is a slice."""

    def __init__(self, rows: Observations) -> None:
        self._rows = rows.sorted()
        self._by_step: dict[int, Observations] = {}

    def between(
        self, start_s: float, at_s: float, entry: FitSeries, sampling_s: int
    ) -> Observations:
        # No step may straddle a slot: its last row could lie in that slot's future.
        step_s = math.gcd(sampling_s, entry.cadence.interval_s)
        if step_s not in self._by_step:
            thinned = _thin(self._rows, step_s)
            self._by_step[step_s] = thinned[np.argsort(thinned.time_s, kind="stable")]
        rows = self._by_step[step_s]
        first, end = np.searchsorted(rows.time_s, [start_s, at_s], "right")
        return _thin(rows[first:end].sorted(), sampling_s)


def _thin(rows: Observations, step_s: int) -> Observations:
    return rows[ends_step(rows, step_s)]


class _Answers:
    def __init__(self, run: Run) -> None:
        self._rays = run.rays
        self._order = np.argsort(run.rays.time_s, kind="stable")
        self._times_s = run.rays.time_s[self._order]
        self.predictions = {
            name: Prediction.not_monitored(len(run.rays))
            for entry in run.entries
            for name in entry.answers
        }

    def answer(self, entry: FitSeries, fit: Fit | None, replaced_at_s: float) -> None:
        if fit is None:
            return
        in_force_s = fit.issued_at_s, min(fit.valid_until_s, replaced_at_s)
        first, end = np.searchsorted(self._times_s, in_force_s).tolist()
        for start in range(first, end, RAYS_PER_CALL):
            rows = self._order[start : min(start + RAYS_PER_CALL, end)]
            rays = self._rays[rows]
            for name, model in entry.answers.items():
                answer = RAY_MODELS[model].answer(fit, rays)
                for column, values in vars(answer).items():
                    getattr(self.predictions[name], column)[rows] = values


def play_all(runs: Sequence[Run], jobs: int, advance: Callable[[int], None]) -> list[Outcome]:
    """Independent runs side by side, one process each, counting their fits as they go."""
    workers = min(jobs, len(runs))
    if workers == 1:
        return [run.play(advance) for run in runs]
    # A fork would copy the locks of the CSV reader's threads.
    context = multiprocessing.get_context("spawn")
    counter, shown = context.Value("q", 0), 0
    with ProcessPoolExecutor(workers, context, _share, (counter,)) as pool:
        futures = [pool.submit(_play, run) for run in runs]
        try:
            while wait(futures, _POLL_S).not_done:
                done = counter.value
                advance(done - shown)
                shown = done
        finally:
            pool.shutdown(cancel_futures=True)
        advance(counter.value - shown)
        return [future.result() for future in futures]


def _share(counter: Any) -> None:
    global _fits_done
    _fits_done = counter


def _play(run: Run) -> Outcome:
    return run.play(_count)


def _count(fits: int) -> None:
    with _fits_done.get_lock():
        _fits_done.value += fits
