"""Published fits. A row is never changed: a refit adds a revision, and a withdrawal a note."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import orjson

from givd.store.database import Connection, run

CHANNEL = "givd_fits"  # notified, with the model's name, when the fits in force may have changed

_FIELDS = """id, model, date_part('epoch', issued_at), revision, date_part('epoch', valid_until),
    date_part('epoch', published_at), duration_s, summary,
    date_part('epoch', withdrawn_at), reason"""
_WITH_WITHDRAWALS = "fits LEFT JOIN withdrawals ON fit_id = id"
_NEWEST = "ORDER BY issued_at DESC, revision DESC"

# A model's last standing fit before the cut stays, expired or not: later fits may build on it.
# So does a withdrawn one, or its alerts would count again.
_DROP_FITS = """
    DELETE FROM fits WHERE id IN (
        SELECT id FROM fits AS old
        WHERE id NOT IN (SELECT fit_id FROM withdrawals)
            AND valid_until < to_timestamp(:before) AND EXISTS (
            SELECT FROM standing_fits
            WHERE model = old.model AND issued_at > old.issued_at
                AND issued_at < to_timestamp(:before)
        )
        ORDER BY issued_at, revision LIMIT :limit FOR UPDATE SKIP LOCKED
    )"""


@dataclass(frozen=True)
class FitSummary:
    id: int
    model: str
    issued_at_s: float
    revision: int
    valid_until_s: float
    published_at_s: float
    duration_s: float
    summary: dict[str, Any]
    withdrawn_at_s: float | None = None
    withdrawal_reason: str | None = None


def lock_publication(connection: Connection) -> None:
    """Until the commit, let no one else publish, withdraw or exclude."""
    run(connection, "SELECT pg_advisory_xact_lock(hashtextextended(:name, 0))", name=CHANNEL)


def _notify(connection: Connection, model: str) -> None:
    run(connection, "SELECT pg_notify(:channel, :model)", channel=CHANNEL, model=model)


def add(
    connection: Connection,
    model: str,
    issued_at_s: float,
    valid_until_s: float,
    duration_s: float,
    summary: dict[str, Any],
    state: bytes,
) -> int:
    """Store a slot's next revision, and return its id. The caller holds the model's lock."""
    _notify(connection, model)
    sql = """INSERT INTO fits (model, issued_at, revision, valid_until, duration_s, summary, state)
        SELECT :model, to_timestamp(:issued), coalesce(max(revision), 0) + 1, to_timestamp(:until),
            :duration, CAST(:summary AS jsonb), :state
        FROM fits WHERE model = :model AND issued_at = to_timestamp(:issued) RETURNING id"""
    return run(
        connection,
        sql,
        model=model,
        issued=issued_at_s,
        until=valid_until_s,
        duration=duration_s,
        summary=orjson.dumps(summary, option=orjson.OPT_SERIALIZE_NUMPY).decode(),
        state=state,
    ).scalar_one()


def withdraw(connection: Connection, fit: FitSummary, reason: str) -> None:
    run(connection, "INSERT INTO withdrawals VALUES (:id, now(), :why)", id=fit.id, why=reason)
    # The next roll-up takes the day's biases from a fit that stands.
    run(connection, "DELETE FROM daily_biases WHERE fit_id = :id", id=fit.id)
    _notify(connection, fit.model)


def reinstate(connection: Connection, fit: FitSummary) -> None:
    run(connection, "DELETE FROM withdrawals WHERE fit_id = :id", id=fit.id)
    _notify(connection, fit.model)


def withdrawn_ids(connection: Connection, models: Sequence[str]) -> set[int]:
    sql = "SELECT id FROM withdrawals JOIN fits ON id = fit_id WHERE model = ANY(:models)"
    return set(run(connection, sql, models=list(models)).scalars())


def newest_id(connection: Connection, model: str, at_s: float) -> int | None:
    """The last fit issued at or before a time and not withdrawn, expired or not."""
    sql = f"""SELECT id FROM standing_fits
        WHERE model = :model AND issued_at <= to_timestamp(:at) {_NEWEST} LIMIT 1"""
    return run(connection, sql, model=model, at=at_s).scalar()


def ids_in_force(connection: Connection, model: str, times_s: list[float]) -> list[int]:
    """For each time, the fit of `newest_id` if it is still valid, and otherwise 0."""
    sql = f"""SELECT CASE WHEN valid_until > to_timestamp(time_s) THEN id ELSE 0 END
        FROM unnest(CAST(:times AS float8[])) WITH ORDINALITY AS asked (time_s, place)
        LEFT JOIN LATERAL (
            SELECT id, valid_until FROM standing_fits
            WHERE model = :model AND issued_at <= to_timestamp(time_s) {_NEWEST} LIMIT 1
        ) AS newest ON true ORDER BY place"""
    return list(run(connection, sql, model=model, times=times_s).scalars())


def summary_parts(
    connection: Connection, model: str, key: str, after_s: float, before_s: float
) -> list[tuple[int, float, Any]]:
    """Oldest first, the id, time and `summary[key]` of each slot's fit between two times."""
    sql = """SELECT DISTINCT ON (fit.issued_at) id, date_part('epoch', fit.issued_at),
            summary -> :key
        FROM standing_fits AS fit JOIN fits USING (id)
        WHERE fit.model = :model AND summary -> :key IS NOT NULL
            AND fit.issued_at > to_timestamp(:after) AND fit.issued_at < to_timestamp(:before)
        ORDER BY fit.issued_at, fit.revision DESC"""
    rows = run(connection, sql, model=model, key=key, after=after_s, before=before_s)
    return [(row[0], row[1], row[2]) for row in rows]


