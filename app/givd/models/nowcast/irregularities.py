"""Structure too small or too quick to model, such as plasma bubbles: where it is, and how large."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING, Self

import numpy as np

from givd.gnss.arrays import Floats, Ints
from givd.gnss.geometry import Rays, unit_vectors
from givd.models.coverage import CELLS, cell_centres, cell_of
from givd.models.grid.interpolation import GRID_SHELL

if TYPE_CHECKING:  # the client imports this module, and has none of the fitting
    from givd.models.window import Window

RECENT_S = 900
ROTI_STEP_S = 60
ROTI_THRESHOLD_TECU_PER_MIN = 0.5  # the usual mark of an irregularity
_MIN_RATES = 4
# A wall that one ray crosses at some rate leaves an error of about this many minutes of it.
_WALL_MINUTES = 5.0
_SIGMA_PER_PEAK = 0.35  # the worst ray nearby is about three standard deviations out
_SPREAD_DEG = 4.0  # a bubble's width, and its drift before the fit expires
_NEGLIGIBLE_TECU = 0.1


def roti_tecu_per_min(window: "Window") -> Floats:
    """Per link, ROTI (Pi et al., 1997): the scatter of the slant rate; 0 with too few rows."""
    rows, links = window.rows, len(window.rows.links)
    step_s = np.diff(rows.time_s)
    paired = (np.diff(window.arc) == 0) & (step_s <= 2 * ROTI_STEP_S)
    stec_tecu = rows.measured_tecu
    rate, link = 60 * np.diff(stec_tecu)[paired] / step_s[paired], rows.link[1:][paired]
    count = np.bincount(link, minlength=links)
    mean = np.bincount(link, rate, links) / count.clip(1)
    variance = np.bincount(link, (rate - mean[link]) ** 2, links) / count.clip(1)
    return np.where(count >= _MIN_RATES, np.sqrt(variance), 0.0)


@dataclass(frozen=True)
class Irregularities:
    """Recent rays that show an irregularity. Sizes are vertical."""

    latitude_deg: Floats
    longitude_deg: Floats
    misfit_tecu: Floats  # beyond what the model's own variance explains
    roti_tecu_per_min: Floats

    @classmethod
    def among(cls, rays: Rays, misfit_tecu: Floats, roti_tecu_per_min: Floats) -> Self:
        """The rays with an unexplained misfit, or a ROTI over the threshold."""
        slant = GRID_SHELL.slant_factor(rays.elevation_deg)
        roti = roti_tecu_per_min / slant
        roti = np.where(roti > ROTI_THRESHOLD_TECU_PER_MIN, roti, 0.0)
        seen = (misfit_tecu > 0) | (roti > 0)
        pierce_deg = rays[seen].pierce_points_deg(GRID_SHELL.height_km)
        return cls(*pierce_deg, (misfit_tecu / slant)[seen], roti[seen])

    @classmethod
    def join(cls, parts: Sequence[Self]) -> Self:
        """The sightings of several tiles."""
        return cls(*map(np.concatenate, zip(*(vars(part).values() for part in parts))))

    @property
    def sigma_tecu(self) -> Floats:
        """The vertical standard deviation that each implies for rays nearby."""
        return _SIGMA_PER_PEAK * np.maximum(
            self.misfit_tecu, _WALL_MINUTES * self.roti_tecu_per_min
        )


@dataclass(frozen=True)
class Roughness:
    """The vertical standard deviation that irregularities add, by cell of the shell."""

    cells: Ints
    sigma_tecu: Floats

    @classmethod
    def around(cls, sightings: Irregularities, cells: Ints) -> Self:
        """In each cell, the largest irregularity's sigma, falling off as a Gaussian of distance."""
        seen = unit_vectors(sightings.latitude_deg, sightings.longitude_deg)
        chord2 = 2 - 2 * cell_centres(cells) @ seen.T
        fading = np.exp(-chord2 / (2 * np.radians(_SPREAD_DEG) ** 2))
        sigma_tecu = (fading * sightings.sigma_tecu).max(axis=1, initial=0.0)
        rough = sigma_tecu > _NEGLIGIBLE_TECU
        return cls(cells[rough], sigma_tecu[rough].astype(np.float32))

    @classmethod
    def largest(cls, maps: Sequence[Self]) -> Self:
        """In each cell, the largest of several maps' sigmas."""
        sigma_tecu = np.max([own._map_tecu for own in maps], axis=0)
        return cls(np.flatnonzero(sigma_tecu), sigma_tecu[sigma_tecu > 0].astype(np.float32))

    @cached_property
    def _map_tecu(self) -> Floats:
        return np.bincount(self.cells, self.sigma_tecu, CELLS).astype(float)

    def at(self, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
        """The vertical sigma at some pierce points."""
        return self._map_tecu[cell_of(latitude_deg, longitude_deg)]
