"""For each model: in force until when, or why not and when the next try is."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from givd.gnss.arrays import Floats
from givd.gnss.timescales import DAY_S, HOUR_S, format_time
from givd.models import schedule
from givd.models.catalogue import DEFAULT_MODEL, MODELS
from givd.service.admin.sources import describe_source
from givd.service.app import Service
from givd.service.errors import NoValidFit
from givd.service.exports.documents import Document, optional_time
from givd.service.scheduling.horizons import oldest_slot_s
from givd.service.scheduling.planning import due_span_s, is_due_again, tick_s
from givd.store.database import Connection
from givd.store.tables import fits, jobs, observations, stations
from givd.store.tables.jobs import Job
from givd.store.tables.stations import Station

Cause = Literal[
    "switched_off",
    "no_stations",
    "no_rows",
    "outside_region",
    "too_few_data",
    "failed",
    "no_worker",
    "fitting",
    "withdrawn",
    "expired",
]

FIT_S = 5  # allowed for a fit that is in hand
UNPLANNED_WAIT_S = 300  # where nothing will be tried until the operator acts
SEARCHED_MINUTES = 31 * 1440  # of stored rows, for days that were never fitted
# Addresses, and faults that may quote them, are for the operator alone.
PUBLIC_SOURCE_FIELDS = "name", "state", "newest_data_at", "reported_at"
NO_WORKER = "No worker is running: start `givd worker`, or `givd serve` without --no-worker."


@dataclass(frozen=True)
class Absence:
    """Why a model has no fit in force."""

    cause: Cause
    reason: str
    next_try_s: float | None = None

    def __str__(self) -> str:
        if self.next_try_s is None:
            return self.reason
        return f"{self.reason} The next try is at {format_time(int(self.next_try_s))}."


def report(service: Service) -> Document:
    """The answer of `GET /v1/status`."""
    settings, now_s = service.settings, service.clock()
    with service.database.transaction() as connection:
        workers = jobs.count_workers(connection)
        models = {model: _describe(service, connection, model, now_s) for model in MODELS}
        model = DEFAULT_MODEL if DEFAULT_MODEL in settings.models else settings.models[-1]
        interval_s, before_s = settings.cadence(model).interval_s, oldest_slot_s(settings, now_s)
        days = _dates(jobs.untried_days(connection, model, interval_s, before_s, SEARCHED_MINUTES))
    warnings = ([] if workers else [NO_WORKER]) + service.region_warnings()
    if days:
        warnings.append(_beyond_catch_up(service, days))
    return {
        "time": format_time(int(now_s)),
        "workers": workers,
        "models": models,
        "unfitted_days": days,
        "warnings": warnings,
        "sources": [
            {name: source[name] for name in PUBLIC_SOURCE_FIELDS}
            for source in map(describe_source, service.sources.list())
        ],
    }


def explain(service: Service, error: NoValidFit) -> tuple[str, float]:
    """Why there is no fit, and the seconds after which to ask again."""
    models = [name for name in error.model.split(" or ") if name in MODELS]
    if not models:
        return "", FIT_S
    now_s = service.clock()
    with service.database.transaction() as connection:
        if error.at_s is not None:
            return _reason_at(service, connection, models[0], error.at_s), 0
        found = [_absence(service, connection, model) for model in models]
    first = min(found, key=lambda absence: absence.next_try_s or np.inf)
    if first.next_try_s is None:
        return str(first), UNPLANNED_WAIT_S
    return str(first), max(first.next_try_s - now_s, 0) + FIT_S


def unfitted_days(service: Service, times_s: Floats) -> list[str]:
    """The UTC dates of those times that the schedule no longer reaches."""
    too_late = times_s[times_s < oldest_slot_s(service.settings, service.clock())]
    return _dates(np.unique(too_late // DAY_S).tolist())


def _dates(days: Iterable[float]) -> list[str]:
    return [format_time(day * DAY_S)[:10] for day in days]


def _beyond_catch_up(service: Service, days: Sequence[str]) -> str:
    named = ", ".join(days) if len(days) <= 3 else f"{len(days)} days, {days[0]} to {days[-1]},"
    return (
        f"Rows of {named} are stored but will not be fitted: they lie beyond the catch-up of "
        f"{service.settings.catch_up_s / HOUR_S:g} h (GIVD_CATCH_UP_S). "
        "Fit them with `givd replay` or POST /v1/admin/refit-spans."
    )


def _newest(connection: Connection, model: str, at_s: float) -> fits.FitSummary | None:
    id = fits.newest_id(connection, model, at_s)
    return None if id is None else fits.by_id(connection, id)


def _describe(service: Service, connection: Connection, model: str, now_s: float) -> Document:
    fit = _newest(connection, model, now_s)
    in_force = fit is not None and now_s < fit.valid_until_s
    # For a model in force, this tells only when its next fit is due.
    absence = _absence(service, connection, model)
    return {
        "in_force": in_force,
        "fit_id": fit and fit.id,
        "issued_at": optional_time(fit.issued_at_s if fit else None),
        "valid_until": optional_time(fit.valid_until_s if fit else None),
        "newest_data_at": optional_time(fit.summary.get("newest_data_s") if fit else None),
        "cause": None if in_force else absence.cause,
        "reason": None if in_force else absence.reason,
        "next_try_at": optional_time(absence.next_try_s and int(absence.next_try_s)),
    }


def _window_rows(service: Service, connection: Connection, model: str, slot_s: float) -> int:
    window_s = service.settings.cadence(model).window_s
    return int(observations.count_in_windows(connection, np.array([slot_s]), window_s)[0])


def _switched_off(model: str) -> str:
    return f"The {model} model is switched off: GIVD_MODELS leaves it out."


def _absence(service: Service, connection: Connection, model: str) -> Absence:
    settings = service.settings
    if model not in settings.models:
        return Absence("switched_off", _switched_off(model))
    cadence, (_, last_s) = settings.cadence(model), due_span_s(service, model)
    slot_s = schedule.slot_until_s(cadence, last_s)
    job = jobs.latest(connection, model, slot_s, slot_s)
    rows = _window_rows(service, connection, model, slot_s)
    is_due = rows > 0 and (job is None or is_due_again(job, rows, last_s - slot_s, cadence))
    if is_due or (job and not job.finished):
        step_s = tick_s(service)
        next_s = (last_s // step_s + 1) * step_s if is_due else last_s
        found = Absence("fitting", f"The fit of {format_time(slot_s)} is awaited.")
    else:
        next_s = slot_s + cadence.interval_s
        found = _obstacle(service, connection, model, slot_s, job)
    if jobs.count_workers(connection):
        return replace(found, next_try_s=next_s + settings.grace_s)
    if found.cause == "fitting":
        return Absence("no_worker", NO_WORKER)
    return replace(found, reason=f"{found.reason} {NO_WORKER}")


def _obstacle(
    service: Service, connection: Connection, model: str, slot_s: float, job: Job | None
) -> Absence:
    """Why the last slot, for which nothing more is queued, gave no fit that is in force."""
    enabled = [station for station in stations.page(connection) if station.enabled]
    if not enabled:
        return Absence("no_stations", "No station is registered and enabled.")
    newest_s = [s.last_observation_s for s in enabled if s.last_observation_s]
    if not newest_s:
        return Absence("no_rows", "No station has sent any rows.")
    if job is None:
        newest, slot = format_time(int(max(newest_s))), format_time(slot_s)
        return Absence("no_rows", f"The slot of {slot} has no rows; the newest is of {newest}.")
    if job.state == "failed" and (outside := _outside_region(service, enabled)):
        return Absence("outside_region", f"{outside} {_outcome(connection, job).reason}")
    return _outcome(connection, job)


def _outside_region(service: Service, enabled: list[Station]) -> str | None:
    region = service.settings.region
    if any(region.holds(station.site) for station in enabled if station.last_observation_s):
        return None
    return f"Every station that sends rows lies outside the region, {region} (GIVD_REGION)."


def _outcome(connection: Connection, job: Job) -> Absence:
    slot = format_time(job.at_s)
    if not job.finished:
        return Absence("fitting", f"The fit of {slot} is awaited.")
    if job.too_few_data:
        return Absence("too_few_data", f"The slot of {slot} had too few data: {job.error}")
    if job.fit_id is None:
        return Absence("failed", f"The fit of {slot} failed: {job.error}")
    fit = fits.by_id(connection, job.fit_id)
    if fit and fit.withdrawn_at_s:
        return Absence("withdrawn", f"The fit of {slot} was withdrawn.")
    return Absence("expired", f"The fit of {slot} {'has expired' if fit else 'is no longer kept'}.")


def _reason_at(service: Service, connection: Connection, model: str, at_s: float) -> str:
    if at_s > service.clock():
        return "That time is in the future: `forecast` answers up to a day past the newest data."
    slot_s = schedule.slot_until_s(service.settings.cadence(model), at_s)
    if job := jobs.latest(connection, model, slot_s, slot_s):
        return _outcome(connection, job).reason
    if model not in service.settings.models:
        return _switched_off(model)
    if not _window_rows(service, connection, model, slot_s):
        return f"The slot of {format_time(slot_s)} has no rows."
    if slot_s < due_span_s(service, model)[0]:
        return _beyond_catch_up(service, _dates([at_s // DAY_S]))
    is_served = jobs.count_workers(connection)
    return f"The fit of {format_time(slot_s)} is awaited." if is_served else NO_WORKER
