"""A grid rounded for broadcast, with indicators that cover the rounding too."""

import numpy as np

from givd.formats.grid_point import DO_NOT_USE, NOT_MONITORED, GridPoint, as_sent_m
from givd.models.grid.model import GIVE_M, GIVEI_NOT_MONITORED, Grid
from givd.models.prediction import Status


def as_broadcast(grid: Grid, frequency_hz: float) -> dict[tuple[int, int], GridPoint]:
    """By latitude and longitude in whole degrees."""
    delays = grid.delays(frequency_hz)
    places = [(round(lat), round(lon)) for lat, lon in zip(*grid.region.points_deg())]
    columns = delays.status.tolist(), delays.givd_m.tolist(), delays.give_m.tolist()
    return dict(zip(places, map(_point, *columns)))


def _point(status: int, givd_m: float, give_m: float) -> GridPoint:
    if status == Status.NOT_MONITORED:
        return NOT_MONITORED
    sent_m = as_sent_m(givd_m) if status == Status.OK else None
    if sent_m is None:
        return DO_NOT_USE
    givei = int(np.searchsorted(GIVE_M, give_m + abs(sent_m - givd_m)))
    return NOT_MONITORED if givei == GIVEI_NOT_MONITORED else GridPoint(sent_m, givei)
