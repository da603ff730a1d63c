"""Records what the operator does, in the transaction that does it."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, Literal, Protocol

from givd.service.logs import fields
from givd.store.admin import audit
from givd.store.admin.audit import Entry
from givd.store.database import Connection, Database

__all__ = ["LOCAL", "Action", "Entry", "Record", "audited", "entries"]

logger = logging.getLogger(__name__)

LOCAL = "local"  # the client of an action that came from a command, not through the API
Action = Literal[
    "station.register",
    "station.update",
    "station.disable",
    "station.enable",
    "station.rotate",
    "station.delete",
    "rows.delete",
    "region.change",
    "fit.withdraw",
    "fit.reinstate",
    "exclusion.add",
    "exclusion.remove",
    "refit.request",
    "span.request",
    "span.cancel",
    "biases.add",
    "biases.remove",
]


class Record(Protocol):
    def __call__(self, action: Action, subject: str | int, /, **detail: Any) -> None: ...


@contextmanager
def audited(database: Database, client: str) -> Iterator[tuple[Connection, Record]]:
    """A transaction, and a way to record its actions. They are logged too, once committed."""
    done: list[tuple[str, str]] = []
    with database.transaction() as connection:

        def record(action: Action, subject: str | int, /, **detail: Any) -> None:
            audit.add(connection, client, action, str(subject), detail)
            done.append((action, str(subject)))

        yield connection, record
    for action, subject in done:
        named = fields(action=action, subject=subject, client=client)
        logger.info("%s %s, by %s", action, subject, client, extra=named)


def entries(
    database: Database, action: Action | None = None, limit: int = 100, offset: int = 0
) -> list[Entry]:
    """Newest first."""
    with database.transaction() as connection:
        return audit.page(connection, action, limit, offset)
