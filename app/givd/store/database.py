"""The connection pool, with outages turned into one error."""

from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from enum import IntEnum
from pathlib import Path
from typing import Any, Self

import psycopg
from sqlalchemy import URL, Connection, CursorResult, create_engine, exc, make_url, text

from givd.errors import InputError
from givd.store.embedded import embedded_server
from givd.store.errors import DatabaseUnavailable

__all__ = ["Connection", "Database", "Lock", "run"]

_OUTAGES = (exc.OperationalError, exc.InterfaceError, exc.TimeoutError, psycopg.OperationalError)


class Lock(IntEnum):
    """The first key of each kind of advisory lock."""

    SCHEMA = 0x67697601
    PARTITIONS = 0x67697602
    MODEL = 0x67697603


def run(connection: Connection, sql: str, **values: Any) -> "CursorResult[*tuple[Any, ...]]":
    return connection.execute(text(sql), values)


def _engine_url(url: str) -> URL:
    try:
        parsed = make_url(url)
    except (exc.ArgumentError, ValueError):
        parsed = None
    if parsed is None or parsed.get_backend_name() not in ("postgresql", "postgres"):
        raise InputError("must look like postgresql://user:password@host/name", "GIVD_DATABASE_URL")
    query = {"connect_timeout": "5", "application_name": "givd", **parsed.query}
    return parsed.set(drivername="postgresql+psycopg", query=query)


class Database:
    def __init__(self, url: str) -> None:
        self.url = url
        self._engine = create_engine(
            _engine_url(url), pool_pre_ping=True, pool_size=5, max_overflow=10, pool_timeout=10
        )

    @classmethod
    @contextmanager
    def open(cls, url: str | None, data_dir: Path) -> Iterator[Self]:
        """The database at `url` or, with none, the embedded one under `data_dir`."""
        with ExitStack() as stack:
            database = cls(url or stack.enter_context(embedded_server(data_dir)))
            stack.callback(database._engine.dispose)
            yield database

    @contextmanager
    def connection(self) -> Iterator[Connection]:
        """One session, for a caller that begins its own transactions."""
        try:
            with self._engine.connect() as connection:
                yield connection
        except _OUTAGES as error:
            cause = str(getattr(error, "orig", error)).partition("\n")[0]
            raise DatabaseUnavailable(f"the database is unavailable: {cause}") from error

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        with self.connection() as connection, connection.begin():
            yield connection
