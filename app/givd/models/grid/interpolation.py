"""How a receiver weighs the grid points around a pierce point (IRNSS SPS ICD 1.1, Appendix D)."""

from dataclasses import dataclass

import numpy as np

from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.geometry import wrap_longitude_deg
from givd.gnss.mapping import ThinShell
from givd.gnss.region import GRID_STEP_DEG, Region

GRID_SHELL = ThinShell(height_km=350.0, radius_km=6378.137)
# A pierce point this near an edge, in cells, is on it: the trigonometry behind it is not exact.
_ROUNDING = 1e-9
# Adding any multiple of this to the SW, SE, NW and NE weights leaves a plane's value unchanged.
_CROSS_TERM = np.array([1.0, -1.0, -1.0, 1.0])


@dataclass(frozen=True)
class Corners:
    """For each pierce point, the SW, SE, NW and NE corners of its cell."""

    index: Ints  # (points, 4), into `region.points_deg()`; 0 outside the grid
    weight: Floats  # (points, 4); 0 for an unusable corner, and for all four where not covered
    covered: Bools
    inside: Bools  # in a cell of the grid, whatever the state of its corners

    def interpolate(self, values: Floats) -> Floats:
        """Σ w·value. What an unusable corner holds, NaN included, has no effect."""
        return np.sum(self.weight * np.where(self.weight > 0, values[self.index], 0.0), axis=1)


def corner_weights(
    region: Region, usable: Bools, latitude_deg: Floats, longitude_deg: Floats
) -> Corners:
    """Bilinear weights on four usable corners, or linear ones inside the triangle of three."""
    latitudes_deg, longitudes_deg = region.axes_deg()
    middle_deg = (longitudes_deg[0] + longitudes_deg[-1]) / 2
    unwrapped_deg = middle_deg + wrap_longitude_deg(longitude_deg - middle_deg)
    row, y, within_rows = _locate(latitude_deg, latitudes_deg)
    column, x, within_columns = _locate(unwrapped_deg, longitudes_deg)
    inside, width = within_rows & within_columns, len(longitudes_deg)
    index = ((row * width + column)[:, None] + [0, 1, width, width + 1]) * inside[:, None]
    weight = np.stack([(1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y], axis=1)
    # The ICD's four triangles are this one rule: add the cross term that zeroes the missing corner.
    missing = ~usable[index]
    weight -= _CROSS_TERM * np.sum(missing * weight * _CROSS_TERM, axis=1, keepdims=True)
    covered = inside & (missing.sum(axis=1) <= 1) & (weight.min(axis=1) >= -_ROUNDING)
    return Corners(index, np.where(covered[:, None], weight.clip(0), 0.0), covered, inside)


def _locate(angle_deg: Floats, axis_deg: Floats) -> tuple[Ints, Floats, Bools]:
    """The cell along one axis, the fraction of the way across it, and whether there is one."""
    cells = len(axis_deg) - 1
    position = (angle_deg - axis_deg[0]) / GRID_STEP_DEG
    within = (position >= -_ROUNDING) & (position <= cells + _ROUNDING)
    position = np.where(within, position, 0.0)
    cell = np.floor(position + _ROUNDING).clip(0, cells - 1).astype(int)
    return cell, (position - cell).clip(0, 1), within
