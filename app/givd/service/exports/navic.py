"""NavIC's ionospheric messages: a cycle of six grid subframes, then one of coefficients."""

from collections.abc import Sequence
from itertools import islice

from givd.formats.grid_point import NOT_MONITORED
from givd.formats.navic import (
    GRID_POINTS_DEG,
    POINTS_PER_REGION,
    REGIONS,
    CoefficientMessage,
    GridMessage,
    Subframe,
    encode_subframe,
    message_slots,
)
from givd.gnss.signals import L5_HZ
from givd.models.catalogue import DEFAULT_MODEL
from givd.models.fit import Fit
from givd.models.grid.model import Grid
from givd.models.grid.points import as_broadcast
from givd.models.klobuchar.model import KlobucharModel
from givd.service.exports.kinds import Broadcast, Frame
from givd.service.settings import Settings


def grid_messages(grid: Grid) -> list[GridMessage]:
    """NavIC's 90 points. Those that the grid lacks are not monitored."""
    known = as_broadcast(grid, L5_HZ)
    points = tuple(known.get(place_deg, NOT_MONITORED) for place_deg in GRID_POINTS_DEG)
    return [
        GridMessage(region, points[region * POINTS_PER_REGION :][:POINTS_PER_REGION])
        for region in range(REGIONS)
    ]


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
