"""What collectors last said of their sources."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import orjson

from givd.store.database import Connection, run

SourceState = Literal["ok", "waiting", "failing"]


@dataclass(frozen=True)
class Source:
    name: str
    address: str
    state: SourceState
    detail: str = ""
    newest_data_s: float | None = None
    reported_at_s: float = 0.0  # set by the server


def put(connection: Connection, sources: Sequence[Source]) -> None:
    sql = """INSERT INTO sources
        SELECT name, address, state, detail, to_timestamp(newest_data_s),
            to_timestamp(reported_at_s)
        FROM json_to_recordset(CAST(:sources AS json)) AS new (
            name text, address text, state text, detail text, newest_data_s float8,
            reported_at_s float8
        ) ORDER BY name
        ON CONFLICT (name) DO UPDATE SET address = excluded.address, state = excluded.state,
            detail = excluded.detail, newest_data_at = excluded.newest_data_at,
            reported_at = excluded.reported_at"""
    document = orjson.dumps(list(sources), option=orjson.OPT_SERIALIZE_NUMPY).decode()
    run(connection, sql, sources=document)


def forget(connection: Connection, before_s: float) -> None:
    sql = "DELETE FROM sources WHERE reported_at < to_timestamp(:before)"
    run(connection, sql, before=before_s)


def read(connection: Connection) -> list[Source]:
    sql = '''SELECT name, address, state, detail, date_part('epoch', newest_data_at),
        date_part('epoch', reported_at) FROM sources ORDER BY name COLLATE "C"'''
    return [Source(*row) for row in run(connection, sql)]
