"""Published fits. A row is never changed: a refit adds a revision."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import orjson

from givd.store.database import Connection, run

_FIELDS = """id, model, date_part('epoch', issued_at), revision, date_part('epoch', valid_until),
    date_part('epoch', published_at), duration_s, summary"""
_NEWEST = "ORDER BY issued_at DESC, revision DESC"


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


def newest_id(connection: Connection, model: str, at_s: float) -> int | None:
    """The last fit issued at or before a time, expired or not."""
    sql = f"""SELECT id FROM fits WHERE model = :model AND issued_at <= to_timestamp(:at)
        {_NEWEST} LIMIT 1"""
    return run(connection, sql, model=model, at=at_s).scalar()


def ids_in_force(connection: Connection, model: str, times_s: list[float]) -> list[int]:
    """For each time, the last fit issued by then if it is still valid, and otherwise 0."""
    sql = f"""SELECT CASE WHEN valid_until > to_timestamp(time_s) THEN id ELSE 0 END
        FROM unnest(CAST(:times AS float8[])) WITH ORDINALITY AS asked (time_s, place)
        LEFT JOIN LATERAL (
            SELECT id, valid_until FROM fits
            WHERE model = :model AND issued_at <= to_timestamp(time_s) {_NEWEST} LIMIT 1
        ) AS newest ON true ORDER BY place"""
    return list(run(connection, sql, model=model, times=times_s).scalars())


def states(connection: Connection, ids: Sequence[int]) -> list[tuple[int, int, bytes]]:
    """Each fit's id, revision and encoded state."""
    sql = "SELECT id, revision, state FROM fits WHERE id = ANY(:ids)"
    return [(row[0], row[1], row[2]) for row in run(connection, sql, ids=list(ids))]


def page(connection: Connection, model: str | None, limit: int, offset: int) -> list[FitSummary]:
    """Newest first."""
    where = "" if model is None else "WHERE model = :model"
    sql = f"SELECT {_FIELDS} FROM fits {where} {_NEWEST}, id DESC LIMIT :limit OFFSET :offset"
    rows = run(connection, sql, model=model, limit=limit, offset=offset)
    return [FitSummary(*row) for row in rows]
