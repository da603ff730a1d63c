"""Runs migrations on givd's connection or, from the `alembic` command, on the configured one."""

from alembic import context
from sqlalchemy import Connection

from givd.service.settings import Settings
from givd.store.database import Database
from givd.store.schema import lock_schema


def run(connection: Connection) -> None:
    lock_schema(connection)
    context.configure(connection=connection)
    context.run_migrations()


if "connection" in context.config.attributes:
    run(context.config.attributes["connection"])
else:
    settings = Settings.load()
    with (
        Database.open(settings.database_url, settings.data_dir) as database,
        database.transaction() as connection,
    ):
        run(connection)
