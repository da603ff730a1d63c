"""The observations' partitions, one for each UTC day. Days are counted from 1970.

A push holds its days with a shared lock; a day is dropped only under the exclusive one.
"""

from collections.abc import Collection
from datetime import date

from psycopg.errors import LockNotAvailable
from sqlalchemy.exc import OperationalError

from givd.gnss.timescales import DAY_S, format_time, to_datetime
from givd.store.database import Connection, Lock, run

_PREFIX = "observations_"
_EPOCH = date(1970, 1, 1)
DROP_WAIT_MS = 500  # every query of the observations queues behind a drop that waits


def _name(day: int) -> str:
    return f"{_PREFIX}{to_datetime(day * DAY_S):%Y%m%d}"


def days(connection: Connection) -> list[int]:
    sql = """SELECT relname FROM pg_inherits JOIN pg_class ON oid = inhrelid
        WHERE inhparent = to_regclass('observations') ORDER BY 1"""
    names = run(connection, sql).scalars()
    return [(date.fromisoformat(name.removeprefix(_PREFIX)) - _EPOCH).days for name in names]


def missing(connection: Connection, days: Collection[int]) -> list[int]:
    # A query of the catalogue, unlike a cached name look-up, sees a table committed just now.
    sql = """SELECT relname FROM pg_class
        WHERE relname = ANY(CAST(:names AS name[])) AND pg_table_is_visible(oid)"""
    found = set(run(connection, sql, names=list(map(_name, days))).scalars())
    return [day for day in days if _name(day) not in found]


def create(connection: Connection, day: int) -> None:
    """Unless another process just has."""
    run(connection, "SELECT pg_advisory_xact_lock(:kind, 0)", kind=Lock.PARTITIONS.value)
    if missing(connection, [day]):
        # Attaching, unlike CREATE ... PARTITION OF, blocks neither readers nor writers.
        name, start, end = _name(day), format_time(day * DAY_S), format_time((day + 1) * DAY_S)
        connection.exec_driver_sql(
            f"CREATE TABLE {name} (LIKE observations INCLUDING ALL); ALTER TABLE observations "
            f"ATTACH PARTITION {name} FOR VALUES FROM ('{start}') TO ('{end}')"
        )


def hold(connection: Connection, days: Collection[int]) -> bool:
    """Keep days from being dropped until the transaction ends. False if one is already gone."""
    sql = """SELECT pg_advisory_xact_lock_shared(:kind, day)
        FROM unnest(CAST(:days AS integer[])) AS day"""
    run(connection, sql, kind=Lock.PARTITIONS.value, days=list(days))
    return not missing(connection, days)


def close(connection: Connection, day: int) -> bool:
    """Keep pushes out of a day until the transaction ends. False if it is in use, or gone."""
    sql = "SELECT pg_try_advisory_xact_lock(:kind, :day)"
    locked = run(connection, sql, kind=Lock.PARTITIONS.value, day=day).scalar_one()
    return locked and not missing(connection, [day])


def drop(connection: Connection, day: int) -> bool:
    """Drop a closed day and its counts. False if a long query, such as a backup, is in the way."""
    try:
        with connection.begin_nested():
            run(connection, f"SET LOCAL lock_timeout = {DROP_WAIT_MS}")
            run(connection, f"DROP TABLE {_name(day)}")
            for table, time in (("minute_counts", "minute"), ("rolled_hours", "hour")):
                span = f"{time} >= to_timestamp(:start) AND {time} < to_timestamp(:end)"
                sql = f"DELETE FROM {table} WHERE {span}"
                run(connection, sql, start=day * DAY_S, end=(day + 1) * DAY_S)
    except OperationalError as error:
        if isinstance(error.orig, LockNotAvailable):
            return False
        raise
    return True
