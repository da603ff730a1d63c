"""The prior: how slant TEC on one ray covaries with slant TEC on another.

Each term is a Matérn process (Rasmussen and Williams, 2006, section 4.2).
"""

from dataclasses import dataclass
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from givd.gnss.arrays import Floats, Selection
from givd.gnss.geometry import EARTH_RADIUS_KM, Rays, travel_deg
from givd.gnss.mapping import ThinShell

_CACHED_VALUES = 60_000  # a piece of a covariance matrix that stays in the processor's cache


@dataclass(frozen=True)
class Term:
    """One scale of structure in one shell's vertical TEC: a Matérn process in place and time."""

    height_km: float
    share: float  # its usual standard deviation, as a fraction of the region's vertical TEC
    latitude_scale_deg: float
    longitude_scale_deg: float
    time_scale_s: float
    is_smooth: bool  # Matérn 5/2 with a free constant, or else Matérn 3/2
    westward_deg_per_hour: float


@dataclass(frozen=True)
class Points:
    """Rays as each term sees them."""

    position: Floats  # (terms, rays, 4), in units of the term's scales
    slant: Floats  # (terms, rays)

    def __len__(self) -> int:
        return self.slant.shape[1]

    def __getitem__(self, rays: Selection) -> Self:
        return type(self)(self.position[:, rays], self.slant[:, rays])

    # |x − y|² = (x, |x|², 1) · (−2y, 1, |y|²), so all distances take one matrix product.
    @cached_property
    def left(self) -> Floats:
        """(x, |x|², 1) for each term and ray."""
        square = np.square(self.position).sum(axis=2, keepdims=True)
        return np.concatenate([self.position, square, np.ones_like(square)], axis=2)

    @cached_property
    def right(self) -> Floats:
        """(−2y, 1, |y|²) for each term and ray, transposed."""
        return (
            (self.left[..., [0, 1, 2, 3, 5, 4]] * [-2, -2, -2, -2, 1, 1]).transpose(0, 2, 1).copy()
        )


@dataclass(frozen=True)
class Kernel:
    terms: tuple[Term, ...]
    epoch_s: float
    level_tecu: float  # the region's typical vertical TEC
    gain: Floats  # on each term's usual variance, as learnt from the day's data

    @cached_property
    def _table(self) -> dict[str, Floats]:
        """Each field of the terms, as a column."""
        names = vars(self.terms[0])
        return {name: np.array([[getattr(t, name)] for t in self.terms], float) for name in names}

    @cached_property
    def variance_tecu2(self) -> Floats:
        """Of each term's vertical TEC."""
        return self.gain * (self._table["share"][:, 0] * self.level_tecu) ** 2

    @cached_property
    def constant_tecu2(self) -> Floats:
        """The variance of each term's free constant; 0 where it has none."""
        return (self._table["is_smooth"] * (2 * self._table["share"] * self.level_tecu) ** 2)[:, 0]

    @cached_property
    def _curvature(self) -> Floats:
        return self._table["is_smooth"][..., None] / 3

    def points(self, rays: Rays) -> Points:
        """Each ray's pierce point, time and slant factor, for each term's shell and frame."""
        table, since_s = self._table, rays.time_s - self.epoch_s
        elevation = np.radians(rays.elevation_deg)
        zenith = np.arcsin(np.cos(elevation) / (1 + table["height_km"] / EARTH_RADIUS_KM))
        reach_deg = np.degrees(np.pi / 2 - elevation - zenith)
        latitude_deg, longitude_deg = travel_deg(
            rays.latitude_deg, rays.longitude_deg, rays.azimuth_deg, reach_deg
        )
        turn = np.radians(longitude_deg + table["westward_deg_per_hour"] * since_s / 3600)
        # Each parallel is a circle, so there is no seam at 180° and none at the poles.
        radius = np.degrees(np.cos(np.radians(latitude_deg))) / table["longitude_scale_deg"]
        position = np.stack(
            [
                latitude_deg / table["latitude_scale_deg"],
                radius * np.cos(turn),
                radius * np.sin(turn),
                since_s / table["time_scale_s"],
            ],
            axis=2,
        )
        return Points(position * np.sqrt(3 + 2 * table["is_smooth"])[..., None], 1 / np.cos(zenith))

    def mean_tecu(self, rays: Rays) -> Floats:
        """The prior mean of slant TEC: the level, on one thin shell."""
        return self.level_tecu * MEAN_SHELL.slant_factor(rays.elevation_deg)

    def correlations(self, rows: Floats, columns: Floats) -> Floats:
        """Shaped (terms, rows, columns), from one set's `left` and another's `right`."""
        square = np.abs(rows @ columns)
        distance = np.sqrt(square)
        square *= self._curvature
        square += distance
        square += 1
        square *= np.exp(np.negative(distance, out=distance), out=distance)
        return square

    def covariance_tecu2(self, rows: Points, columns: Points) -> Floats:
        """Of slant TEC on two sets of rays: Σ over terms of Mᵢ Mⱼ (σ² ρᵢⱼ + c²)."""
        covariance = (rows.slant.T * self.constant_tecu2) @ columns.slant
        scale = (self.variance_tecu2[:, None] * rows.slant).T[:, None, :]
        step = max(_CACHED_VALUES // columns.slant.size, 1)
        for start in range(0, len(rows), step):
            part = slice(start, start + step)
            terms = self.correlations(rows.left[:, part], columns.right)
            terms *= columns.slant[:, None, :]
            covariance[part] += (scale[part] @ terms.transpose(1, 0, 2))[:, 0]
        return covariance

    def prior_variance_tecu2(self, points: Points) -> Floats:
        """The diagonal of `covariance_tecu2`."""
        return (self.variance_tecu2 + self.constant_tecu2) @ points.slant**2


MEAN_SHELL = ThinShell(450.0)
PLASMASPHERE_KM = 4000.0


def usual_terms(heights_km: tuple[float, ...]) -> tuple[Term, ...]:
    """The prior before any learning: three shells in the ionosphere, and the plasmasphere.

    The broad terms are the daily pattern, which follows the Sun and is drawn out east to west.
    Waves and bubbles do not follow it, and the plasmasphere turns with the Earth. Sizes and scales
    were chosen on Europe, India on 15 January 2026 and the simulated quiet day.
    """
    low_km, peak_km, top_km = heights_km
    broad = partial(Term, time_scale_s=20_000, is_smooth=True, westward_deg_per_hour=15)
    rough = partial(Term, is_smooth=False, westward_deg_per_hour=15)

    def scales(latitude_deg: float, longitude_deg: float) -> dict[str, Any]:
        return {"latitude_scale_deg": latitude_deg, "longitude_scale_deg": longitude_deg}

    return (
        broad(low_km, share=0.25, **scales(12, 35)),
        broad(peak_km, share=0.30, **scales(12, 35)),
        broad(top_km, share=0.15, **scales(16, 45)),
        broad(
            PLASMASPHERE_KM,
            share=0.08,
            **scales(35, 80),
            time_scale_s=60_000,
            westward_deg_per_hour=0,
        ),
        rough(peak_km, share=0.05, **scales(8, 20), time_scale_s=8000),
        rough(
            (low_km + peak_km) / 2,
            share=0.017,
            **scales(3, 3),
            time_scale_s=2400,
            westward_deg_per_hour=0,
        ),
    )