def replaced_ids(connection: Connection, ids: Sequence[int]) -> set[int]:
    """Those of some fits that are withdrawn, or have a later revision that is not."""
    sql = """SELECT id FROM fits WHERE id = ANY(:ids) AND id IS DISTINCT FROM (
        SELECT max(id) FROM standing_fits WHERE model = fits.model AND issued_at = fits.issued_at
    )"""
    return set(run(connection, sql, ids=list(ids)).scalars())


def applied_id(
    connection: Connection, user_id: int, models: Sequence[str], issued_at_s: float
) -> int | None:
    """The fit of a time that stood when another was published, of the last model that had one."""
    sql = f"""SELECT id FROM {_WITH_WITHDRAWALS}
        WHERE model = ANY(:models) AND issued_at = to_timestamp(:issued) AND id < :user
            AND coalesce(withdrawn_at > (SELECT published_at FROM fits WHERE id = :user), true)
        ORDER BY array_position(:models, model) DESC, revision DESC LIMIT 1"""
    return run(connection, sql, models=list(models), issued=issued_at_s, user=user_id).scalar()


def sampled_ids(connection: Connection, model: str, step_s: int, limit: int) -> list[int]:
    """Newest first, the last standing fit in each step of time that has one."""
    sql = """SELECT DISTINCT ON (1) ceil(date_part('epoch', issued_at) / :step), id
        FROM standing_fits WHERE model = :model
        ORDER BY 1 DESC, issued_at DESC, revision DESC LIMIT :limit"""
    return [row[1] for row in run(connection, sql, model=model, step=step_s, limit=limit)]


def states(connection: Connection, ids: Sequence[int]) -> list[tuple[int, int, bytes]]:
    """Each fit's id, revision and encoded state."""
    sql = "SELECT id, revision, state FROM fits WHERE id = ANY(:ids)"
    return [(row[0], row[1], row[2]) for row in run(connection, sql, ids=list(ids))]


def by_id(connection: Connection, id: int) -> FitSummary | None:
    row = run(
        connection, f"SELECT {_FIELDS} FROM {_WITH_WITHDRAWALS} WHERE id = :id", id=id
    ).first()
    return FitSummary(*row) if row else None


def page(connection: Connection, model: str | None, limit: int, offset: int) -> list[FitSummary]:
    """Newest first, withdrawn ones too."""
    where = "" if model is None else "WHERE model = :model"
    sql = f"""SELECT {_FIELDS} FROM {_WITH_WITHDRAWALS} {where}
        {_NEWEST}, id DESC LIMIT :limit OFFSET :offset"""
    rows = run(connection, sql, model=model, limit=limit, offset=offset)
    return [FitSummary(*row) for row in rows]


def oldest_awaited_s(connection: Connection) -> float:
    """The earliest slot of any unfinished job; infinity if there is none."""
    sql = """SELECT date_part('epoch', coalesce(min(slot), 'infinity')) FROM (
            SELECT slot FROM jobs WHERE state IN ('queued', 'running')
            UNION ALL SELECT slot FROM refit_steps WHERE job_id IS NULL
        ) AS awaited"""
    return run(connection, sql).scalar_one()


def drop_fits(connection: Connection, before_s: float, limit: int) -> int:
    """Delete up to `limit` fits that no answer or fit from `before_s` on can use."""
    return run(connection, _DROP_FITS, before=before_s, limit=limit).rowcount
