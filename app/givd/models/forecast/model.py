"""The forecast: the previous days at that hour, plus today's departure from them, which fades."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from givd.errors import TooFewDataError
from givd.gnss.arrays import Floats
from givd.gnss.geometry import Rays
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.models.coverage import Coverage
from givd.models.fit import Fit, FitInputs
from givd.models.forecast.maps import NODES, SIGMA, Lattice, on_rays
from givd.models.grid.interpolation import GRID_SHELL
from givd.models.nowcast.model import UNUSABLE_BOUND_TECU, AnyNowcast
from givd.models.prediction import SIGMAS_PER_BOUND, Prediction

HOURS = 24
ON_THE_HOUR_S = 900  # a nowcast this near to an hour stands for it
NEWEST_DAY_SHARE = 0.5  # in the mean of the previous days, which so fade by halves
UNUSABLE_FOR_S = 2 * HOUR_S  # as long as a plasma bubble lasts over one place
FORGET_S = 7 * DAY_S
# With no previous day, TEC follows a cosine of local time, as in the Klobuchar model.
PEAK_HOUR, NIGHT_SHARE, SHARPNESS = 14.0, 0.2, 1.5


@dataclass(frozen=True)
class Persistence:
    """How today's departure fades and the error grows. Set on India, 15 and 16 January 2026."""

    neighbour_share: float = 0.25  # of each adjacent hour, in the mean of the previous days
    fading_s: float = 2.5 * HOUR_S
    turning_share: float = 0.5  # of the Sun's 15° an hour, at which the departure moves west
    growth_s: float = 2 * HOUR_S  # of the sigma, towards the two shares below
    own_share: float = 0.25  # of the forecast TEC
    peak_share: float = 0.1  # of the day's greatest TEC: what the night or a storm can add
    first_day_margin: float = 2.0


