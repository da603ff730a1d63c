"""The audit log. Entries are never changed or removed."""

from dataclasses import dataclass
from typing import Any

import orjson

from givd.store.database import Connection, run


@dataclass(frozen=True)
class Entry:
    id: int
    time_s: float
    client: str
    action: str
    subject: str
    detail: dict[str, Any]


def add(
    connection: Connection, client: str, action: str, subject: str, detail: dict[str, Any]
) -> None:
    sql = """INSERT INTO audit_log (client, action, subject, detail)
        VALUES (:client, :action, :subject, CAST(:detail AS jsonb))"""
    document = orjson.dumps(detail, option=orjson.OPT_SERIALIZE_NUMPY).decode()
    run(connection, sql, client=client, action=action, subject=subject, detail=document)


def page(connection: Connection, action: str | None, limit: int, offset: int) -> list[Entry]:
    """Newest first."""
    sql = """SELECT id, date_part('epoch', time), client, action, subject, detail FROM audit_log
        WHERE action = coalesce(CAST(:action AS text), action)
        ORDER BY id DESC LIMIT :limit OFFSET :offset"""
    return [Entry(*row) for row in run(connection, sql, action=action, limit=limit, offset=offset)]
