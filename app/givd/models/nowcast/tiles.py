"""A network too large for one fit: overlapping tiles, blended by the user's position.

The weights are a partition of unity (Babuška and Melenk, 1997), so the blend has no seam.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Generic, TypeVar

import numpy as np

from givd.gnss.arrays import Bools, Floats
from givd.gnss.geometry import Rays, unit_vectors, wrap_longitude_deg
from givd.models.coverage import Coverage
from givd.models.nowcast.irregularities import Roughness
from givd.models.nowcast.predictor import Monitor, Predictor

MAX_STATIONS = 160
# A wider network is split too, if each half keeps enough stations to check one another.
MAX_SPAN_DEG, MIN_STATIONS = 60.0, 16
MIN_BLEND_DEG, BLEND_PER_SPACING = 0.5, 1.5
_OPEN_DEG = 1000.0

Part = TypeVar("Part", bound=Predictor)


@dataclass(frozen=True)
class Tile:
    """A box. Its weight falls from 1 at `blend_deg` inside each edge to 0 as far outside."""

    meridian_deg: float  # from which the west and east edges are measured
    blend_deg: float
    south_deg: float = -_OPEN_DEG
    north_deg: float = _OPEN_DEG
    west_deg: float = -_OPEN_DEG
    east_deg: float = _OPEN_DEG

    def insets_deg(self, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
        """How far inside each of the four edges some places are."""
        east_deg = wrap_longitude_deg(longitude_deg - self.meridian_deg)
        north = latitude_deg - self.south_deg, self.north_deg - latitude_deg
        return np.array([*north, east_deg - self.west_deg, self.east_deg - east_deg])

    def weight(self, latitude_deg: Floats, longitude_deg: Floats) -> Floats:
        """Before the tiles' weights are scaled to sum to one."""
        x = (0.5 + self.insets_deg(latitude_deg, longitude_deg) / (2 * self.blend_deg)).clip(0, 1)
        return (x * x * (3 - 2 * x)).prod(axis=0)

    def reaches(self, latitude_deg: Floats, longitude_deg: Floats) -> Bools:
        """Marks the stations that its fit needs: those as near to any user that it serves."""
        return self.insets_deg(latitude_deg, longitude_deg).min(axis=0) > -2 * self.blend_deg


def make_tiles(latitude_deg: Floats, longitude_deg: Floats) -> list[Tile]:
    """For stations at these places: boxes halved along their longer side until each is small."""
    places = unit_vectors(latitude_deg, longitude_deg)
    x, y, _ = places.mean(axis=0)
    meridian_deg = float(np.degrees(np.arctan2(y, x)))
    blend_deg = max(BLEND_PER_SPACING * spacing_deg(places), MIN_BLEND_DEG)

    def split(tile: Tile, north_deg: Floats, east_deg: Floats) -> list[Tile]:
        height_deg = np.ptp(north_deg)
        width_deg = np.ptp(east_deg) * np.cos(np.radians(north_deg.mean()))
        span_deg, count = max(height_deg, width_deg), len(north_deg)
        is_large = count > MAX_STATIONS or (count >= 2 * MIN_STATIONS and span_deg > MAX_SPAN_DEG)
        along_deg = north_deg if height_deg > width_deg else east_deg
        below = along_deg < (cut_deg := float(np.median(along_deg)))
        if not (is_large and below.any()):
            return [tile]
        if height_deg > width_deg:
            low, high = replace(tile, north_deg=cut_deg), replace(tile, south_deg=cut_deg)
        else:
            low, high = replace(tile, east_deg=cut_deg), replace(tile, west_deg=cut_deg)
        halves = (low, below), (high, ~below)
        return [t for half, own in halves for t in split(half, north_deg[own], east_deg[own])]

    east_deg = wrap_longitude_deg(longitude_deg - meridian_deg)
    return split(Tile(meridian_deg, blend_deg), latitude_deg, east_deg)


def spacing_deg(places: Floats) -> float:
    """The median distance from each of some unit vectors to its nearest neighbour."""
    places = np.unique(places, axis=0)
    neighbour = np.sort(places @ places.T, axis=1)[:, -min(2, len(places))]
    return float(np.median(np.degrees(np.arccos(neighbour.clip(-1, 1)))))


def tile_weights(tiles: Sequence[Tile], latitude_deg: Floats, longitude_deg: Floats) -> Floats:
    """Shaped (tiles, places); each column sums to one."""
    weight = np.array([tile.weight(latitude_deg, longitude_deg) for tile in tiles])
    return weight / weight.sum(axis=0)


@dataclass(frozen=True)
class Mosaic(Monitor, Generic[Part]):
    tiles: tuple[Tile, ...]
    parts: tuple[Part, ...]

    @cached_property
    def coverage(self) -> Coverage:  # type: ignore[override]
        return Coverage(np.unique(np.concatenate([part.coverage.cells for part in self.parts])))

    @cached_property
    def roughness(self) -> Roughness:  # type: ignore[override]
        return Roughness.largest([part.roughness for part in self.parts])

    def blend(self, rays: Rays, answer: Callable[[Part, Rays], Floats]) -> Floats:
        """The weighted mean of the parts' answers, whose last axis is the rays'."""
        weights = tile_weights(self.tiles, rays.latitude_deg, rays.longitude_deg)
        total = np.zeros((*np.shape(answer(self.parts[0], rays[:0]))[:-1], len(rays)))
        for part, weight in zip(self.parts, weights):
            if (own := weight > 0).any():
                total[..., own] += weight[own] * answer(part, rays[own])
        return total

    def estimate(self, rays: Rays) -> tuple[Floats, Floats]:
        """Bounds are averaged as the values are, which holds however the errors are correlated."""
        stec_tecu, bound_tecu = self.blend(rays, lambda part, own: np.array(part.estimate(own)))
        return stec_tecu, bound_tecu
