"""Brings a database to the newest Alembic revision."""

from functools import cache
from pathlib import Path

from alembic import command
from alembic.config import Config
from alembic.runtime.migration import MigrationContext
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
def _revisions() -> list[str]:
    """Newest first."""
    return [script.revision for script in ScriptDirectory.from_config(_config()).walk_revisions()]


def _revision(connection: Connection) -> str | None:
    return MigrationContext.configure(connection).get_current_revision()


def lock_schema(connection: Connection) -> None:
    run(connection, "SELECT pg_advisory_xact_lock(:kind, 0)", kind=Lock.SCHEMA.value)


def is_current(connection: Connection) -> bool:
    return run(connection, "SELECT to_regclass('alembic_version')").scalar() is not None and (
        run(connection, "SELECT version_num FROM alembic_version").scalar() == _revisions()[0]
    )


def migrate(database: Database) -> None:
    """Safe when several processes start at once: one migrates while the others wait."""
    try:
        with database.transaction() as connection:
            lock_schema(connection)
            if not is_current(connection):
                _upgrade(connection)
    except ProgrammingError as error:
        cause = str(error.orig).partition("\n")[0]
        raise SchemaError(
            f"the database cannot be migrated: {cause}. givd needs a database of its own."
        ) from error


def _upgrade(connection: Connection) -> None:
    if (found := _revision(connection)) not in (None, *_revisions()):
        raise SchemaError(
            f"the database has schema {found}, from a newer givd; this one knows up to "
            f"{_revisions()[0]}. Upgrade givd."
        )
    config = _config()
    config.attributes["connection"] = connection
    command.upgrade(config, "head")
