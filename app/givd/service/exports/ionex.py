"""A span of fits as IONEX: each map from the fit in force at its epoch."""

import math
import string
from functools import cached_property

import numpy as np

from givd.errors import InputError, LimitError
from givd.formats.products.ionex import IonexMaps, IonexProvenance, write_ionex
from givd.gnss.arrays import Floats
from givd.gnss.biases import Biases, ReceiverBias, SatelliteBias
from givd.gnss.mapping import ThinShell
from givd.gnss.published_biases import PublishedBias
from givd.gnss.region import Region
from givd.gnss.timescales import DAY_S, HOUR_S, to_datetime
from givd.models.catalogue import DEFAULT_MODEL, MODELS
from givd.models.grid.fitting import fit_map
from givd.models.grid.trials import Axes
from givd.models.prediction import Model
from givd.service.app import Service
from givd.service.errors import NoValidFit
from givd.service.exports.kinds import FileProduct, Span
from givd.service.settings import check_model

SHELL = ThinShell(height_km=350.0)  # as for the grid; slightly better for the nowcast than 450 km
DEFAULT_INTERVAL_S, MIN_INTERVAL_S, MAX_INTERVAL_S = 900, 30, 2 * HOUR_S
DEFAULT_RESOLUTION_DEG, MIN_RESOLUTION_DEG, MAX_RESOLUTION_DEG = 2.5, 1.0, 10.0
MAX_MAPS = 300
MAX_VALUES = 1_200_000
SIMULATED_COMMENT = "SIMULATED DATA: not the real ionosphere."


class ShellMaps:
    """The maps of a file, each fitted to a model's slant TEC, and empty until then."""

    def __init__(self, epochs_s: Floats, region: Region, step_deg: float) -> None:
        self.epochs_s = epochs_s
        self.axes = _axes(region, step_deg, epochs_s[1] - epochs_s[0])
        self.shape = len(epochs_s), len(self.axes[0]), len(self.axes[1])

    @cached_property
    def _tec_and_rms_tecu(self) -> Floats:
        """Made on first use, so that a caller can refuse the shape before it takes memory."""
        return np.full((2, *self.shape), np.nan)

    def draw(self, index: int, model: Model) -> None:
        epoch_s = float(self.epochs_s[index])
        self._tec_and_rms_tecu[:, index] = fit_map(model, epoch_s, self.axes, SHELL)

    @property
    def is_empty(self) -> bool:
        return bool(np.isnan(self._tec_and_rms_tecu[0]).all())

    def with_biases(self, biases: Biases, start_s: float, end_s: float) -> IonexMaps:
        tec_tecu, rms_tecu = self._tec_and_rms_tecu
        shell_km = SHELL.height_km, SHELL.radius_km
        published = _published(biases, start_s, end_s)
        return IonexMaps(self.epochs_s, *self.axes, tec_tecu, rms_tecu, *shell_km, published)


def check_times(span: Span, interval_s: int) -> None:
    if not MIN_INTERVAL_S <= interval_s <= MAX_INTERVAL_S:
        raise InputError(f"the interval must be from {MIN_INTERVAL_S} to {MAX_INTERVAL_S} seconds.")
    if span.end_s < span.start_s:
        raise InputError("the end is before the start.")


def check_count(maps: float, max_maps: float = MAX_MAPS) -> None:
    if maps > max_maps:
        raise LimitError(
            f"a file holds up to {max_maps} maps; ask for a shorter span or a longer interval."
        )


def check_size(values: int, max_values: int = MAX_VALUES) -> None:
    if values > max_values:
        raise LimitError(
            f"the maps would hold over {max_values:,} values; ask for a shorter span, "
            "a longer interval or a coarser resolution."
        )


def write(service: Service, span: Span) -> bytes:
    gridded = [name for name, kind in MODELS.items() if kind.has_grid]
    model = check_model(span.model or DEFAULT_MODEL, gridded)
    fitted = ShellMaps(_epochs_s(span), service.settings.region, _resolution_deg(span))
    check_size(math.prod(fitted.shape))
    stations: set[str] = set()
    last = None
    for index, epoch_s in enumerate(fitted.epochs_s.tolist()):
        if stored := service.fits.in_force(model, epoch_s):
            last = stored
            fitted.draw(index, stored.fit.model)
            stations.update(stored.fit.stations)
    if last is None or fitted.is_empty:
        raise NoValidFit(model, span.start_s)

    biases = service.fits.applied_biases(last) or Biases()
    maps = fitted.with_biases(biases, span.start_s, span.end_s)
    comments = (
        *([SIMULATED_COMMENT] if service.settings.simulated else []),
        f"Each map is from the {model} fit in force at its epoch (UTC), and is fitted to "
        "that model's slant TEC with this file's shell and mapping function.",
    )
    mask_deg = last.fit.settings.get("mask_deg", 0.0)
    return write_ionex(maps, IonexProvenance(service.clock(), mask_deg, len(stations), comments))


def file_name(span: Span) -> str:
    """The short form, such as givd0030.20i: RTKLIB passes over a file with any other ending."""
    start = to_datetime(span.start_s)
    session = string.ascii_lowercase[start.hour] if span.start_s % DAY_S else "0"
    return f"givd{start:%j}{session}.{start:%y}i"


def _epochs_s(span: Span) -> Floats:
    """The last is after the span, because RTKLIB corrects nothing at or after the last map."""
    interval_s = DEFAULT_INTERVAL_S if span.interval_s is None else span.interval_s
    check_times(span, interval_s)
    first, last = span.start_s // interval_s, span.end_s // interval_s + 1
    check_count(last - first + 1)
    return interval_s * np.arange(first, last + 1, dtype=float)


def _resolution_deg(span: Span) -> float:
    step_deg = DEFAULT_RESOLUTION_DEG if span.resolution_deg is None else span.resolution_deg
    if not MIN_RESOLUTION_DEG <= step_deg <= MAX_RESOLUTION_DEG or round(step_deg, 1) != step_deg:
        raise InputError(
            "the resolution must be a multiple of 0.1° "
            f"from {MIN_RESOLUTION_DEG:g}° to {MAX_RESOLUTION_DEG:g}°."
        )
    return step_deg


def _axes(region: Region, step_deg: float, interval_s: float) -> Axes:
    """The region, widened by the angle through which a reader turns a map with the Sun."""
    latitude_deg, longitude_deg = region.axes_deg(step_deg)
    # A step that does not divide 90° can carry a row past a pole.
    latitude_deg = latitude_deg[np.abs(latitude_deg) <= 90]
    if len(latitude_deg) < 2:
        raise InputError("the region is too near a pole for this resolution; ask for a finer one.")
    margin = math.ceil(360 * interval_s / DAY_S / step_deg)
    columns = np.arange(-margin, len(longitude_deg) + margin)
    return latitude_deg, longitude_deg[0] + step_deg * columns


def _published(biases: Biases, start_s: float, end_s: float) -> tuple[PublishedBias, ...]:
    def publish(station: str, owner: str, bias: SatelliteBias | ReceiverBias) -> PublishedBias:
        first, second = bias.signals.split("-")
        return PublishedBias(
            station, owner, first, second, bias.dcb_ns, bias.sigma_ns, start_s, end_s
        )

    return (
        *(publish("", b.satellite, b) for b in biases.satellites if b.kind == "total"),
        *(
            publish(b.station, b.satellite or b.system, b)
            for b in biases.receivers
            if b.kind == "total"
        ),
    )


IONEX = FileProduct(write, file_name)
