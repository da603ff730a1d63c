"""Decides which slots need a fit. `plan` serves replay, and `enqueue_due` the live schedule."""

import math
from itertools import pairwise

from givd.models import schedule
from givd.models.catalogue import MODELS
from givd.models.settings import Cadence
from givd.service.app import Service
from givd.store.tables import jobs, observations
from givd.store.tables.jobs import Job, Slot

# Late rows are worth a refit if they add this share to a window, or to one interval of it.
WINDOW_SHARE, INTERVAL_SHARE = 0.02, 0.5
# A slot's nth repeat waits until it is REPEAT_S × (REPEAT_FACTOR^(n − 1) − 1) old: six in a day.
REPEAT_S, REPEAT_FACTOR = 300, 3


def plan(
    service: Service, model: str, first_s: float, last_s: float, *, revise: bool = False
) -> list[Slot]:
    """A model's slots in [first, last] that have data and have not been tried.

    A slot whose window has gained rows is due again if it failed or, with `revise`, in any case.
    """
    slots = slots_with_rows(service, model, first_s, last_s)
    if not slots:
        return []
    with service.database.transaction() as connection:
        tried = {job.at_s: job for job in jobs.scheduled(connection, model, first_s, last_s)}
    return [
        slot._replace(round=round)
        for slot in slots
        if (round := _next_round(tried.get(slot.at_s), slot.window_rows, revise))
    ]


def slots_with_rows(service: Service, model: str, first_s: float, last_s: float) -> list[Slot]:
    """A model's slots in [first, last] whose windows are not empty."""
    cadence = service.settings.cadence(model)
    slots_s = schedule.slots_s(cadence, first_s, last_s)
    if not len(slots_s):
        return []
    with service.database.transaction() as connection:
        rows = observations.count_in_windows(connection, slots_s, cadence.window_s)
    counted = zip(slots_s.tolist(), rows.tolist())
    return [Slot(model, at_s, window_rows=count) for at_s, count in counted if count]


def _next_round(last: Job | None, window_rows: int, revise: bool) -> int | None:
    if last is None or last.round is None:
        return 1
    may_repeat = last.finished if revise else last.state == "failed"
    return last.round + 1 if may_repeat and window_rows > last.window_rows else None


def tick_s(service: Service) -> int:
    """Every slot is a tick. The ticks between them pick up late data and missed slots."""
    settings = service.settings
    return math.gcd(60, *(settings.cadence(name).interval_s for name in settings.models))


def due_span_s(service: Service, model: str) -> tuple[float, float]:
    """From the catch-up horizon to the last instant whose grace has passed."""
    settings = service.settings
    last_s = service.clock() - settings.grace_s
    return last_s - max(settings.catch_up_s, settings.cadence(model).interval_s), last_s


def is_due_again(last: Job, window_rows: int, age_s: float, cadence: Cadence) -> bool:
    """Whether late rows call for another fit of a slot. A trickle of them gives only a few."""
    gained = window_rows - last.window_rows
    if not last.finished or gained <= 0:
        return False
    has_failed = last.state == "failed"
    if gained >= last.window_rows or (has_failed and age_s < cadence.interval_s):
        return True
    share = min(WINDOW_SHARE, INTERVAL_SHARE * cadence.interval_s / cadence.window_s)
    has_waited = age_s >= REPEAT_S * (REPEAT_FACTOR ** ((last.round or 1) - 1) - 1)
    return has_waited and (has_failed or gained >= share * last.window_rows)


def _plan_live(service: Service, model: str) -> list[Slot]:
    first_s, last_s = due_span_s(service, model)
    if not (slots := slots_with_rows(service, model, first_s, last_s)):
        return []
    with service.database.transaction() as connection:
        tried = {job.at_s: job for job in jobs.scheduled(connection, model, first_s, last_s)}
    cadence, due = service.settings.cadence(model), []
    outdated_s = math.inf if MODELS[model].reads_rows else _first_out_of_order_s([*tried.values()])
    for slot in slots:
        if (last := tried.get(slot.at_s)) is None:
            due.append(slot._replace(round=1))
        elif slot.at_s >= outdated_s or is_due_again(
            last, slot.window_rows, last_s - slot.at_s, cadence
        ):
            due.append(slot._replace(round=(last.round or 0) + 1))
    return due


def _first_out_of_order_s(tried: list[Job]) -> float:
    """Once all have finished, the first slot that was fitted before an earlier one was.

    A model that reads no rows has its history only from its previous fit, so from there on it
    lacks what the backlog brought.
    """
    if not all(job.finished for job in tried):
        return math.inf
    fitted = [(job.at_s, job.fit_id) for job in tried if job.fit_id]
    return next((at_s for (_, before), (at_s, id) in pairwise(fitted) if id < before), math.inf)


def enqueue_due(service: Service) -> list[int]:
    """Queue every slot that is new or has late rows, back to the catch-up horizon."""
    slots = []
    # Dependants are planned first, so the models they need see at least the same rows.
    for model in reversed(service.settings.models):
        slots += _plan_live(service, model)
    # One transaction, so that no worker sees a slot without the slots it must wait for.
    with service.database.transaction() as connection:
        return jobs.enqueue(connection, slots)
