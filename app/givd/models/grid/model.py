"""The 5° grid of vertical delays and their error bounds."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from givd.formats.grid_point import GIVE_M, GIVEI_NOT_MONITORED
from givd.gnss.arrays import Floats, Ints
from givd.gnss.geometry import Rays
from givd.gnss.region import Region
from givd.gnss.signals import L5_HZ, metres_per_tecu
from givd.models.grid.interpolation import GRID_SHELL, corner_weights
from givd.models.prediction import Model, Prediction, Status


@dataclass(frozen=True)
class GridDelays:
    """A grid in metres at one frequency; NaN where `status` is not OK."""

    givd_m: Floats
    give_m: Floats
    givei: Ints  # the smallest indicator whose bound is at least `give_m`
    status: Ints


@dataclass(frozen=True)
class Grid:
    """Values at `region.points_deg()`; NaN where `status` is not OK."""

    region: Region
    epoch_s: float
    vtec_tecu: Floats
    givd_tecu: Floats  # what a receiver should interpolate
    give_tecu: Floats
    status: Ints

    @classmethod
    def sample(cls, model: Model, region: Region, epoch_s: float) -> Self:
        """The grid of a single-shell model: its vertical TEC and bound at each point."""
        answer = model.predict(Rays.of(epoch_s, *region.points_deg()))
        return cls(
            region, epoch_s, answer.stec_tecu, answer.stec_tecu, answer.bound_tecu, answer.status
        )

    def predict(self, rays: Rays) -> Prediction:
        """What a receiver makes of this grid: F·Σw·GIVD, bounded by F·Σw·GIVE."""
        pierce_deg = rays.pierce_points_deg(GRID_SHELL.height_km, GRID_SHELL.radius_km)
        status = self.delays(L5_HZ).status  # as broadcast
        corners = corner_weights(self.region, status == Status.OK, *pierce_deg)
        slant = GRID_SHELL.slant_factor(rays.elevation_deg)
        return Prediction.of(
            slant * corners.interpolate(self.givd_tecu),
            slant * corners.interpolate(self.give_tecu),
            corners.covered,
            corners.inside & (status[corners.index] == Status.DO_NOT_USE).any(axis=1),
        )

    def delays(self, frequency_hz: float) -> GridDelays:
        """GIVD, GIVE and GIVEI at a frequency. A bound past the table is not monitored."""
        scale = metres_per_tecu(frequency_hz)
        give_m = self.give_tecu * scale
        givei = np.digitize(np.nan_to_num(give_m, nan=np.inf), GIVE_M, right=True)
        beyond_table = (givei == GIVEI_NOT_MONITORED) & (self.status == Status.OK)
        status = np.where(beyond_table, Status.NOT_MONITORED, self.status)
        ok = status == Status.OK
        givd_m = np.where(ok, self.givd_tecu * scale, np.nan)
        return GridDelays(givd_m, np.where(ok, give_m, np.nan), givei, status)
