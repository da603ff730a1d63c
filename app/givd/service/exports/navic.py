"""NavIC's ionospheric messages: a cycle of six grid subframes, then one of coefficients."""

from collections.abc import Sequence
from itertools import islice

import numpy as np

from givd.formats.navic import Subframe, encode_subframe, message_slots
from givd.formats.navic_messages import (
    GRID_POINTS_DEG,
    POINTS_PER_REGION,
    REGIONS,
    CoefficientMessage,
    GridMessage,
    GridPoint,
    givd_as_sent_m,
)
from givd.gnss.signals import L5_HZ
from givd.models.catalogue import DEFAULT_MODEL
from givd.models.fit import Fit
from givd.models.grid import GIVE_M, GIVEI_NOT_MONITORED, Grid
from givd.models.klobuchar_model import KlobucharModel
from givd.models.prediction import Status
from givd.service.exports.kinds import Broadcast, Frame
from givd.service.settings import Settings

# Its delay is not "don't use", which would bar receivers from the triangle of the other corners.
_NOT_MONITORED = GridPoint(0.0, GIVEI_NOT_MONITORED)
_DO_NOT_USE = GridPoint(None, GIVEI_NOT_MONITORED)


def grid_messages(grid: Grid) -> list[GridMessage]:
    """NavIC's 90 points. Those that the grid lacks are not monitored."""
    delays = grid.delays(L5_HZ)
    places_deg = zip(*(axis.tolist() for axis in grid.region.points_deg()))
    known = dict(zip(places_deg, map(_point, delays.givd_m, delays.give_m, delays.status)))
    points = tuple(known.get(place_deg, _NOT_MONITORED) for place_deg in GRID_POINTS_DEG)
    return [
        GridMessage(region, points[region * POINTS_PER_REGION :][:POINTS_PER_REGION])
        for region in range(REGIONS)
    ]


def _point(givd_m: float, give_m: float, status: int) -> GridPoint:
    if status == Status.NOT_MONITORED:
        return _NOT_MONITORED
    sent_m = givd_as_sent_m(givd_m)
    if status == Status.DO_NOT_USE or sent_m is None:
        return _DO_NOT_USE
    givei = int(np.searchsorted(GIVE_M, give_m + abs(sent_m - givd_m)))
    return _NOT_MONITORED if givei == GIVEI_NOT_MONITORED else GridPoint(sent_m, givei)


def _frames(
    messages: Sequence[GridMessage | CoefficientMessage],
    first_slot: int,
    model: str,
    at_s: float,
    prn: int,
) -> list[Frame]:
    slots = islice(message_slots(at_s), first_slot, None)
    return [
        Frame(str(message.type), encode_subframe(Subframe(towc, number, prn, message)), model)
        for message, (towc, number) in zip(messages, slots)
    ]


def _grid_frames(fit: Fit, at_s: float, settings: Settings) -> list[Frame]:
    return _frames(grid_messages(fit.grid(at_s)), 0, fit.name, at_s, settings.navic_prn)


def _coefficient_frames(fit: Fit, at_s: float, settings: Settings) -> list[Frame]:
    assert isinstance(fit.model, KlobucharModel)
    message = CoefficientMessage(fit.model.alpha, fit.model.beta)
    return _frames([message], REGIONS, fit.name, at_s, settings.navic_prn)


GRID = Broadcast(DEFAULT_MODEL, _grid_frames)
COEFFICIENTS = Broadcast("klobuchar", _coefficient_frames)
