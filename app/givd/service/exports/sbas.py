"""A fit's grid as SBAS messages 18 and 26: one cycle of frames, or a log of many."""

import math
from collections.abc import Callable, Iterator
from functools import partial

from givd.errors import InputError
from givd.formats import sbas
from givd.formats.bits import Bits, crc24q
from givd.formats.grid_point import GridPoint, Place
from givd.formats.sbas import IGPS, ems_line, sbs_line
from givd.gnss.signals import L1_HZ
from givd.gnss.timescales import gps_week_and_second, to_datetime
from givd.models.catalogue import DEFAULT_MODEL
from givd.models.fit import Fit
from givd.models.grid.model import Grid
from givd.models.grid.points import as_broadcast
from givd.service.app import Service
from givd.service.errors import NoValidFit
from givd.service.exports.kinds import Broadcast, FileProduct, Frame, Span
from givd.service.settings import GRID_MODELS, Settings, check_model

CYCLE_S = 300  # the longest that SBAS lets pass between repeats
MIN_CYCLE_S = 30
SIMULATED_LINE = "# SIMULATED data"  # RTKLIB skips it


def grid_points(grid: Grid) -> dict[Place, GridPoint]:
    """Every IGP of the region, monitored or not, so that the mask never changes."""
    return {place: point for place, point in as_broadcast(grid, L1_HZ).items() if place in IGPS}


def _iodi(points: dict[Place, GridPoint]) -> int:
    """A checksum of the mask, so that servers agree on it without keeping a count."""
    return (
        crc24q(bytes(part for igp in sorted(IGPS[place] for place in points) for part in igp)) % 4
    )


def frames(fit: Fit, at_s: float, settings: Settings) -> list[Frame]:
    """One cycle, to be sent at one frame a second from `at_s`."""
    points = grid_points(fit.grid(at_s))
    if not points:
        raise InputError("the region holds no grid point of SBAS bands 0 to 8.")
    first_second = int(gps_week_and_second(at_s)[1])
    return [
        Frame(str(message.TYPE), sbas.encode(message, second), fit.name)
        for second, message in enumerate(sbas.messages(points, _iodi(points)), first_second)
    ]


def _transmissions(service: Service, span: Span, model: str) -> Iterator[tuple[int, Bits]]:
    """When each frame ends. A cycle begins at the start, and at each multiple of its length."""
    cycle_s = CYCLE_S if span.interval_s is None else span.interval_s
    if not MIN_CYCLE_S <= cycle_s <= CYCLE_S:
        raise InputError(f"an SBAS log's interval is from {MIN_CYCLE_S} to {CYCLE_S} seconds.")
    time_s = math.ceil(span.start_s)
    while True:
        due_s = (time_s // cycle_s + 1) * cycle_s
        if stored := service.fits.in_force(model, time_s):
            for frame in frames(stored.fit, time_s, service.settings):
                time_s += 1
                yield time_s, frame.bits
        # A cycle that is due waits for the one before it to end.
        time_s = max(time_s, due_s)
        if time_s >= span.end_s:
            return


def _log(line: Callable[[int, int, Bits], str], service: Service, span: Span) -> bytes:
    model = check_model(span.model or DEFAULT_MODEL, GRID_MODELS)
    prn = service.settings.sbas_prn
    lines = [line(time_s, prn, frame) for time_s, frame in _transmissions(service, span, model)]
    if not lines:
        raise NoValidFit(model, span.start_s)
    heading = [SIMULATED_LINE] if service.settings.simulated else []
    return "\n".join([*heading, *lines, ""]).encode()


def _file_name(extension: str, span: Span) -> str:
    return f"givd_{to_datetime(span.start_s):%Y%m%d_%H%M}.{extension}"


SBAS = Broadcast(DEFAULT_MODEL, frames)
SBAS_EMS = FileProduct(partial(_log, ems_line), partial(_file_name, "ems"))
SBAS_SBS = FileProduct(partial(_log, sbs_line), partial(_file_name, "sbs"))
