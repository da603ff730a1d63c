"""The connection pools, with outages turned into one error."""

import logging
import re
import threading
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from enum import IntEnum
from pathlib import Path
from typing import Any, Self
from urllib.parse import unquote

import psycopg
from psycopg.conninfo import make_conninfo
from psycopg.errors import IdleInTransactionSessionTimeout, ReadOnlySqlTransaction
from sqlalchemy import Connection, CursorResult, create_engine, exc, make_url, text

from givd.errors import InputError
from givd.store.embedded.server import embedded_server
from givd.store.errors import DatabaseUnavailable

__all__ = ["Connection", "Database", "Lock", "connection_parameters", "run"]

logger = logging.getLogger(__name__)

HUNG_AFTER_S = 300
REPLICA_LAG_S = 30
REPLICA_RETRY_S = 5.0
_PROBE_WAIT_S = 0.5

_OUTAGES = (
    exc.OperationalError,
    exc.InterfaceError,
    exc.TimeoutError,
    psycopg.OperationalError,
    IdleInTransactionSessionTimeout,
    ReadOnlySqlTransaction,
)
# A machine that stops answering is given up in about 20 s, whether or not data are in flight.
_DEFAULTS = {
    "application_name": "givd",
    "connect_timeout": "5",
    "keepalives_idle": "10",
    "keepalives_interval": "3",
    "keepalives_count": "3",
    "tcp_user_timeout": "20000",
}
# The server does the same for us, so that a lost or frozen process cannot keep its locks.
_SESSION = """SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 3;
    SET tcp_keepalives_count = 3; SET tcp_user_timeout = 60000;
    SET idle_in_transaction_session_timeout = '{hung_after_s:d}s';
    SELECT set_config('synchronous_commit', 'on', false)
    WHERE current_setting('synchronous_commit') = 'off'"""
# An idle primary sends no transactions, so having replayed all that it streams also counts.
_IS_FRESH = """SELECT NOT pg_is_in_recovery()
    OR pg_last_xact_replay_timestamp() > now() - make_interval(secs => :lag)
    OR (pg_last_wal_replay_lsn() >= pg_last_wal_receive_lsn()
        AND EXISTS (SELECT FROM pg_stat_wal_receiver))"""
_URL = re.compile(r"(postgres(?:ql)?(?:\+\w+)?://(?:[^@]*@)?)([^@/?]*)([/?][^@]*)?")
_HOST = re.compile(r"(?:\[([^\]]+)\]|([^:]+))(?::(\d+))?")


class Lock(IntEnum):
    """The first key of each kind of advisory lock."""

    SCHEMA = 0x67697601
    PARTITIONS = 0x67697602
    MODEL = 0x67697603
    WORKER = 0x67697610


def run(connection: Connection, sql: str, **values: Any) -> "CursorResult[*tuple[Any, ...]]":
    return connection.execute(text(sql), values)


def connection_parameters(url: str, variable: str = "GIVD_DATABASE_URL") -> dict[str, str]:
    """libpq's keywords for a URL of one host or several. No error repeats any part of it."""
    try:
        return _DEFAULTS | _parse(url.strip())
    except (exc.ArgumentError, ValueError, psycopg.ProgrammingError):
        raise InputError(
            "must look like postgresql://user:password@host:port,host:port/name, "
            "with libpq's options only, and any other @ written as %40",
            variable,
        ) from None


def _parse(url: str) -> dict[str, str]:
    if not (parts := _URL.fullmatch(url)):
        raise ValueError
    # SQLAlchemy knows nothing of libpq's list of hosts, and libpq nothing of "+" for a space.
    rest = make_url(parts[1] + (parts[3] or ""))
    hosts = [_host_and_port(host) for host in parts[2].split(",") if host]
    found = {"user": rest.username, "password": rest.password, "dbname": rest.database}
    found |= dict(zip(("host", "port"), map(",".join, zip(*hosts))))
    found |= {name: ",".join(values) for name, values in rest.normalized_query.items()}
    parameters = {name: value for name, value in found.items() if value}
    make_conninfo("", **parameters)  # refuses an unknown option
    return parameters


def _host_and_port(address: str) -> tuple[str, str]:
    if not (parts := _HOST.fullmatch(address)):
        raise ValueError
    # A socket's folder is written with %2F for each slash, and an IPv6 zone after %25.
    return unquote(parts[1] or parts[2], errors="strict"), parts[3] or ""


