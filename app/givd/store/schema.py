"""Brings a database to the newest Alembic revision."""

from functools import cache
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.script import ScriptDirectory
from sqlalchemy.exc import ProgrammingError

from givd.store.database import Connection, Database, Lock, run
from givd.store.errors import SchemaError


def _config() -> Config:
    package = Path(__file__).resolve().parents[1]
    in_wheel, in_checkout = package / "migrations", package.parents[1] / "migrations"
    folder = in_wheel if in_wheel.is_dir() else in_checkout
    config = Config()
    config.set_main_option("script_location", str(folder).replace("%", "%%"))
    return config


@cache
def revisions() -> list[str]:
    """Newest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]


def revision(connection: Connection) -> str | None:
    # A query of the catalogue, unlike a cached name look-up, sees a table committed just now.
    sql = "SELECT 1 FROM pg_class WHERE relname = 'alembic_version' AND pg_table_is_visible(oid)"
    if not run(connection, sql).scalar():
        return None
    return run(connection, "SELECT version_num FROM alembic_version").scalar()


def lock_schema(connection: Connection) -> None:
    run(connection, "SELECT pg_advisory_xact_lock(:kind, 0)", kind=Lock.SCHEMA.value)


def is_current(connection: Connection) -> bool:
    return revision(connection) == revisions()[0]


def migrate(database: Database) -> None:
    """Safe when several processes start at once: one migrates while the others wait."""
    with database.transaction() as connection:
        lock_schema(connection)
        if not is_current(connection):
            upgrade(connection)


def check_known(found: str | None, what: str = "the database") -> None:
    if found not in (None, *revisions()):
        raise SchemaError(
            f"{what} has schema {found}, from a newer givd; this one knows up to "
            f"{revisions()[0]}. Upgrade givd."
        )


def upgrade(connection: Connection, to: str = "head") -> None:
    """Within the caller's transaction, so that a failure or a kill leaves the old schema."""
    lock_schema(connection)
    config = _config()
    config.attributes["connection"] = connection
    try:
        check_known(revision(connection))
        command.upgrade(config, to)
    except ProgrammingError as error:
        cause = str(error.orig).partition("\n")[0]
        raise SchemaError(
            f"the database cannot be migrated: {cause}. givd needs a database of its own."
        ) from error
