"""A span of nowcasts as NetCDF: each map from the fit in force at its epoch."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from givd.errors import InputError
from givd.formats.products.netcdf import MEDIA_TYPE, MapProvenance, write_netcdf
from givd.gnss.arrays import Floats
from givd.gnss.geometry import Site
from givd.gnss.timescales import HOUR_S, to_datetime
from givd.models.maps import MAP_STEP_DEG, MAP_STEP_S, ROTI_SPAN_S, Maps
from givd.models.nowcast.irregularities import ROTI_STEP_S
from givd.models.nowcast.model import AnyNowcast
from givd.models.window import Window
from givd.service.admin.control import without_excluded
from givd.service.app import Service
from givd.service.errors import NoValidFit
from givd.service.exports import ionex
from givd.service.exports.kinds import FileProduct, Span
from givd.service.settings import check_model
from givd.store.admin import exclusions
from givd.store.tables import observations, stations

MIN_RESOLUTION_DEG, MAX_RESOLUTION_DEG = 0.25, 10.0
_MODEL = "nowcast"


class _Scale(NamedTuple):
    interval_s: int  # the default, as is the resolution
    resolution_deg: float
    max_maps: float
    max_values: int  # of each variable


# Anyone may ask a server, so it does no more work than for IONEX, and reads no rows for ROTI.
_SERVED = _Scale(ionex.DEFAULT_INTERVAL_S, 1.0, ionex.MAX_MAPS, ionex.MAX_VALUES)
_LOCAL = _Scale(MAP_STEP_S, MAP_STEP_DEG, math.inf, 20_000_000)  # 0.6 GB with the layers


def write(service: Service, span: Span) -> bytes:
    check_model(span.model or _MODEL, [_MODEL])
    scale, settings = _LOCAL if span.is_local else _SERVED, service.settings
    epochs_s, step_deg = _epochs_s(span, scale), _resolution_deg(span, scale)
    points = math.prod(map(len, settings.region.axes_deg(step_deg)))
    ionex.check_size(len(epochs_s) * points, scale.max_values)
    maps = Maps.blank(epochs_s, settings.region, settings.nowcast.heights_km, step_deg)
    used: set[str] = set()
    for index, epoch_s in enumerate(epochs_s.tolist()):
        if stored := service.fits.in_force(_MODEL, epoch_s):
            assert isinstance(stored.fit.model, AnyNowcast)
            maps.draw(np.array([index]), [(stored.fit.model, np.ones(1))])
            used.update(stored.fit.stations)
    if np.isnan(maps.vtec_tecu).all():
        raise NoValidFit(_MODEL, span.start_s)
    with service.database.transaction() as connection:
        sites = {station.id: station.site for station in stations.page(connection)}
    if span.is_local:
        _draw_roti(service, maps, sites)
        comment = f"ROTI is of the {ROTI_SPAN_S / 60:g} minutes before each epoch."
    else:
        comment = "ROTI is left empty by the server; `givd export netcdf` gives it."
    provenance = MapProvenance(False, settings.simulated, tuple(used), _MODEL, (comment,), sites)
    return write_netcdf(maps, provenance)


def file_name(span: Span) -> str:
    return f"givd_{_MODEL}_{to_datetime(span.start_s):%Y%m%d_%H%M}.nc"


def _epochs_s(span: Span, scale: _Scale) -> Floats:
    """The end is left out, so that files of consecutive spans join. An instant has one map."""
    interval_s = scale.interval_s if span.interval_s is None else span.interval_s
    ionex.check_times(span, interval_s)
    first, end = math.ceil(span.start_s / interval_s), math.ceil(span.end_s / interval_s)
    ionex.check_count(end - first, scale.max_maps)
    return interval_s * np.arange(first, end, dtype=float) if end > first else np.r_[span.start_s]


def _resolution_deg(span: Span, scale: _Scale) -> float:
    step_deg = scale.resolution_deg if span.resolution_deg is None else span.resolution_deg
    if not MIN_RESOLUTION_DEG <= step_deg <= MAX_RESOLUTION_DEG:
        limits = f"{MIN_RESOLUTION_DEG:g}° to {MAX_RESOLUTION_DEG:g}°"
        raise InputError(f"the resolution must be from {limits}.")
    return step_deg


def _draw_roti(service: Service, maps: Maps, sites: dict[str, Site]) -> None:
    """An hour's rows at a time. Each window is moved back by half its span, to end at its epoch."""
    earlier = replace(maps, time_s=maps.time_s - ROTI_SPAN_S / 2)
    starts = np.unique(maps.time_s // HOUR_S, return_index=True)[1].tolist()
    for first, end in zip(starts, [*starts[1:], len(maps.time_s)]):
        # A second more, as the query leaves out its start and ROTI's window does not.
        times_s = float(maps.time_s[first]) - ROTI_SPAN_S - 1, float(maps.time_s[end - 1])
        with service.database.transaction() as connection:
            rows = observations.window(connection, *times_s, ROTI_STEP_S)
            rows = without_excluded(rows, exclusions.in_window(connection, *times_s)).compact()
        # A slice shares the arrays of `maps`.
        earlier[first:end].draw_roti(Window(rows, rows.rays(sites)))


NETCDF = FileProduct(write, file_name, MEDIA_TYPE)
