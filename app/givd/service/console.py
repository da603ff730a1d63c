"""The views of the network that the console draws."""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import asdict, replace

import numpy as np

from givd.gnss.arrays import Floats
from givd.gnss.biases import Biases
from givd.gnss.geometry import Rays, wrap_longitude_deg
from givd.gnss.region import Region
from givd.gnss.signals import metres_per_tecu
from givd.gnss.timescales import DAY_S, HOUR_S, format_time
from givd.models.catalogue import APPLIED_BIAS_MODEL, BIAS_MODEL, DEFAULT_MODEL, MODELS
from givd.models.codec import decode_fit
from givd.models.grid.interpolation import GRID_SHELL
from givd.service.admin.stations import Station
from givd.service.app import Service
from givd.service.exports import documents
from givd.service.exports.documents import Document
from givd.service.fits import FitSummary, StoredFit
from givd.store.tables import fits, history, observations

MAP_CELLS = 2500
MAP_DIVISIONS = (1, 2, 5, 10)  # of a grid cell
PIERCE_WINDOW_S = 600
BIAS_STEP_S = 2 * HOUR_S
BIAS_FITS = 168  # two weeks, at one for each step
MARK_STEP_S = 300
LISTED_DAYS = 1000
LISTED_FITS = 288
LISTED_WITHDRAWALS = 100


def overview(service: Service) -> Document:
    """The server's clock and region, and each model's newest fit that is not withdrawn."""
    latitude_deg, longitude_deg = service.settings.region.axes_deg()
    ids = service.fits.newest_ids(math.inf)
    newest = {fit.model: fit for fit in service.fits.summaries(ids.values())}
    return {
        "now": format_time(int(service.clock())),
        "latitude_range_deg": latitude_deg[[0, -1]].tolist(),
        "longitude_range_deg": longitude_deg[[0, -1]].tolist(),
        "default_model": DEFAULT_MODEL,
        "bias_model": _bias_model(service),
        "models": [_describe_model(service, name, newest.get(name)) for name in MODELS],
    }


def _bias_model(service: Service) -> str:
    """SHF only on a server that has no layered fit, as when it schedules SHF alone."""
    with service.database.transaction() as connection:
        is_applied = fits.newest_id(connection, APPLIED_BIAS_MODEL, math.inf) is not None
    return APPLIED_BIAS_MODEL if is_applied else BIAS_MODEL


def _describe_model(service: Service, name: str, newest: FitSummary | None) -> Document:
    return {
        "model": name,
        "scheduled": name in service.settings.models,
        "has_grid": MODELS[name].has_grid,
        "has_coefficients": MODELS[name].has_coefficients,
        "interval_s": service.settings.cadence(name).interval_s,
        "fit_id": newest and newest.id,
        "issued_at": newest and format_time(newest.issued_at_s),
        "valid_until": newest and format_time(newest.valid_until_s),
        "newest_data_at": newest and documents.optional_time(newest.summary.get("newest_data_s")),
    }


def stations_then(service: Service, at_s: float) -> list[Station]:
    """Each station's state at a time. Earlier rows are looked for a day back, and no further."""
    stations = service.stations.list()
    with service.database.transaction() as connection:
        last_s = history.last_observations_s(connection, at_s - DAY_S, at_s)
        enabled = history.enabled_then(connection, at_s)

    def then(station: Station) -> Station:
        if (station.last_observation_s or 0) > at_s:
            station = replace(station, last_observation_s=last_s.get(station.id))
        return replace(station, enabled=enabled.get(station.id, station.enabled))

    return list(map(then, stations))


def timeline(service: Service, model: str, end_s: float) -> Document:
    """Where the 24 hours before a time have rows, fits and failures; and the days with rows."""
    span_s = end_s - DAY_S, end_s
    with service.database.transaction() as connection:
        observed_s = history.steps_with_rows_s(connection, *span_s, MARK_STEP_S)
        fitted_s = history.fitted_slots_s(connection, model, *span_s)
        failed = history.failed_slots(connection, model, *span_s)
        days_s = history.last_minutes_s(connection, LISTED_DAYS)
    return {
        "observed": list(map(format_time, observed_s)),
        "fitted": list(map(format_time, fitted_s)),
        "failed": [
            {"at": format_time(slot.at_s), "reason": slot.error, "too_few_data": slot.too_few_data}
            for slot in failed
        ],
        "days": [{"day": format_time(s - 1)[:10], "last": format_time(s)} for s in days_s],
    }


def fits_until(service: Service, model: str, at_s: float) -> list[FitSummary]:
    """Newest first, with every revision."""
    with service.database.transaction() as connection:
        later = history.count_later_fits(connection, model, at_s)
    return service.fits.list(model, LISTED_FITS, later)


