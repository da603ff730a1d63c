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
KLOBUCHAR_HEIGHT_KM = 350.0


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
    """One system's newest set at each ray's time, and its first set before that.

    A set that names an area counts only for the rays whose pierce points lie in it.
    """

    sets: Sequence[KlobucharSet]

    def predict(self, rays: Rays) -> Prediction:
        sets = sorted(self.sets, key=lambda each: each.time_s or 0)
        times_s = np.array([each.time_s or 0 for each in sets])
        index, least_s = np.zeros(len(rays), int), np.full(len(rays), np.inf)
        for area in dict.fromkeys(each.area for each in sets):
            own = np.flatnonzero([each.area == area for each in sets])
            newest = own[np.maximum(np.searchsorted(times_s[own], rays.time_s, "right") - 1, 0)]
            age_s = rays.time_s - times_s[newest]
            applies = (times_s[newest] == 0) | (abs(age_s) <= KLOBUCHAR_REACH_S)
            if area:
                applies &= area.holds(*rays.pierce_points_deg(KLOBUCHAR_HEIGHT_KM))
            # Sets that are still to be sent rank after all that have been.
            rank_s = np.where(age_s >= 0, age_s, KLOBUCHAR_REACH_S - age_s)
            better = applies & (rank_s < least_s)
            index[better], least_s[better] = newest[better], rank_s[better]
        alpha, beta = np.array([(s.alpha, s.beta) for s in sets])[index].transpose(1, 2, 0)
        stec_tecu = klobuchar_stec_tecu(sets[0].system, alpha, beta, rays)
        return outside_answers(np.where(np.isfinite(least_s), stec_tecu, np.nan))
