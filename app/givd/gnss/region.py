"""The service area and its grid points."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from givd.errors import InputError
from givd.gnss.arrays import Floats
from givd.gnss.geometry import wrap_longitude_deg

GRID_STEP_DEG = 5.0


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
