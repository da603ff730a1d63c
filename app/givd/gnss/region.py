"""The service area and its grid points."""

import math
from collections.abc import Iterable
from dataclasses import astuple, dataclass
from typing import Self

import numpy as np

from givd.errors import InputError
from givd.gnss.arrays import Floats
from givd.gnss.geometry import Site, wrap_longitude_deg

GRID_STEP_DEG = 5.0
STATION_REACH_DEG = 10.0  # about as far as a ray at 15° pierces a shell at 350 km


@dataclass(frozen=True)
class Region:
    """A box of latitude and longitude; an east edge below the west one spans 180°."""

    south_deg: float = 0.0
    north_deg: float = 40.0
    west_deg: float = 60.0
    east_deg: float = 105.0

    def __post_init__(self) -> None:
        if not -90 <= self.south_deg < self.north_deg <= 90:
            raise InputError("the region needs −90 ≤ south < north ≤ 90.")
        if not (-180 <= self.west_deg <= 360 and -180 <= self.east_deg <= 360):
            raise InputError("the region's longitudes must be from −180 to 360.")
        if not 0 < self.width_deg <= 180:
            raise InputError("the region must be up to 180° wide, going east from its west edge.")

    @classmethod
    def parse(cls, text: str) -> Self:
        """A region from `south,north,west,east` in degrees."""
        try:
            south_deg, north_deg, west_deg, east_deg = (float(part) for part in text.split(","))
        except ValueError:
            raise InputError(f"region {text!r} is not south,north,west,east in degrees.") from None
        return cls(south_deg, north_deg, west_deg, east_deg)

    def __str__(self) -> str:
        """As `parse` reads it."""
        return ",".join(f"{edge_deg:.10g}" for edge_deg in astuple(self))

    def holds(self, site: Site) -> bool:
        """Whether a site lies in the box or on its edge."""
        east_deg = (site.longitude_deg - self.west_deg) % 360
        return self.south_deg <= site.latitude_deg <= self.north_deg and east_deg <= self.width_deg

    @property
    def width_deg(self) -> float:
        """Degrees of longitude from the west edge to the east."""
        return (self.east_deg - self.west_deg) % 360

    @property
    def centre_deg(self) -> tuple[float, float]:
        """Latitude and longitude of the middle of the box."""
        longitude_deg = float(wrap_longitude_deg(self.west_deg + self.width_deg / 2))
        return (self.south_deg + self.north_deg) / 2, longitude_deg

    def axes_deg(self, step_deg: float = GRID_STEP_DEG) -> tuple[Floats, Floats]:
        """The multiples of a step that cover the box. Longitudes rise, past 180° if need be."""

        def cover(low: float, high: float) -> Floats:
            # Rounded, so that floating-point error at an edge adds no row of points.
            first, last = round(low / step_deg, 9), round(high / step_deg, 9)
            return step_deg * np.arange(np.floor(first), np.ceil(last) + 1)

        west_deg = float(wrap_longitude_deg(self.west_deg))
        return cover(self.south_deg, self.north_deg), cover(west_deg, west_deg + self.width_deg)

    def points_deg(self, step_deg: float = GRID_STEP_DEG) -> tuple[Floats, Floats]:
        """Latitude and longitude of each grid point, west to east and then south to north."""
        latitude_deg, longitude_deg = np.meshgrid(*self.axes_deg(step_deg), indexing="ij")
        return latitude_deg.ravel(), wrap_longitude_deg(longitude_deg.ravel())


def choose_region(sites: Iterable[Site]) -> Region:
    """The region when none is set: India's, unless there are stations and none lies in it."""
    sites = list(sites)
    return Region() if not sites or any(map(Region().holds, sites)) else region_around(sites)


def region_around(sites: Iterable[Site]) -> Region:
    """The narrowest box on the grid that reaches `STATION_REACH_DEG` past one or more sites.

    Of a network too wide for one region, it takes the part with the most sites.
    """
    latitude_deg, longitude_deg = np.array([(s.latitude_deg, s.longitude_deg) for s in sites]).T

    def outwards(low_deg: float, high_deg: float) -> tuple[float, float]:
        return (
            GRID_STEP_DEG * math.floor((low_deg - STATION_REACH_DEG) / GRID_STEP_DEG),
            GRID_STEP_DEG * math.ceil((high_deg + STATION_REACH_DEG) / GRID_STEP_DEG),
        )

    # One row for each grid meridian that may be the last to the west of the sites.
    starts_deg = np.unique(longitude_deg % 360 // GRID_STEP_DEG * GRID_STEP_DEG)
    east_deg = (longitude_deg - starts_deg[:, None]) % 360
    inside = east_deg <= 180 - 2 * STATION_REACH_DEG
    spans_deg = np.where(inside, east_deg, 0).max(axis=1)
    best = np.lexsort((spans_deg, -inside.sum(axis=1)))[0]
    south, north = outwards(latitude_deg[inside[best]].min(), latitude_deg[inside[best]].max())
    west, east = outwards(starts_deg[best], starts_deg[best] + spans_deg[best])
    return Region(
        max(south, -90.0), min(north, 90.0), (west + 180) % 360 - 180, 180 - (180 - east) % 360
    )
