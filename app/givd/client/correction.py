"""A model held by the user, which answers rays with no server while it is valid."""

from dataclasses import dataclass, field

import numpy as np

from givd.client.answers import Delay, Delays, State
from givd.client.arguments import Frequency, Instant, check_rays, instant_s
from givd.gnss.arrays import Ints, Numbers
from givd.gnss.geometry import Rays
from givd.models.prediction import Model


@dataclass(frozen=True, eq=False)
class Correction:
    name: str
    valid_from_s: float
    valid_until_s: float  # the first instant at which it has expired
    model: Model = field(repr=False)
    fit_id: int | None = None  # frames from a receiver name no fit
    simulated: bool = False
    newest_data_s: float | None = None  # when the newest row in its fit was observed, if stated
    source_model: str | None = None  # that `fit_id` is a fit of, if stated

    def state(self, at: Instant | None = None) -> State:
        """OK, EXPIRED or NOT_YET_VALID; now, if `at` is None."""
        return State(int(self._states(instant_s(at))))

    def predict(self, rays: Rays) -> Delays:
        """Each ray is judged valid or not at its own time."""
        check_rays(rays)
        status = self._states(rays.time_s)
        stec_tecu, bound_tecu = np.full((2, len(rays)), np.nan)
        if (valid := status == State.OK).any():
            answer = self.model.predict(rays[valid])
            stec_tecu[valid], bound_tecu[valid] = answer.stec_tecu, answer.bound_tecu
            status[valid] = answer.status
        age_s = rays.time_s - (np.nan if self.newest_data_s is None else self.newest_data_s)
        model, fit_id = (
            np.full(len(rays), own, object) for own in (self.source_model or self.name, self.fit_id)
        )
        age_s = np.where(valid, age_s, np.nan)
        return Delays(stec_tecu, bound_tecu, status, self.simulated, age_s, model, fit_id)

    def delay(
        self,
        latitude_deg: float,
        longitude_deg: float,
        azimuth_deg: float,
        elevation_deg: float,
        *,
        frequency: Frequency = "L5",
        at: Instant | None = None,
    ) -> Delay:
        """One ray; now, if `at` is None."""
        ray = Rays.of(instant_s(at), latitude_deg, longitude_deg, azimuth_deg, elevation_deg)
        return self.predict(ray).ray(0, frequency)

    def _states(self, time_s: Numbers) -> Ints:
        outside = [time_s >= self.valid_until_s, time_s < self.valid_from_s]
        return np.select(outside, [State.EXPIRED, State.NOT_YET_VALID], State.OK)
