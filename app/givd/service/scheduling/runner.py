"""Runs queued jobs: reads a window, fits it, and publishes the fit."""

import logging
import time
from dataclasses import asdict
from typing import Any

from givd.errors import GivdError, TooFewDataError
from givd.gnss.observations import Observations
from givd.gnss.published_biases import PublishedBias
from givd.gnss.timescales import format_time
from givd.models import schedule
from givd.models.catalogue import APPLIED_BIAS_MODEL, MODELS
from givd.models.codec import encode_fit
from givd.models.fit import Fit, FitInputs
from givd.service import alerts
from givd.service.admin import priors
from givd.service.admin.control import without_excluded
from givd.service.app import Service
from givd.service.errors import DatabaseUnavailable
from givd.service.logs import fields
from givd.service.scheduling import lineage
from givd.store.admin import bias_files, exclusions, outdated, refit_spans
from givd.store.admin.exclusions import Exclusion
from givd.store.database import Connection
from givd.store.tables import fits, jobs, observations, stations
from givd.store.tables.jobs import Job

logger = logging.getLogger(__name__)

MAX_ATTEMPTS = 3  # so that a job that kills its worker cannot hold up the queue for ever


def run_next(service: Service) -> Job | None:
    """Finish the most urgent job that can start now; None if there is none.

    A model's lock makes its jobs run one at a time. Whoever gets the lock and finds a job
    `running` knows that its worker died, and takes it over. The fit is published on the session
    that holds the lock, so a worker that has lost the lock cannot publish.
    """
    with service.database.connection() as connection:
        with connection.begin():
            refit_spans.queue_next(connection, list(MODELS))
        for model in _startable(connection):
            with jobs.model_lock(connection, model) as held:
                # The queue may have moved on before the lock was won.
                head = _startable(connection).get(model) if held else None
                with connection.begin():
                    job = head and jobs.start(connection, head.id)
                if job:
                    return _run(service, connection, job)
    return None


def _startable(connection: Connection) -> dict[str, Job]:
    """Each model's next job, most urgent first, unless it awaits a fit of a model that it needs.

    Users wait for the current slots, so those come first, new ones before repeats. Missed slots
    and those with late rows follow, earliest first.
    """

    def waits(job: Job) -> bool:
        needs = schedule.prerequisites(job.model)
        return any(jobs.may_change(connection, name, job.at_s) for name in needs)

    with connection.begin():
        current = jobs.current(connection)
        heads = jobs.heads(connection) | current
        ready = [heads[name] for name in MODELS if name in heads and not waits(heads[name])]
    ready.sort(
        key=lambda job: (job.model not in current, _is_current_repeat(job, current), job.at_s)
    )
    return {job.model: job for job in ready}


def _is_current_repeat(job: Job, current: dict[str, Job]) -> bool:
    return job.model in current and (job.round or 1) > 1


def _run(service: Service, connection: Connection, job: Job) -> Job:
    if job.attempts > MAX_ATTEMPTS:
        return _fail(connection, job, GivdError(f"interrupted {MAX_ATTEMPTS} times."))
    while not (finished := _fit_and_publish(service, connection, job)):
        _log(logging.INFO, job, "its inputs were withdrawn or excluded meanwhile; fitting again")
    return finished


def _fit_and_publish(service: Service, connection: Connection, job: Job) -> Job | None:
    """None, with nothing published, if the operator changed what the fit may use while it ran."""
    with connection.begin():
        excluded = _exclusions(service, connection, job)
    started_s = time.perf_counter()
    try:
        inputs, draft = _gather(service, job.model, job.at_s)
        fit = MODELS[job.model].fit(inputs)
        summary, state = _summary(fit, draft), encode_fit(fit)
    except DatabaseUnavailable:
        raise
    except Exception as error:  # a fault in one fit must not stop the schedule
        return _fail(connection, job, error)
    duration_s = time.perf_counter() - started_s
    with connection.begin():
        fits.lock_publication(connection)
        if _exclusions(service, connection, job) != excluded:
            return None
        fit_id = fits.add(
            connection, job.model, job.at_s, fit.valid_until_s, duration_s, summary, state
        )
        replaced = alerts.publish(connection, fit_id, fit)
        job = jobs.finish(connection, job.id, fit_id)
    _log(logging.INFO, job, f"fit {fit_id} in {duration_s:.2f} s", duration_s=round(duration_s, 3))
    alerts.log_changes(replaced, fit)
    return job


