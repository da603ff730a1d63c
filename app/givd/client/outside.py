"""Models that others publish: IONEX maps, and the Klobuchar sets of navigation messages."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from givd.formats.products.ionex import IonexMaps
from givd.gnss.arrays import Floats
from givd.gnss.geometry import Rays
from givd.gnss.klobuchar import KlobucharSet
from givd.gnss.mapping import ModifiedSingleLayer
from givd.gnss.timescales import HOUR_S
from givd.models.klobuchar.broadcast import klobuchar_stec_tecu
from givd.models.prediction import Prediction, Status

# A set further than this from a ray's time belongs to another day, and is not applied.
KLOBUCHAR_REACH_S = 36 * HOUR_S


def outside_answers(stec_tecu: Floats, bound_tecu: Floats | float = np.nan) -> Prediction:
    """An outside model's values, unchanged: NaN is not monitored, and there may be no bound."""
    ok = np.isfinite(stec_tecu)
    status = np.where(ok, Status.OK, Status.NOT_MONITORED)
    return Prediction(stec_tecu, np.where(ok, bound_tecu, np.nan), status)


@dataclass(frozen=True)
class IonexModel:
    """The map at its own shell height, with the mapping that CODE fits its maps with."""

    maps: IonexMaps

    def predict(self, rays: Rays) -> Prediction:
        pierce_deg = rays.pierce_points_deg(self.maps.height_km, self.maps.radius_km)
        slant = ModifiedSingleLayer().slant_factor(rays.elevation_deg)
        return outside_answers(slant * self.maps.vtec_tecu(rays.time_s, *pierce_deg))


@dataclass(frozen=True)
class BroadcastModel:
    """One system's newest set at each ray's time, and its first set before that."""

    sets: Sequence[KlobucharSet]

    def predict(self, rays: Rays) -> Prediction:
        sets = sorted(self.sets, key=lambda each: each.time_s or 0)
        times_s = np.array([each.time_s or 0 for each in sets])
        index = np.maximum(np.searchsorted(times_s, rays.time_s, "right") - 1, 0)
        alpha, beta = np.array([(s.alpha, s.beta) for s in sets])[index].transpose(1, 2, 0)
        current = (times_s[index] == 0) | (abs(rays.time_s - times_s[index]) <= KLOBUCHAR_REACH_S)
        stec_tecu = klobuchar_stec_tecu(sets[0].system, alpha, beta, rays)
        return outside_answers(np.where(current, stec_tecu, np.nan))
