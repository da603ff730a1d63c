import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from urllib.parse import quote

import pytest
from psycopg.conninfo import conninfo_to_dict
from sqlalchemy.exc import DBAPIError

from givd.errors import InputError
from givd.store import schema
from givd.store.database import Database, connection_parameters, run
from givd.store.errors import DatabaseUnavailable, SchemaError
from givd.store.tables import fits
from tests.support.tables import ask


@pytest.mark.parametrize("name", ["Application Support", "too long for a socket " * 5])
def test_the_embedded_server_is_version_16_and_runs_until_its_last_user_leaves(name):
    with tempfile.TemporaryDirectory(prefix="givd data ") as parent:
        folder = Path(parent) / name
        with Database.open(None, folder) as first:
            with Database.open(None, folder) as second:
                assert ask(second, "SHOW server_version").startswith("16.")
            assert ask(first, "SHOW listen_addresses") == ""
            assert ask(first, "SHOW unix_socket_permissions") == "0700"
        with pytest.raises(DatabaseUnavailable):
            ask(first, "SELECT 1")


def test_several_may_migrate_at_once(new_database, tmp_path):
    with Database.open(new_database(migrated=False), tmp_path) as database:
        with database.transaction() as connection:
            assert not schema.is_current(connection)
        with ThreadPoolExecutor(4) as pool:
            list(pool.map(schema.migrate, [database] * 4))
        with database.transaction() as connection:
            assert schema.is_current(connection)


def test_a_newer_schema_is_refused(database_url, tmp_path):
    with Database.open(database_url, tmp_path) as database:
        ask(database, "UPDATE alembic_version SET version_num = '9999' RETURNING 1")
        with pytest.raises(SchemaError, match="newer givd"):
            schema.migrate(database)


def test_a_database_used_for_something_else_is_refused(new_database, tmp_path):
    with Database.open(new_database(migrated=False), tmp_path) as database:
        with database.transaction() as connection:
            run(connection, "CREATE TABLE jobs (title text)")
        with pytest.raises(SchemaError, match='"jobs" already exists'):
            schema.migrate(database)


def test_a_fit_cannot_be_changed(database_url, tmp_path):
    with Database.open(database_url, tmp_path) as database:
        with database.transaction() as connection:
            fits.add(connection, "shf", 0.0, 1.0, 0.1, {"rms_tecu": float("nan")}, b"")
        with pytest.raises(DBAPIError, match="immutable"):
            ask(database, "UPDATE fits SET revision = 2")


@pytest.mark.parametrize("url", ["sqlite:///givd.db", "user:secret", "postgresql://u:secret@h:x/"])
def test_a_bad_url_is_named_but_not_echoed(url):
    with pytest.raises(InputError, match="GIVD_DATABASE_URL") as caught:
        Database(url)
    assert "secret" not in str(caught.value)


def test_a_socket_folder_may_be_the_host_if_percent_encoded():
    with tempfile.TemporaryDirectory() as folder, Database.open(None, Path(folder)) as embedded:
        host = quote(embedded.parameters["host"], safe="")
        with Database.open(f"postgresql://postgres@{host}/postgres", Path(folder)) as database:
            assert ask(database, "SELECT 1") == 1


@pytest.mark.parametrize("hosts", ["%2Fa%20b+c:5433", "%2Fa:1,localhost:2", "[::1%25lo]:1"])
def test_hosts_are_decoded_as_libpq_decodes_them(hosts):
    url = f"postgresql://{hosts}/givd"
    assert conninfo_to_dict(url).items() <= connection_parameters(url).items()