def _exclusions(
    service: Service, connection: Connection, job: Job
) -> tuple[set[int], list[Exclusion], int]:
    """The fits and the rows that a job must not use, and the number of deletions."""
    start_s = job.at_s - service.settings.cadence(job.model).window_s
    return (
        fits.withdrawn_ids(connection, MODELS[job.model].needs),
        exclusions.in_window(connection, start_s, job.at_s),
        outdated.count_deletions(connection),
    )


def _log(level: int, job: Job, text: str, fault: Exception | None = None, **more: float) -> None:
    slot = format_time(job.at_s)
    named = fields(model=job.model, slot=slot, job_id=job.id, fit_id=job.fit_id, **more)
    logger.log(level, "%s %s: %s", job.model, slot, text, exc_info=fault, extra=named)


def _fail(connection: Connection, job: Job, error: Exception) -> Job:
    is_expected, too_few = isinstance(error, GivdError), isinstance(error, TooFewDataError)
    cause = str(error) if is_expected else f"{type(error).__name__}: {error}"
    level = logging.INFO if too_few else logging.ERROR
    _log(level, job, f"no fit: {cause}", None if is_expected else error)
    with connection.begin():
        return jobs.finish(connection, job.id, error=cause, too_few_data=too_few)


def gather_inputs(service: Service, model: str, at_s: float) -> FitInputs:
    """All that a fit at `at_s` may see: nothing observed or issued later."""
    return _gather(service, model, at_s)[0]


def _gather(service: Service, model: str, at_s: float) -> tuple[FitInputs, lineage.Draft | None]:
    service.follow_region()
    kind, cadence = MODELS[model], service.settings.cadence(model)
    with service.database.transaction() as connection:
        registered = stations.page(connection)
        ids = _earlier_ids(connection, model, at_s, cadence.window_s)
        published, file_ids, draft = list[PublishedBias](), list[int](), None
        if kind.takes_priors:
            owners = [station.id for station in registered]
            published, file_ids = bias_files.near(connection, owners, at_s - priors.REACH_S, at_s)
        if model == APPLIED_BIAS_MODEL:
            draft = lineage.begin(connection, at_s, cadence.window_s, ids.get(model), file_ids)
    loaded = service.fits.load(list(ids.values()))
    earlier = {stored.fit.name: stored.fit for stored in loaded}
    if not kind.reads_rows:
        return FitInputs(at_s, Observations.empty(), {}, service.settings, earlier), None
    start_s = schedule.rows_from_s(model, at_s, cadence, earlier)
    with service.database.transaction() as connection:
        rows = observations.window(connection, start_s, at_s, kind.sampling_s)
        rules = exclusions.in_window(connection, start_s, at_s)
    if not len(rows):
        raise TooFewDataError("no enabled station has data in the window.")
    if not len(rows := without_excluded(rows, rules)):
        raise TooFewDataError("all the data in the window are excluded.")
    names = {link.station for link in rows.links}
    sites = {station.id: station.site for station in registered if station.id in names}
    return FitInputs(at_s, rows, sites, service.settings, earlier, published=published), draft


def _earlier_ids(
    connection: Connection, model: str, at_s: float, window_s: float
) -> dict[str, int]:
    """By model, the fits that a slot builds on. Late rows may rule out the newest layered fit."""

    def newest_id(needed: str, by_s: float) -> int | None:
        if needed == model == APPLIED_BIAS_MODEL:
            return lineage.parent_id(connection, model, at_s, window_s)
        if needed == model:
            return outdated.newest_sound_id(connection, model, by_s)
        return fits.newest_id(connection, needed, by_s)

    return schedule.earlier_fits(model, at_s, newest_id)


def _summary(fit: Fit, draft: lineage.Draft | None) -> dict[str, Any]:
    return {
        "window_start_s": fit.window_start_s,
        "biases_issued_at_s": fit.biases_issued_at_s,
        "newest_data_s": fit.newest_data_s,
        "stations": fit.stations,
        "settings": fit.settings,
        "residuals": asdict(fit.residuals),
    } | ({lineage.SUMMARY_KEY: asdict(draft.lineage(fit))} if draft else {})
