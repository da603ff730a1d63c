"""A grid as the points that are sent, and a grid rebuilt from the points that were received."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from givd.errors import InputError
from givd.formats.grid_point import (
    DO_NOT_USE,
    GIVE_M,
    GIVEI_NOT_MONITORED,
    NOT_MONITORED,
    GridPoint,
    Place,
    quantise,
)
from givd.gnss.arrays import Ints
from givd.gnss.region import GRID_STEP_DEG, Region
from givd.gnss.signals import metres_per_tecu
from givd.models.grid.model import Grid, GridDelays
from givd.models.prediction import Status


class Point(NamedTuple):
    """A received point, from a frame or from JSON. The numbers matter only if it is OK."""

    status: Status
    givd_m: float | None = None
    give_m: float | None = None

    @classmethod
    def broadcast(cls, point: GridPoint) -> Self:
        """The status, delay and bound that a broadcast point stands for."""
        if point.givd_m is None:
            return cls(Status.DO_NOT_USE)
        if point.givei == GIVEI_NOT_MONITORED:
            return cls(Status.NOT_MONITORED)
        return cls(Status.OK, point.givd_m, GIVE_M[point.givei])


class ReceivedGrid(Grid):
    """The sender has judged each point: SBAS's largest GIVE holds, though it is past L5's table."""

    def delays(self, frequency_hz: float) -> GridDelays:
        """The grid in metres at a frequency, with the sender's statuses."""
        return replace(super().delays(frequency_hz), status=self.status)


def as_broadcast(grid: Grid, frequency_hz: float) -> dict[Place, GridPoint]:
    """Each point of the grid, rounded for broadcast at a frequency."""
    delays = grid.delays(frequency_hz)
    columns = delays.status.tolist(), delays.givd_m.tolist(), delays.give_m.tolist()
    return dict(zip(_places(grid.region), map(_broadcast_point, *columns)))


def grid_of(points: Mapping[Place, Point], frequency_hz: float, epoch_s: float) -> Grid:
    """The grid of some received points. Places that the sender left out are not monitored."""
    if not points:
        raise InputError("the grid has no points.")
    region = _region(*np.transpose(list(points)))
    rows = [points.get(place, Point(Status.NOT_MONITORED)) for place in _places(region)]
    status, givd_m, give_m = np.array(rows, dtype=float).T
    scale = metres_per_tecu(frequency_hz)
    givd_tecu = givd_m / scale
    return ReceivedGrid(region, epoch_s, givd_tecu, givd_tecu, give_m / scale, status.astype(int))


def _broadcast_point(status: int, givd_m: float, give_m: float) -> GridPoint:
    if status == Status.OK:
        return quantise(givd_m, give_m)
    return NOT_MONITORED if status == Status.NOT_MONITORED else DO_NOT_USE


def _places(region: Region) -> list[Place]:
    return [(round(lat), round(lon)) for lat, lon in zip(*region.points_deg())]


def _region(latitude_deg: Ints, longitude_deg: Ints) -> Region:
    """The smallest that covers the places. It ends at the widest gap in longitude."""
    columns_deg = np.unique(longitude_deg)
    gaps_deg = np.diff(columns_deg, append=columns_deg[0] + 360)
    east = int(gaps_deg.argmax())
    west_deg, east_deg = columns_deg[(east + 1) % len(columns_deg)], columns_deg[east]
    # The grid lines around the widest region span more than a region may.
    inset_deg = GRID_STEP_DEG / 2 if gaps_deg[east] < 180 else 0
    return Region(
        latitude_deg.min(),
        latitude_deg.max(),
        (west_deg + inset_deg) % 360,
        (east_deg - inset_deg) % 360,
    )
