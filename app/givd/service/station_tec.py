"""A station's TEC statistics from the database, and the roll-up that keeps them."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import polars as pl

from givd.errors import InputError, LimitError
from givd.gnss.biases import Biases
from givd.gnss.timescales import DAY_S, HOUR_S, format_time
from givd.models.catalogue import BIAS_MODELS
from givd.models.codec import decode_fit
from givd.models.layered.jumps import not_among
from givd.models.window import MAX_BIAS_SIGMA_TECU
from givd.service.admin.stations import Stations
from givd.store.database import Database
from givd.store.tables import daily_biases, fits, means
from givd.tec.statistics.means import (
    BIAS_REACH_DAYS,
    HALF_HOUR_S,
    MINUTE_S,
    debias,
    half_hour_means,
    with_vertical,
)
from givd.tec.statistics.views import ALL_VIEWS, Question, ViewTable, from_means

# The usual and the longest span, for views of the rows and for views of the kept means.
ROW_DAYS = (1, 7)
LONG_TERM_DAYS = (366, 732)
MAX_SERVED_ROWS = 4_000_000  # a day of 46 links at 1 Hz


def debias_across_jumps(
    means: pl.DataFrame, biases: Mapping[int, Biases], step_s: float
) -> pl.DataFrame:
    """Remove each day's biases from a station's means, allowing for its receiver's jumps.

    Raw means over `step_s` that may hold rows from both sides of a jump are left out.
    """
    whole = {}
    for day, own in biases.items():
        # A jump just before midnight is known only to the next day's fits.
        later = not_among(list(biases.get(day + 1, Biases()).jumps), own.jumps)
        unseen = [replace(j, is_absorbed=False) for j in later if j.after_s // DAY_S == day]
        whole[day] = replace(own, jumps=(*own.jumps, *unseen))
    for jump in {jump for own in whole.values() for jump in own.jumps}:
        is_mixed = (
            pl.col("raw")
            & (pl.col("signals") == jump.signals)
            & pl.col("satellite").str.starts_with(jump.system)
            & pl.col("time_s").is_between(jump.after_s - step_s / 2, jump.by_s + step_s / 2, "none")
        )
        means = means.filter(~is_mixed)
    return debias(means, whole, MAX_BIAS_SIGMA_TECU)


class TecStatistics:
    def __init__(self, database: Database, stations: Stations, clock: Callable[[], float]) -> None:
        self._database, self._stations, self._clock = database, stations, clock

    def span_s(self, view: str, start_s: float | None, end_s: float | None) -> tuple[float, float]:
        """Fills in the ends that are left out, and refuses a span past the view's limit."""
        usual_days, max_days = LONG_TERM_DAYS if ALL_VIEWS[view].long_term else ROW_DAYS
        if end_s is None:
            now_s = math.floor(self._clock()) + 1
            end_s = now_s if start_s is None else start_s + usual_days * DAY_S
        if start_s is None:
            start_s = end_s - usual_days * DAY_S
        if end_s <= start_s:
            raise InputError(f"the end, {format_time(end_s)}, is not after the start.")
        if end_s - start_s > max_days * DAY_S:
            raise LimitError(
                f"the {view} view covers at most {max_days} days; ask for it in parts."
            )
        return start_s, end_s

    def check_rows(self, station: str, view: str, start_s: float, end_s: float) -> None:
        """Refuses a view that would average more rows than anyone may ask of a server."""
        if ALL_VIEWS[view].long_term:
            return
        with self._database.lagging.transaction() as connection:
            count = means.count_rows(connection, station, start_s, end_s, MAX_SERVED_ROWS + 1)
        if count > MAX_SERVED_ROWS:
            raise LimitError(f"the span holds over {MAX_SERVED_ROWS:,} rows; ask for it in parts.")

    def ask(self, station: str, question: Question, start_s: float, end_s: float) -> ViewTable:
        """A view over [start, end), which `span_s` has checked."""
        station, reach_s = self._stations.get(station).id, BIAS_REACH_DAYS * DAY_S
        with self._database.lagging.transaction() as connection:
            if ALL_VIEWS[question.view].long_term:
                frame = means.kept(connection, station, start_s, end_s)
            else:
                frame = with_vertical(means.minutes(connection, station, start_s, end_s))
            if frame["raw"].any():
                biases = daily_biases.read(connection, station, start_s - reach_s, end_s + reach_s)
                step_s = HALF_HOUR_S if ALL_VIEWS[question.view].long_term else MINUTE_S
                frame = debias_across_jumps(frame, biases, step_s)
        return from_means(station, frame, question)

    def roll_up(
        self, before_s: float | None = None, stopping: Callable[[], bool] = lambda: False
    ) -> int:
        """Average the hours that have gained rows, and count them. Any number may run at once.

        Takes the hours that begin before `before_s` or, with none, those that have ended.
        Once it returns, the rows that those hours held when it was called may be dropped.
        """
        for rank, model in reversed(list(enumerate(BIAS_MODELS))):
            self._keep_biases(model, rank, stopping)
        if before_s is None:
            before_s = self._clock() // HOUR_S * HOUR_S
        with self._database.transaction() as connection:
            due = means.due_hours(connection, before_s)
        return sum(self._roll(hour_s, stored) for hour_s, stored in due if not stopping())

    def _roll(self, hour_s: float, stored: int) -> bool:
        # The count was read before the rows are, so a row stored meanwhile leaves the hour due.
        with self._database.transaction() as connection:
            if claimed := means.claim(connection, hour_s, stored):
                minutes = means.minutes(connection, None, hour_s, hour_s + HOUR_S)
                means.keep(connection, half_hour_means(minutes))
        return claimed

    def _keep_biases(self, model: str, rank: int, stopping: Callable[[], bool]) -> None:
        with self._database.transaction() as connection:
            due = daily_biases.due(connection, model, rank)
        for day_s, fit_id in due:
            if stopping():
                return
            with self._database.transaction() as connection:
                for _, _, state in fits.states(connection, [fit_id]):
                    biases = decode_fit(state).biases or Biases()
                    daily_biases.keep(connection, day_s, fit_id, biases, rank)