@dataclass(frozen=True)
class Forecast:
    epoch_s: float  # of the newest data
    lattice: Lattice
    now_tecu: Floats  # a stack of maps
    latest_tecu: Floats  # for each UTC hour, its last stack
    latest_s: Floats  # when that was; -inf if never
    older_tecu: Floats  # the mean of the stacks before it; NaN if there is none
    coverage: Coverage
    persistence: Persistence
    unusable: Coverage | None = None  # where the nowcast said `do_not_use`

    @classmethod
    def first(cls, lattice: Lattice, coverage: Coverage) -> Self:
        """With no history."""
        none = np.full((HOURS, len(lattice.heights_km), NODES**2), np.nan, np.float16)
        never_s = np.full(HOURS, -np.inf)
        return cls(-np.inf, lattice, none[0], none, never_s, none, coverage, Persistence())

    def updated(self, nowcast: AnyNowcast, epoch_s: float) -> Self:
        """From a newer nowcast, which also enters the history if it is on the hour."""
        now_tecu = self.lattice.sample(nowcast, epoch_s).astype(np.float16)
        latest, latest_s, older = (
            a.copy() for a in (self.latest_tecu, self.latest_s, self.older_tecu)
        )
        hour_s = round(epoch_s / HOUR_S) * HOUR_S
        hour = int(hour_s // HOUR_S) % HOURS
        if abs(epoch_s - hour_s) <= ON_THE_HOUR_S and latest_s[hour] < hour_s:
            older[hour], latest[hour], latest_s[hour] = self._usual(hour_s), now_tecu, hour_s
        rough = nowcast.roughness
        unusable = Coverage(rough.cells[SIGMAS_PER_BOUND * rough.sigma_tecu > UNUSABLE_BOUND_TECU])
        history = latest, latest_s, older
        return type(self)(
            epoch_s, self.lattice, now_tecu, *history, nowcast.coverage, Persistence(), unusable
        )

    def _usual(self, hour_s: float) -> Floats:
        """The mean stack of the days before an hour; NaN if there is none."""
        hour = int(hour_s // HOUR_S) % HOURS
        latest, older = self.latest_tecu[hour].astype(float), self.older_tecu[hour].astype(float)
        if self.latest_s[hour] >= hour_s:
            return older
        if self.latest_s[hour] < hour_s - FORGET_S:
            return np.full_like(latest, np.nan)
        mean = NEWEST_DAY_SHARE * latest + (1 - NEWEST_DAY_SHARE) * older
        return np.where(np.isnan(older), latest, mean)

    def _by_local_time(self, time_s: float) -> Floats:
        """The present stack, scaled by the usual course of the day."""
        longitude_deg = self.lattice.region.centre_deg[1]
        hours = np.array([time_s, self.epoch_s]) / HOUR_S + longitude_deg / 15
        day = np.exp(SHARPNESS * (np.cos((hours - PEAK_HOUR) * np.pi / 12) - 1))
        then, now = NIGHT_SHARE + (1 - NIGHT_SHARE) * day
        return self.now_tecu.astype(float) * then / now

    @cached_property
    def _course(self) -> tuple[Floats, Floats, Floats]:
        """From the epoch's hour on: the hours, their stacks, and which of them have no history."""
        hours_s = HOUR_S * (self.epoch_s // HOUR_S + np.arange(HOURS + 2))
        stacks = np.array([self._usual(hour_s) for hour_s in hours_s])
        is_new = np.isnan(stacks[:, 0, 0])
        for i in np.flatnonzero(is_new):
            stacks[i] = self._by_local_time(hours_s[i])
        # A wave of one day is not repeated on the next, so neighbouring hours are averaged in.
        share = self.persistence.neighbour_share
        around = np.concatenate([stacks[[HOURS - 1]], stacks, stacks[[2]]])
        stacks = (1 - 2 * share) * stacks + share * (around[:-2] + around[2:])
        return hours_s, stacks, is_new.astype(float)

    @cached_property
    def _departure(self) -> Floats:
        hours_s, stacks, _ = self._course
        late = (self.epoch_s - hours_s[0]) / HOUR_S
        departure = self.now_tecu - ((1 - late) * stacks[0] + late * stacks[1])
        departure[SIGMA] = self.now_tecu[SIGMA]
        return departure[None]

    def predict(self, rays: Rays) -> Prediction:
        """Slant TEC on each ray, with a bound that grows with the time since the newest data."""
        (hours_s, stacks, is_new), rule = self._course, self.persistence
        lead_s = np.maximum(rays.time_s - self.epoch_s, 0)
        place = np.interp(rays.time_s, hours_s, np.linspace(0, HOURS + 1 - 1e-9, HOURS + 2))
        hour, late = place.astype(int), place % 1
        where = self.lattice.weights(rays)
        before, after = (on_rays(stacks, own, *where) for own in (hour, hour + 1))
        usual_tecu, usual_sigma_tecu = (1 - late) * before + late * after
        # The departure moves with the Sun only while it fades.
        fading = np.exp(-lead_s / rule.fading_s)
        turn_deg = rule.turning_share * 15 * rule.fading_s / HOUR_S * (1 - fading)
        moved = self.lattice.weights(rays, turn_deg)
        departure_tecu, now_sigma_tecu = on_rays(self._departure, 0, *moved)
        stec_tecu = np.maximum(usual_tecu + fading * departure_tecu, usual_tecu / 3)

        peak_tecu = on_rays(stacks, self._peak_hour, *where)[0]
        day_tecu = np.hypot(rule.own_share * stec_tecu, rule.peak_share * peak_tecu)
        day_tecu *= 1 + (rule.first_day_margin - 1) * np.interp(rays.time_s, hours_s, is_new)
        variance_tecu2 = (
            fading * now_sigma_tecu**2
            + (1 - fading) * usual_sigma_tecu**2
            + (1 - np.exp(-lead_s / rule.growth_s)) * day_tecu**2
        )
        pierce_deg = rays.pierce_points_deg(GRID_SHELL.height_km)
        covered = self.coverage.contains(*pierce_deg)
        refused = self.unusable.contains(*pierce_deg) if self.unusable else False
        unusable = refused & (lead_s < UNUSABLE_FOR_S)
        return Prediction.of(
            stec_tecu, SIGMAS_PER_BOUND * np.sqrt(variance_tecu2), covered, unusable
        )

    @cached_property
    def _peak_hour(self) -> int:
        return int(self._course[1][:, :SIGMA].sum(axis=(1, 2)).argmax())


def fit_forecast(inputs: FitInputs) -> Fit:
    """From the newest nowcast and the previous forecast's history. It reads no rows."""
    now_s, settings = inputs.issued_at_s, inputs.settings.forecast
    source, previous = inputs.earlier.get("nowcast"), inputs.earlier.get("forecast")
    if source is None or source.issued_at_s <= now_s - settings.interval_s:
        raise TooFewDataError("there is no new nowcast to forecast from.")
    assert isinstance(source.model, AnyNowcast)
    lattice = Lattice.of(source.model, inputs.settings.region)
    history = previous.model if previous else None
    if not isinstance(history, Forecast) or history.lattice != lattice:
        history = Forecast.first(lattice, source.model.coverage)
    epoch_s = source.newest_data_s or source.issued_at_s
    model = history.updated(source.model, epoch_s)
    return replace(
        inputs.make_fit("forecast", model, source.residuals),
        valid_until_s=epoch_s + settings.validity_s,
        biases_issued_at_s=source.biases_issued_at_s,
        newest_data_s=epoch_s,
    )
