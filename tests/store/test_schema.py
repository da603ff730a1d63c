import os
import subprocess
import sys
from contextlib import ExitStack

import pytest

from givd.store import schema
from givd.store.database import Database, run
from givd.store.errors import SchemaError
from givd.store.tables import observations
from tests.support.batches import as_table, batch_at
from tests.support.service import open_service
from tests.support.tables import FIT_S, TOKEN, WRITTEN_AT, ask, contents, write_at

MIGRATE_ON_CUE = """
import os, pathlib, sys
from givd.store import database, schema
print(flush=True), sys.stdin.read()
with database.Database.open(None, pathlib.Path(os.environ["FOLDER"])) as opened:
    schema.migrate(opened)
"""


@pytest.mark.parametrize("revision", schema.revisions())
def test_a_database_written_at_each_revision_opens_whole(revision, new_database, tmp_path):
    assert revision in WRITTEN_AT
    with Database.open(url := new_database(migrated=False), tmp_path) as database:
        write_at(database, revision)
        before = contents(database)
    assert before.pop("alembic_version") == [{"version_num": revision}]
    assert all(before.values()), "give every table a row"
    with open_service(url, FIT_S + 3600) as service:
        after = contents(service.database)
        for table, rows in before.items():
            assert [{name: row[name] for name in rows[0]} for row in after[table]] == rows
        assert service.ready()
        assert service.stations.authenticate(TOKEN).id == "BANG"
        assert service.fits.require("shf").id == 1
        pushed = service.ingest(as_table(batch_at([21_540, 21_600])))
        assert (pushed.accepted, pushed.duplicates) == (1, 1)
        assert service.station_tec.roll_up() == 2
        with service.database.transaction() as connection:
            stored = observations.window(connection, FIT_S - 300, FIT_S, 60)
        assert stored.stec_tecu.tolist() == [20.5, 20]


def test_several_processes_may_start_on_an_empty_folder_at_once(tmp_path):
    command, env = [sys.executable, "-c", MIGRATE_ON_CUE], os.environ | {"FOLDER": str(tmp_path)}
    pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
    with ExitStack() as stack:
        started = [stack.enter_context(subprocess.Popen(command, env=env, **pipes)) for _ in "123"]
        for process in started:
            process.stdout.readline()
        for process in started:
            process.stdin.close()
        assert [(each.stderr.read(), each.wait()) for each in started] == [(b"", 0)] * 3
    assert not (tmp_path / "postgres/postmaster.pid").exists()
    with Database.open(None, tmp_path) as database, database.transaction() as connection:
        assert schema.is_current(connection)


def test_a_migration_that_fails_leaves_the_old_schema(new_database, tmp_path):
    with Database.open(new_database(migrated=False), tmp_path) as database:
        write_at(database, "0001")
        with database.transaction() as connection:
            run(connection, "CREATE TABLE audit_log ()")
        with pytest.raises(SchemaError, match="audit_log"):
            schema.migrate(database)
        assert ask(database, "SELECT version_num FROM alembic_version") == "0001"
        assert ask(database, "SELECT to_regclass('alerts')") is None
