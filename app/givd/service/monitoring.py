"""The installation's state for monitoring, read from the database so that all processes agree."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import get_args

import numpy as np

from givd.gnss.signals import L5_HZ
from givd.models.alerts import AlertKind
from givd.models.catalogue import MODELS
from givd.models.prediction import Status
from givd.service.alerts import Alerts
from givd.service.fits import Fits, FitSummary, StoredFit
from givd.store.database import Database
from givd.store.tables import jobs, stations, totals

OUTCOMES = ("queued", "running", "succeeded", "failed", "too_few_data")


@dataclass(frozen=True)
class ModelState:
    """The fields with a default describe the newest fit that is not withdrawn, if there is one."""

    jobs: dict[str, int]  # by outcome
    monitored_points: int  # 0 with no fit in force
    remaining_s: float | None  # of the fit in force, or 0; None if the model is not scheduled
    fit_age_s: float | None = None
    fit_duration_s: float | None = None
    residual_rms_tecu: float | None = None
    excluded_stations: int | None = None
    data_age_s: float | None = None


@dataclass(frozen=True)
class InstallationState:
    station_age_s: dict[str, float]  # of enabled stations that have sent data
    models: dict[str, ModelState]
    rows_accepted: int
    rows_duplicate: int
    rows_rejected: int
    active_alerts: dict[str, int]  # by kind
    quarantined: dict[str, bool]  # by enabled station
    depletion_depths_tecu: dict[str, list[float]]  # of those active, by enabled station
    bias_jumped: dict[str, bool] = field(default_factory=dict)  # by enabled station


def gather(
    database: Database, fits: Fits, alerts: Alerts, scheduled: Sequence[str], now_s: float
) -> InstallationState:
    with database.transaction() as connection:
        registered = stations.page(connection)
        counts, rows = jobs.count_outcomes(connection), totals.read(connection)
    ages_s = {
        station.id: now_s - station.last_observation_s
        for station in registered
        if station.enabled and station.last_observation_s is not None
    }
    in_force = {name: fits.in_force(name, now_s) for name in MODELS}
    newest = {fit.model: fit for fit in fits.summaries(fits.newest_ids(math.inf).values())}
    models = {
        name: _of_model(
            {outcome: counts.get((name, outcome), 0) for outcome in OUTCOMES},
            _monitored_points(stored, now_s),
            _remaining_s(stored, now_s) if name in scheduled else None,
            newest.get(name),
            now_s,
        )
        for name, stored in in_force.items()
    }
    active, quarantines = [found.detail for found in alerts.list()], alerts.quarantines()
    kinds = [detail["kind"] for detail in active]
    enabled = [station.id for station in registered if station.enabled]
    depths_tecu: dict[str, list[float]] = {name: [] for name in enabled}
    for detail in active:
        if detail["kind"] == "depletion" and detail["station"] in depths_tecu:
            depths_tecu[detail["station"]].append(detail["depth_tecu"])
    jumped = {detail["station"] for detail in active if detail["kind"] == "bias_jump"}
    return InstallationState(
        station_age_s=ages_s,
        models=models,
        rows_accepted=rows.accepted,
        rows_duplicate=rows.duplicates,
        rows_rejected=rows.rejected,
        active_alerts={kind: kinds.count(kind) for kind in get_args(AlertKind)},
        quarantined={name: name in quarantines for name in enabled},
        depletion_depths_tecu=depths_tecu,
        bias_jumped={name: name in jumped for name in enabled},
    )


def _remaining_s(stored: StoredFit | None, now_s: float) -> float:
    return stored.fit.valid_until_s - now_s if stored else 0.0


def _monitored_points(stored: StoredFit | None, now_s: float) -> int:
    if stored is None or not MODELS[stored.fit.name].has_grid:
        return 0
    return int(np.count_nonzero(stored.fit.grid(now_s).delays(L5_HZ).status == Status.OK))


def _of_model(
    counts: dict[str, int],
    points: int,
    remaining_s: float | None,
    newest: FitSummary | None,
    now_s: float,
) -> ModelState:
    if newest is None:
        return ModelState(counts, points, remaining_s)
    residuals, data_s = newest.summary["residuals"], newest.summary.get("newest_data_s")
    return ModelState(
        counts,
        points,
        remaining_s,
        fit_age_s=now_s - newest.issued_at_s,
        fit_duration_s=newest.duration_s,
        residual_rms_tecu=residuals["rms_tecu"],
        excluded_stations=sum(station["excluded"] for station in residuals["stations"]),
        data_age_s=None if data_s is None else now_s - data_s,
    )