class Database:
    """The primary: whichever of the URL's hosts takes writes."""

    _variable, _session_kind = "GIVD_DATABASE_URL", "read-write"

    def __init__(self, url: str, hung_after_s: int = HUNG_AFTER_S) -> None:
        self.url = url
        self.parameters = {"target_session_attrs": self._session_kind}
        self.parameters |= connection_parameters(url, self._variable)
        self.replica: Replica | None = None
        self._hung_after_s = hung_after_s
        self._unreachable, self._probe = False, threading.Lock()
        self._engine = create_engine(
            "postgresql+psycopg://",
            creator=self.new_session,
            hide_parameters=True,
            pool_pre_ping=True,
            pool_size=5,
            max_overflow=10,
            pool_timeout=10,
        )

    @classmethod
    @contextmanager
    def open(
        cls,
        url: str | None,
        data_dir: Path,
        replica_url: str | None = None,
        hung_after_s: int = HUNG_AFTER_S,
    ) -> Iterator[Self]:
        """The database at `url` or, with none, the embedded one under `data_dir`."""
        with ExitStack() as stack:
            database = cls(url or stack.enter_context(embedded_server(data_dir)), hung_after_s)
            stack.callback(database._engine.dispose)
            if replica_url:
                database.replica = Replica(replica_url, database)
                stack.callback(database.replica._engine.dispose)
            yield database

    @property
    def lagging(self) -> "Database":
        """For reads that may be a little behind: the replica, if there is one."""
        return self.replica or self

    def new_session(self, autocommit: bool = False) -> psycopg.Connection[Any]:
        """A session outside the pool, as LISTEN needs. Raises the driver's own errors."""
        session = psycopg.connect(make_conninfo("", **self.parameters), autocommit=True)
        try:
            session.execute(_SESSION.format(hung_after_s=self._hung_after_s))
        except BaseException:
            session.close()
            raise
        session.autocommit = autocommit
        return session

    @contextmanager
    def connection(self) -> Iterator[Connection]:
        """One session, for a caller that begins its own transactions."""
        with self._outages(), self._connect() as connection:
            yield connection

    @contextmanager
    def transaction(self) -> Iterator[Connection]:
        with self.connection() as connection, connection.begin():
            yield connection

    def _connect(self) -> Connection:
        """In an outage one thread at a time waits out the time-out, and the rest are refused."""
        with ExitStack() as stack:
            if self._unreachable:
                if not self._probe.acquire(timeout=_PROBE_WAIT_S):
                    raise DatabaseUnavailable("the database is unavailable: it does not answer")
                stack.callback(self._probe.release)
            try:
                connection = self._engine.connect()
            except exc.OperationalError:
                self._unreachable = True
                raise
            self._unreachable = False
            return connection

    @contextmanager
    def _outages(self) -> Iterator[None]:
        try:
            yield
        except (exc.SQLAlchemyError, psycopg.Error) as error:
            cause = getattr(error, "orig", error)
            if not (isinstance(error, _OUTAGES) or isinstance(cause, _OUTAGES)):
                raise
            if isinstance(cause, ReadOnlySqlTransaction):
                self._engine.dispose()  # the pooled sessions are on a demoted server
            line = str(cause).partition("\n")[0]
            raise DatabaseUnavailable(f"the database is unavailable: {line}") from error


class Replica(Database):
    """Reads from a standby while it answers and keeps up, and otherwise from the primary."""

    _variable, _session_kind = "GIVD_REPLICA_URL", "any"

    def __init__(self, url: str, primary: Database) -> None:
        super().__init__(url, primary._hung_after_s)
        self._primary = primary
        self._retry_at_s: float | None = None  # None while in use

    def is_usable(self) -> bool:
        if connection := self._fresh_connection():
            connection.close()
        return connection is not None

    def _connect(self) -> Connection:
        return self._fresh_connection() or self._primary._connect()

    def _fresh_connection(self) -> Connection | None:
        if self._retry_at_s is not None and time.monotonic() < self._retry_at_s:
            return None
        try:
            with self._outages(), ExitStack() as unless_fresh:
                connection = unless_fresh.enter_context(super()._connect())
                with connection.begin():
                    if not run(connection, _IS_FRESH, lag=REPLICA_LAG_S).scalar():
                        raise DatabaseUnavailable(f"it is over {REPLICA_LAG_S} s behind")
                unless_fresh.pop_all()
        except DatabaseUnavailable as error:
            if self._retry_at_s is None:
                logger.warning("reading from the primary in place of the replica: %s", error)
            self._retry_at_s = time.monotonic() + REPLICA_RETRY_S
            return None
        self._retry_at_s = None
        return connection
