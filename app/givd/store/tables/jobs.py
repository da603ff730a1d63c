"""The queue of fits to make: scheduled slots and operators' refits."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

from givd.store.database import Connection, Lock, run

_FIELDS = """id, model, date_part('epoch', slot), round, window_rows, state, attempts, fit_id,
    error, too_few_data"""
_UNFINISHED = "state IN ('queued', 'running')"


class Slot(NamedTuple):
    model: str
    at_s: float
    round: int | None = None  # the schedule's nth visit; None for an operator's refit
    window_rows: int = 0


@dataclass(frozen=True)
class Job:
    id: int
    model: str
    at_s: float
    round: int | None
    window_rows: int  # stored in the window when the job was planned
    state: Literal["queued", "running", "succeeded", "failed"]
    attempts: int
    fit_id: int | None
    error: str | None
    too_few_data: bool

    @property
    def finished(self) -> bool:
        return self.state in ("succeeded", "failed")

    @property
    def outcome(self) -> str:
        return "too_few_data" if self.too_few_data else self.state


def _jobs(connection: Connection, sql: str, **values: Any) -> list[Job]:
    return [Job(*row) for row in run(connection, sql, **values)]


def enqueue(connection: Connection, slots: Sequence[Slot]) -> list[int]:
    """Queue the slots that no other process has, and return their ids."""
    if not slots:
        return []
    sql = """INSERT INTO jobs (model, slot, round, window_rows)
        SELECT model, to_timestamp(at_s), round, window_rows FROM unnest(
            CAST(:model AS text[]), CAST(:at_s AS float8[]), CAST(:round AS integer[]),
            CAST(:window_rows AS bigint[])
        ) AS due (model, at_s, round, window_rows)
        ORDER BY at_s, model ON CONFLICT DO NOTHING RETURNING id"""
    return list(run(connection, sql, **dict(zip(Slot._fields, map(list, zip(*slots))))).scalars())


def by_id(connection: Connection, id: int) -> Job | None:
    return next(iter(_jobs(connection, f"SELECT {_FIELDS} FROM jobs WHERE id = :id", id=id)), None)


def scheduled(connection: Connection, model: str, first_s: float, last_s: float) -> list[Job]:
    """The latest round of each of a model's slots in a span."""
    sql = f"""SELECT DISTINCT ON (slot) {_FIELDS} FROM jobs
        WHERE model = :model AND round IS NOT NULL
            AND slot BETWEEN to_timestamp(:first) AND to_timestamp(:last)
        ORDER BY slot, round DESC"""
    return _jobs(connection, sql, model=model, first=first_s, last=last_s)


def current(connection: Connection) -> dict[str, Job]:
    """Each model's latest unfinished job, unless a fit of a later time is already published."""
    sql = f"""SELECT DISTINCT ON (model) {_FIELDS} FROM jobs WHERE {_UNFINISHED}
        AND NOT EXISTS (SELECT FROM standing_fits WHERE model = jobs.model AND issued_at > slot)
        ORDER BY model, slot DESC, id"""
    return {job.model: job for job in _jobs(connection, sql)}


def heads(connection: Connection) -> dict[str, Job]:
    """Each model's earliest unfinished job."""
    sql = f"""SELECT DISTINCT ON (model) {_FIELDS} FROM jobs WHERE {_UNFINISHED}
        ORDER BY model, slot, id"""
    return {job.model: job for job in _jobs(connection, sql)}


def may_change(connection: Connection, model: str, at_s: float) -> bool:
    """Whether an unfinished job may yet give the model's newest fit at a time."""
    sql = f"""SELECT EXISTS (SELECT FROM jobs WHERE {_UNFINISHED} AND model = :model
        AND slot <= to_timestamp(:at) AND slot >= (
            SELECT coalesce(max(issued_at), '-infinity') FROM standing_fits
            WHERE model = :model AND issued_at <= to_timestamp(:at)))"""
    return bool(run(connection, sql, model=model, at=at_s).scalar_one())


@contextmanager
def model_lock(connection: Connection, model: str) -> Iterator[bool]:
    """Try for the sole right to run a model's jobs. It ends with the session, if that dies.

    The session is idle while a fit is made. The server ends it after as long as it allows an idle
    transaction, so a holder that hangs loses the lock, and with it the means to publish.
    """
    key = {"kind": Lock.MODEL.value, "model": model}
    with connection.begin():
        sql = """SELECT set_config('idle_session_timeout',
                current_setting('idle_in_transaction_session_timeout'), false)
            WHERE pg_try_advisory_lock(:kind, hashtext(:model))"""
        held = run(connection, sql, **key).first() is not None
    try:
        yield held
    except BaseException:
        connection.invalidate()  # closing the session frees the lock, whatever state it is in
        raise
    if held:
        with connection.begin():
            run(connection, "SELECT pg_advisory_unlock(:kind, hashtext(:model))", **key)
            run(connection, "RESET idle_session_timeout")


def start(connection: Connection, id: int) -> Job | None:
    """Mark a job as running, under its model's lock; None if it has finished meanwhile."""
    sql = f"""UPDATE jobs SET state = 'running', attempts = attempts + 1
        WHERE id = :id AND {_UNFINISHED} RETURNING {_FIELDS}"""
    return next(iter(_jobs(connection, sql, id=id)), None)


def finish(
    connection: Connection,
    id: int,
    fit_id: int | None = None,
    error: str | None = None,
    too_few_data: bool = False,
) -> Job:
    sql = f"""UPDATE jobs SET state = :state, fit_id = :fit, error = :error, too_few_data = :few,
        finished_at = now() WHERE id = :id RETURNING {_FIELDS}"""
    state = "failed" if fit_id is None else "succeeded"
    return _jobs(connection, sql, id=id, state=state, fit=fit_id, error=error, few=too_few_data)[0]


def count_outcomes(connection: Connection) -> dict[tuple[str, str], int]:
    """The number of jobs by model and `Job.outcome`."""
    sql = """SELECT model, CASE WHEN too_few_data THEN 'too_few_data' ELSE state END, count(*)
        FROM jobs GROUP BY 1, 2"""
    return {(model, outcome): count for model, outcome, count in run(connection, sql)}
