"""Decides which slots need a fit. Live running and replay differ only in the span they ask for."""

from givd.models import schedule
from givd.service.app import Service
from givd.store.tables import jobs, observations
from givd.store.tables.jobs import Job, Slot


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


def enqueue_due(service: Service) -> list[int]:
    """Queue every slot whose grace has passed, back to the catch-up horizon."""
    settings = service.settings
    last_s = service.clock() - settings.grace_s
    slots = []
    # Dependants are planned first, so the models they need see at least the same rows.
    for model in reversed(settings.models):
        horizon_s = max(settings.catch_up_s, settings.cadence(model).interval_s)
        slots += plan(service, model, last_s - horizon_s, last_s)
    # One transaction, so that no worker sees a slot without the slots it must wait for.
    with service.database.transaction() as connection:
        return jobs.enqueue(connection, slots)