def withdrawn_fits(service: Service) -> list[FitSummary]:
    with service.database.transaction() as connection:
        ids = history.withdrawn_ids(connection, LISTED_WITHDRAWALS)
    return sorted(service.fits.summaries(ids), key=lambda fit: ids.index(fit.id))


def map_axes_deg(region: Region) -> tuple[Floats, Floats]:
    """The grid's axes, divided as finely as `MAP_CELLS` allows."""
    latitude_deg, longitude_deg = region.axes_deg()
    rows, columns = latitude_deg.size - 1, longitude_deg.size - 1
    parts = max(n for n in MAP_DIVISIONS if (rows * n + 1) * (columns * n + 1) <= MAP_CELLS)

    def divided(axis_deg: Floats) -> Floats:
        return np.linspace(axis_deg[0], axis_deg[-1], (axis_deg.size - 1) * parts + 1)

    return divided(latitude_deg), divided(longitude_deg)


def tec_map(stored: StoredFit | None, frequency_hz: float, at_s: float) -> Document:
    """The served grid and, finer, the model's own answers straight up. Null with no valid fit."""
    if stored is None:
        return {"grid": None, "map": None}
    fit = stored.fit
    latitude_deg, longitude_deg = map_axes_deg(fit.region)
    north_deg, east_deg = np.meshgrid(
        latitude_deg, wrap_longitude_deg(longitude_deg), indexing="ij"
    )
    found = fit.predict(Rays.of(fit.grid_epoch_s(at_s), north_deg.ravel(), east_deg.ravel()))
    scale = metres_per_tecu(frequency_hz)

    def rows(values: Floats) -> Floats:
        return values.reshape(len(latitude_deg), -1).round(3)

    return {
        "grid": documents.grid(stored.id, fit, at_s, frequency_hz),
        "map": {
            "metres_per_tecu": scale,
            "latitude_deg": latitude_deg,
            "longitude_deg": longitude_deg,
            "vtec_tecu": rows(found.stec_tecu),
            "delay_m": rows(found.stec_tecu * scale),
            "bound_m": rows(found.bound_tecu * scale),
        },
    }


def station_residuals(service: Service, model: str, at_s: float | None) -> Document:
    stored = service.fits.in_force(model, at_s)
    return {"stations": list(map(asdict, stored.fit.residuals.stations)) if stored else []}


def pierce_points(service: Service, at_s: float | None) -> Document:
    """Where the newest ray from each station to each satellite crosses the grid's shell."""
    at_s = service.clock() if at_s is None else at_s
    with service.database.transaction() as connection:
        rows = observations.window(connection, at_s - PIERCE_WINDOW_S, at_s, PIERCE_WINDOW_S)
    names = list(zip(rows.station.tolist(), rows.satellite.tolist()))
    newest = {names[row]: row for row in np.argsort(rows.time_s)}
    rows = rows[np.array(list(newest.values()), dtype=np.int64)]
    rays = rows.rays({station.id: station.site for station in service.stations.list()})
    latitude_deg, longitude_deg = rays.pierce_points_deg(GRID_SHELL.height_km, GRID_SHELL.radius_km)
    return {
        "station": rows.station.tolist(),
        "satellite": rows.satellite.tolist(),
        "latitude_deg": latitude_deg.round(3),
        "longitude_deg": longitude_deg.round(3),
    }


def _recent_biases(service: Service) -> Iterator[tuple[float, Biases]]:
    """Read one by one, and past the cache of fits, from which they would push those in force."""
    model = _bias_model(service)
    with service.database.transaction() as connection:
        for id in reversed(fits.sampled_ids(connection, model, BIAS_STEP_S, BIAS_FITS)):
            for _, _, state in fits.states(connection, [id]):
                fit = decode_fit(state)
                yield fit.issued_at_s, fit.biases or Biases()


def bias_history(service: Service) -> Document:
    """Each bias, oldest first, from the last fit in each of the newest steps."""
    series: dict[tuple[str, str, str, str], list[Document]] = defaultdict(list)
    for issued_at_s, biases in _recent_biases(service):
        named = [("satellite", b.satellite, b.signals, b) for b in biases.satellites]
        sited = [
            ("receiver", b.station, f"{b.satellite or b.system} {b.signals}", b)
            for b in biases.receivers
        ]
        for group in (named, sited):
            for owner, name, signals, bias in group:
                series[owner, name, signals, bias.kind].append(
                    {
                        "time": format_time(issued_at_s),
                        "dcb_ns": round(bias.dcb_ns, 3),
                        "sigma_ns": round(bias.sigma_ns, 3),
                    }
                )
    return {
        "series": [
            dict(zip(("owner", "name", "signals", "kind"), key), values=series[key])
            for key in sorted(series)
        ]
    }
