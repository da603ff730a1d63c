"""The queue of fits to make: scheduled slots and operators' refits."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any, Literal, NamedTuple

import psycopg

from givd.store.database import Connection, Database, Lock, run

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


def latest(connection: Connection, model: str, first_s: float, last_s: float) -> Job | None:
    """The last job of a model's last slot in a span, whether scheduled or asked for."""
    sql = f"""SELECT {_FIELDS} FROM jobs
        WHERE model = :model AND slot BETWEEN to_timestamp(:first) AND to_timestamp(:last)
        ORDER BY slot DESC, id DESC LIMIT 1"""
    return next(iter(_jobs(connection, sql, model=model, first=first_s, last=last_s)), None)


def untried_days(
    connection: Connection, model: str, interval_s: int, before_s: float, minutes: int
) -> list[int]:
    """The UTC days with rows whose slot lies before a time and was never queued.

    Only the last so many minutes that hold rows are searched.
    """
    sql = """SELECT DISTINCT CAST(ceil(date_part('epoch', due) / 86400) AS integer) - 1 FROM (
            SELECT DISTINCT to_timestamp(ceil(date_part('epoch', minute) / :step) * :step) FROM (
                SELECT minute FROM minute_counts WHERE minute < to_timestamp(:before) AND stored > 0
                ORDER BY minute DESC LIMIT :minutes
            ) AS recent
        ) AS slots (due)
        WHERE due < to_timestamp(:before)
            AND NOT EXISTS (SELECT FROM jobs WHERE model = :model AND slot = due)
            AND NOT EXISTS (SELECT FROM refit_steps WHERE model = :model AND slot = due)
        ORDER BY 1"""
    values = {"model": model, "step": interval_s, "before": before_s, "minutes": minutes}
    return list(run(connection, sql, **values).scalars())


class Presence:
    """Shows that a worker runs, by a shared lock that ends with its session."""

    def __init__(self, database: Database) -> None:
        self._database = database
        self._session: psycopg.Connection[Any] | None = None

    def renew(self) -> None:
        """After an outage, the next call takes the lock again."""
        try:
            if self._session:
                self._session.execute("SELECT")
            else:
                self._session = self._database.new_session(autocommit=True)
                self._session.execute("SELECT pg_advisory_lock_shared(%s, 0)", [Lock.WORKER.value])
        except psycopg.Error:
            self.close()

    def close(self) -> None:
        if self._session:
            self._session.close()
        self._session = None


def count_workers(connection: Connection) -> int:
    sql = """SELECT count(*) FROM pg_locks JOIN pg_database ON pg_database.oid = database
        WHERE locktype = 'advisory' AND classid = :kind AND objsubid = 2
            AND datname = current_database()"""
    return int(run(connection, sql, kind=Lock.WORKER.value).scalar_one())
