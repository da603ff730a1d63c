"""Refits of a span: steps that wait outside the queue of jobs, and enter it one at a time."""

from collections.abc import Sequence
from dataclasses import dataclass

from givd.store.database import Connection, run
from givd.store.tables import jobs
from givd.store.tables.jobs import Slot


@dataclass(frozen=True)
class RefitSpan:
    id: int
    models: list[str]
    start_s: float
    end_s: float
    fits: int
    cancelled: int
    pending: int
    succeeded: int
    failed: int


def add(
    connection: Connection,
    models: Sequence[str],
    start_s: float,
    end_s: float,
    slots: Sequence[Slot],
) -> int:
    """`slots` are in the order in which to fit them."""
    sql = """INSERT INTO refit_spans (models, during, fits) VALUES (
        :models, tstzrange(to_timestamp(:start), to_timestamp(:end), '[]'), :fits) RETURNING id"""
    values = {"models": list(models), "start": start_s, "end": end_s, "fits": len(slots)}
    id: int = run(connection, sql, **values).scalar_one()
    sql = """INSERT INTO refit_steps SELECT :id, place, model, to_timestamp(at_s)
        FROM unnest(CAST(:models AS text[]), CAST(:times AS float8[]))
        WITH ORDINALITY AS step (model, at_s, place)"""
    run(connection, sql, id=id, models=[s.model for s in slots], times=[s.at_s for s in slots])
    return id


def page(connection: Connection, limit: int, offset: int, id: int | None = None) -> list[RefitSpan]:
    """Newest first."""
    sql = """SELECT id, models, date_part('epoch', lower(during)),
            date_part('epoch', upper(during)), fits, cancelled, counts.*
        FROM refit_spans AS span, LATERAL (
            SELECT count(*) FILTER (WHERE state IS NULL OR state IN ('queued', 'running')),
                count(*) FILTER (WHERE state = 'succeeded'),
                count(*) FILTER (WHERE state = 'failed')
            FROM refit_steps LEFT JOIN jobs ON jobs.id = job_id WHERE span_id = span.id
        ) AS counts
        WHERE id = coalesce(CAST(:id AS bigint), id) ORDER BY id DESC LIMIT :limit OFFSET :offset"""
    return [RefitSpan(*row) for row in run(connection, sql, id=id, limit=limit, offset=offset)]


def count_waiting(connection: Connection) -> int:
    sql = "SELECT count(*) FROM refit_steps WHERE job_id IS NULL"
    return int(run(connection, sql).scalar_one())


def lock(connection: Connection) -> None:
    """Until the commit, let no one else add, cancel or queue steps."""
    run(connection, "SELECT pg_advisory_xact_lock(hashtextextended('givd_refit_steps', 0))")


def cancel(connection: Connection, id: int) -> int:
    """Drop the steps that are not yet jobs, and count them."""
    sql = "DELETE FROM refit_steps WHERE span_id = :id AND job_id IS NULL"
    dropped = run(connection, sql, id=id).rowcount
    sql = "UPDATE refit_spans SET cancelled = cancelled + :dropped WHERE id = :id"
    run(connection, sql, id=id, dropped=dropped)
    return dropped


def queue_next(connection: Connection, models: Sequence[str]) -> bool:
    """Make the first waiting step a job, if none of the models has an unfinished one."""
    lock(connection)
    sql = """SELECT span_id, place, model, date_part('epoch', slot) FROM refit_steps
        WHERE job_id IS NULL AND model = ANY(:models) ORDER BY span_id, place LIMIT 1"""
    step = run(connection, sql, models=list(models)).first()
    if step is None or jobs.heads(connection).keys() & set(models):
        return False
    (job_id,) = jobs.enqueue(connection, [Slot(step[2], step[3])])
    sql = "UPDATE refit_steps SET job_id = :job WHERE span_id = :span AND place = :place"
    run(connection, sql, job=job_id, span=step[0], place=step[1])
    return True
