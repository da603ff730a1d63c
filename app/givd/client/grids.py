"""A grid put together again from the points that were sent."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple, Self

import numpy as np

from givd.errors import InputError
from givd.formats.grid_point import GridPoint
from givd.gnss.arrays import Ints
from givd.gnss.region import GRID_STEP_DEG, Region
from givd.gnss.signals import metres_per_tecu
from givd.models.grid.model import GIVE_M, GIVEI_NOT_MONITORED, Grid, GridDelays
from givd.models.prediction import Status

Place = tuple[int, int]  # latitude and longitude in degrees; longitude from −180 to 175


class Point(NamedTuple):
    status: Status
    givd_m: float | None = None
    give_m: float | None = None

    @classmethod
    def broadcast(cls, point: GridPoint) -> Self:
        if point.givd_m is None:
            return cls(Status.DO_NOT_USE)
        if point.givei == GIVEI_NOT_MONITORED:
            return cls(Status.NOT_MONITORED)
        return cls(Status.OK, point.givd_m, GIVE_M[point.givei])


class ReceivedGrid(Grid):
    """The sender has judged each point: SBAS's largest GIVE holds, though it is past L5's table."""

    def delays(self, frequency_hz: float) -> GridDelays:
        return replace(super().delays(frequency_hz), status=self.status)


def grid_of(points: Mapping[Place, Point], frequency_hz: float, epoch_s: float) -> Grid:
    """Places that the sender left out are not monitored."""
    if not points:
        raise InputError("the grid has no points.")
    region = _region(*np.transpose(list(points)))
    places = [(round(lat), round(lon)) for lat, lon in zip(*region.points_deg())]
    rows = [points.get(place, Point(Status.NOT_MONITORED)) for place in places]
    status, givd_m, give_m = np.array(rows, dtype=float).T
    scale = metres_per_tecu(frequency_hz)
    givd_tecu = givd_m / scale
    return ReceivedGrid(region, epoch_s, givd_tecu, givd_tecu, give_m / scale, status.astype(int))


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
