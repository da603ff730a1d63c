"""One real PostgreSQL per pytest process, and a fresh migrated database for each test."""

import itertools
import tempfile
from pathlib import Path

import psycopg
import pytest
from sqlalchemy import make_url

from givd.store.database import Database
from givd.store.embedded.server import embedded_server
from givd.store.schema import migrate


@pytest.fixture(scope="session")
def new_database():
    """A function that makes a database and returns its URL."""
    with (
        tempfile.TemporaryDirectory(prefix="givd-test-") as folder,
        embedded_server(Path(folder)) as server_url,
        psycopg.connect(server_url, autocommit=True) as admin,
    ):
        admin.execute("ALTER SYSTEM SET fsync = off")
        admin.execute("SELECT pg_reload_conf()")
        numbers = itertools.count()

        def create(name, template):
            admin.execute(f"CREATE DATABASE {name} TEMPLATE {template}")
            return make_url(server_url).set(database=name).render_as_string()

        with Database.open(create("migrated", "template0"), Path(folder)) as database:
            migrate(database)

        def new(migrated=True):
            return create(f"test_{next(numbers)}", "migrated" if migrated else "template0")

        yield new


@pytest.fixture
def database_url(new_database):
    return new_database()
