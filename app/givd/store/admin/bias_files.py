"""Published biases and broadcast group delays, by the file that they came in."""

from collections.abc import Sequence
from dataclasses import dataclass, fields
from typing import Any

from givd.gnss.published_biases import PublishedBias
from givd.store.database import Connection, run
from givd.store.tables.observations import driver

_NAMES = [field.name for field in fields(PublishedBias)]
_COLUMNS = ", ".join(_NAMES)
_FILE = "id, label, date_part('epoch', loaded_at), biases, start_s, end_s"
_SUBJECT = "station, satellite, first, second, is_assumed, is_broadcast"

_NEAR = f"""SELECT file_id, {_COLUMNS} FROM (
        SELECT DISTINCT ON ({_SUBJECT}) * FROM published_biases
        WHERE station = ANY(:owners) AND start_s <= :at AND end_s >= :since
        ORDER BY {_SUBJECT}, least(end_s, :at) DESC, start_s DESC, file_id DESC, place
    ) AS nearest ORDER BY file_id DESC, place"""


@dataclass(frozen=True)
class BiasFile:
    id: int
    label: str
    loaded_at_s: float
    biases: int
    start_s: float  # infinite where the file sets no limit
    end_s: float


def _files(connection: Connection, sql: str, **values: Any) -> list[BiasFile]:
    return [BiasFile(*row) for row in run(connection, sql, **values)]


def add(
    connection: Connection, label: str, sha256: str, biases: Sequence[PublishedBias]
) -> tuple[BiasFile, bool]:
    """The stored file with this digest, and whether it is new."""
    sql = f"""INSERT INTO bias_files (label, sha256, biases, start_s, end_s)
        VALUES (:label, :sha, :count, :start, :end) ON CONFLICT DO NOTHING RETURNING {_FILE}"""
    span = {"start": min(b.start_s for b in biases), "end": max(b.end_s for b in biases)}
    added = _files(connection, sql, label=label, sha=sha256, count=len(biases), **span)
    if not added:
        sql = f"SELECT {_FILE} FROM bias_files WHERE sha256 = :sha"
        return _files(connection, sql, sha=sha256)[0], False
    sql = f"COPY published_biases (file_id, place, {_COLUMNS}) FROM STDIN"
    with driver(connection).cursor() as cursor, cursor.copy(sql) as copy:
        for place, bias in enumerate(biases):
            copy.write_row((added[0].id, place, *(getattr(bias, name) for name in _NAMES)))
    return added[0], True


def remove(connection: Connection, id: int) -> BiasFile | None:
    sql = f"DELETE FROM bias_files WHERE id = :id RETURNING {_FILE}"
    return next(iter(_files(connection, sql, id=id)), None)


def page(connection: Connection, limit: int, offset: int) -> list[BiasFile]:
    """Newest first."""
    sql = f"SELECT {_FILE} FROM bias_files ORDER BY id DESC LIMIT :limit OFFSET :offset"
    return _files(connection, sql, limit=limit, offset=offset)


def existing_ids(connection: Connection, ids: Sequence[int]) -> set[int]:
    sql = "SELECT id FROM bias_files WHERE id = ANY(:ids)"
    return set(run(connection, sql, ids=list(ids)).scalars())


def near(
    connection: Connection, stations: Sequence[str], since_s: float, at_s: float
) -> tuple[list[PublishedBias], list[int]]:
    """Each bias's latest value valid at some time in [since, at], and the files they are from."""
    rows = run(connection, _NEAR, owners=["", *stations], since=since_s, at=at_s).all()
    return [PublishedBias(*row[1:]) for row in rows], sorted({row[0] for row in rows})
