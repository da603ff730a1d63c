"""Where a fit had data: the cells of the shell that lie near recent pierce points."""

from dataclasses import dataclass
from functools import cached_property
from math import floor
from typing import Any, Self

import numpy as np

from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.geometry import unit_vectors

CELL_DEG = 2.5
REACH_DEG = 7.0  # the diagonal of a grid cell, so that a cell with data has all its corners
_ROWS, _COLUMNS = round(180 / CELL_DEG) + 1, round(360 / CELL_DEG)
CELLS = _ROWS * _COLUMNS


def cell_of(latitude_deg: Floats, longitude_deg: Floats) -> Ints:
    """Cells are centred on multiples of their size, so no grid point falls on an edge."""
    row = np.floor((latitude_deg + 90) / CELL_DEG + 0.5).astype(int)
    column = np.floor((longitude_deg + 180) / CELL_DEG + 0.5).astype(int) % _COLUMNS
    return row * _COLUMNS + column


def one_cell(latitude_deg: float, longitude_deg: float) -> int:
    """`cell_of` for one point."""
    column = floor((longitude_deg + 180) / CELL_DEG + 0.5) % _COLUMNS
    return floor((latitude_deg + 90) / CELL_DEG + 0.5) * _COLUMNS + column


def cell_centres_deg(cells: Ints) -> tuple[Floats, Floats]:
    """Latitude and longitude of each cell's centre."""
    row, column = np.divmod(cells.astype(int), _COLUMNS)
    return row * CELL_DEG - 90.0, column * CELL_DEG - 180.0


def cell_centres(cells: Ints) -> Floats:
    """Each cell's centre as a unit vector."""
    return unit_vectors(*cell_centres_deg(cells))


@dataclass(frozen=True)
class Coverage:
    cells: Ints

    @classmethod
    def around(
        cls, latitude_deg: Floats, longitude_deg: Floats, reach_deg: float = REACH_DEG
    ) -> Self:
        """The cells within a great-circle distance of some pierce points' cells."""
        seen = cell_centres(np.unique(cell_of(latitude_deg, longitude_deg)))
        nearest = (cell_centres(np.arange(CELLS)) @ seen.T).max(axis=1, initial=-1.0)
        return cls(np.flatnonzero(nearest >= np.cos(np.radians(reach_deg))).astype(np.int16))

    @cached_property
    def _mask(self) -> Bools:
        return np.isin(np.arange(CELLS), self.cells)

    def contains(self, latitude_deg: Floats, longitude_deg: Floats) -> Bools:
        """Marks the points that lie in a covered cell."""
        return self._mask[cell_of(latitude_deg, longitude_deg)]

    def describe(self) -> dict[str, Any]:
        """The cells, ready for JSON."""
        return {"cell_deg": CELL_DEG, "cells": self.cells.tolist()}
