"""Copies every table out of one snapshot, and back in within one transaction."""

from collections.abc import Callable
from dataclasses import dataclass
from graphlib import TopologicalSorter
from typing import IO

import psycopg
from psycopg.sql import SQL, Composed, Identifier, Literal

from givd.errors import GivdError, InputError
from givd.store import schema
from givd.store.database import Connection, run
from givd.store.tables import partitions
from givd.store.tables.observations import driver

_BLOCK_BYTES = 2**20
_WRITTEN_AT_START = {"region", "sources"}  # a database with only these counts as empty
_OURS = "relnamespace = CAST(quote_ident(current_schema()) AS regnamespace)"
_TABLES = f"""
    SELECT relname, ARRAY(
        SELECT CAST(attname AS text) FROM pg_attribute
        WHERE attrelid = pg_class.oid AND attnum > 0 AND NOT attisdropped AND attgenerated = ''
        ORDER BY attnum
    ), ARRAY(
        SELECT CAST(parent.relname AS text)
        FROM pg_constraint JOIN pg_class AS parent ON parent.oid = confrelid
        WHERE conrelid = pg_class.oid AND conrelid <> confrelid
    )
    FROM pg_class
    WHERE {_OURS} AND relkind IN ('r', 'p') AND NOT relispartition
        AND relname <> 'alembic_version' ORDER BY 1"""
_SEQUENCES = f"SELECT relname FROM pg_class WHERE {_OURS} AND relkind = 'S'"


@dataclass(frozen=True)
class Contents:
    revision: str
    rows: dict[str, int]  # by table
    days: list[int]  # of the partitions
    next_ids: dict[str, int]  # by sequence


def _tables(connection: Connection) -> dict[str, list[str]]:
    """Each table's columns. A table comes after those that it refers to."""
    found = run(connection, _TABLES).all()
    columns = {name: names for name, names, _ in found}
    order = TopologicalSorter({name: parents for name, _, parents in found}).static_order()
    return {name: columns[name] for name in order if name in columns}


def _statement(template: str, table: str, columns: list[str]) -> Composed:
    names = SQL(", ").join(map(Identifier, columns))
    return SQL(template).format(table=Identifier(table), columns=names)


def dump(connection: Connection, member: Callable[[str], IO[bytes]]) -> Contents:
    """Write each table to `member(table)` in COPY's binary format. Blocks no push and no fit."""
    with connection.begin():
        schema.lock_schema(connection)  # waits out a migration
        if schema.revision(connection) is None:
            raise GivdError(
                "the database holds no givd data. Check GIVD_DATABASE_URL or GIVD_DATA_DIR."
            )
    with connection.begin():
        run(connection, "SET TRANSACTION ISOLATION LEVEL REPEATABLE READ, READ ONLY")
        # Before the first query takes the snapshot, so that no partition in it can be dropped.
        run(connection, "LOCK observations IN ACCESS SHARE MODE")
        schema.check_known(revision := schema.revision(connection))
        rows = {}
        for table, columns in _tables(connection).items():
            with member(table) as file:
                rows[table] = _copy_out(connection, table, columns, file)
        sequences = run(connection, _SEQUENCES).scalars().all()
        next_ids = {name: _next_id(connection, name) for name in sequences}
        return Contents(str(revision), rows, partitions.days(connection), next_ids)


def _next_id(connection: Connection, sequence: str) -> int:
    sql = SQL("SELECT last_value + CAST(is_called AS integer) FROM {}").format(Identifier(sequence))
    return driver(connection).execute(sql).fetchall()[0][0]


def _copy_out(connection: Connection, table: str, columns: list[str], file: IO[bytes]) -> int:
    sql = "COPY (SELECT {columns} FROM {table}) TO STDOUT (FORMAT binary)"
    block = bytearray()
    with driver(connection).cursor() as cursor:
        with cursor.copy(_statement(sql, table, columns)) as copy:
            for row in copy:
                block += row
                if len(block) >= _BLOCK_BYTES:
                    file.write(block)
                    block.clear()
        file.write(block)
        return cursor.rowcount


def load(connection: Connection, contents: Contents, member: Callable[[str], IO[bytes]]) -> None:
    """Fill an empty database at the dump's revision, and then migrate it. All or nothing."""
    with connection.begin():
        schema.lock_schema(connection)
        _require_empty(connection, contents.revision)
        schema.upgrade(connection, contents.revision)
        tables = _tables(connection)
        for table in _WRITTEN_AT_START & tables.keys():
            driver(connection).execute(_statement("DELETE FROM {table}", table, []))
        if differing := sorted(tables.keys() ^ contents.rows.keys()):
            raise InputError(
                f"only one of the backup and givd's schema has {', '.join(differing)}."
            )
        for day in contents.days:
            partitions.create(connection, day)
        for table, columns in tables.items():
            with member(table) as file:
                if _copy_in(connection, table, columns, file) != contents.rows[table]:
                    raise InputError(f"the backup lacks rows of {table}.")
        for sequence in run(connection, _SEQUENCES).scalars().all():
            # Unlike setval, this is undone with the transaction.
            sql = SQL("ALTER SEQUENCE {} RESTART {}")
            next_id = Literal(contents.next_ids.get(sequence, 1))
            driver(connection).execute(sql.format(Identifier(sequence), next_id))
        schema.upgrade(connection)
        for table in tables.keys() & _tables(connection).keys():
            driver(connection).execute(_statement("ANALYZE {table}", table, []))


def _require_empty(connection: Connection, revision: str) -> None:
    schema.check_known(found := schema.revision(connection))
    for table in _tables(connection):
        if table in _WRITTEN_AT_START:
            continue
        # Checked before locking too, so that a refusal never holds up a running server.
        probe = _statement("SELECT FROM {table} LIMIT 1", table, [])
        lock = _statement("LOCK {table} IN EXCLUSIVE MODE", table, [])
        for sql in (probe, lock, probe):
            if driver(connection).execute(sql).rowcount > 0:
                raise GivdError(
                    f"the database already holds data, in {table}. Restore into a new one."
                )
    if found and schema.revisions().index(found) < schema.revisions().index(revision):
        raise GivdError(
            f"the database has schema {found}, and the backup the older {revision}. "
            "Restore into a new database, before givd first starts on it."
        )


def _copy_in(connection: Connection, table: str, columns: list[str], file: IO[bytes]) -> int:
    sql = _statement("COPY {table} ({columns}) FROM STDIN (FORMAT binary)", table, columns)
    try:
        with driver(connection).cursor() as cursor:
            with cursor.copy(sql) as copy:
                while block := file.read(_BLOCK_BYTES):
                    copy.write(block)
            return cursor.rowcount
    except (psycopg.DataError, psycopg.IntegrityError) as error:
        cause = error.diag.message_primary
        raise InputError(f"the backup's rows of {table} do not fit: {cause}.") from error
