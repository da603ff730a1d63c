import json
import random
from zipfile import ZipFile

import pytest

from givd.errors import GivdError, InputError
from givd.service.admin.backup import MANIFEST, back_up, restore
from givd.service.scheduling.retention import apply_retention
from givd.service.settings import Settings
from givd.store import dump, schema
from givd.store.database import Database
from givd.store.errors import SchemaError
from givd.store.tables import partitions
from tests.support.acceptance import givd
from tests.support.batches import as_table, batch_at
from tests.support.service import open_service
from tests.support.tables import FIT_S, TOKEN, contents, write_at

NEWEST = schema.revisions()[0]


def written(new_database, revision=NEWEST):
    settings = Settings(database_url=new_database(migrated=False))
    with Database.open(settings.database_url, settings.data_dir) as database:
        write_at(database, revision)
    return settings


def everything(settings):
    with Database.open(settings.database_url, settings.data_dir) as database:
        return contents(database)


@pytest.fixture(scope="module")
def source(new_database):
    return written(new_database)


@pytest.fixture(scope="module")
def backup(source, tmp_path_factory):
    back_up(source, path := tmp_path_factory.mktemp("backup") / "givd.zip")
    return path


def test_the_commands_move_an_external_database_to_an_embedded_one(source, tmp_path):
    file, target = tmp_path / "givd.zip", Settings(data_dir=tmp_path / "data")
    said = givd("backup", file, env={"GIVD_DATABASE_URL": source.database_url})
    assert said == f"Wrote {file}: 1 stations, 1 observations, 2 fits\n"
    assert (file.stat().st_mode & 0o777, list(tmp_path.iterdir())) == (0o600, [file])
    givd("restore", file, env={"GIVD_DATA_DIR": str(target.data_dir)})
    assert everything(target) == everything(source)


def test_a_backup_of_a_restored_database_carries_on_its_ids(backup, new_database, tmp_path):
    first, second = (Settings(database_url=new_database()) for _ in "12")
    restore(first, backup)
    back_up(first, tmp_path / "again.zip")
    restore(second, tmp_path / "again.zip")
    with open_service(second.database_url, FIT_S) as service:
        assert service.ingest(as_table(batch_at([0], satellite="G05"))).accepted == 1
        assert service.refits.request("shf") == 3


@pytest.mark.parametrize("revision", ["0001", "0005"])
def test_a_backup_of_an_older_schema_is_migrated_as_it_is_restored(
    revision, new_database, tmp_path
):
    old, file = written(new_database, revision), tmp_path / "old.zip"
    assert back_up(old, file).revision == revision
    with pytest.raises(GivdError, match="before givd first starts"):
        restore(Settings(database_url=new_database()), file)
    restore(target := Settings(database_url=new_database(migrated=False)), file)
    assert everything(target)["alembic_version"] == [{"version_num": NEWEST}]
    with open_service(target.database_url, FIT_S) as service:
        assert service.stations.authenticate(TOKEN).id == "BANG"


def test_a_backup_is_one_instant_whatever_happens_meanwhile(new_database, tmp_path, monkeypatch):
    live, target = written(new_database), Settings(database_url=new_database())
    before, copy_out, later = everything(live), dump._copy_out, iter(range(10, 99))
    monkeypatch.setattr(partitions, "DROP_WAIT_MS", 1)
    with open_service(live.database_url, FIT_S + 11 * 86400, retention_days=3) as service:

        def copy_out_amid_work(*arguments):
            assert service.ingest(as_table(batch_at([10 * 86400 + next(later)]))).accepted == 1
            assert apply_retention(service).days == 0
            return copy_out(*arguments)

        monkeypatch.setattr(dump, "_copy_out", copy_out_amid_work)
        back_up(live, tmp_path / "live.zip")
        assert apply_retention(service).days == 1
    restore(target, tmp_path / "live.zip")
    assert everything(target) == before


def test_a_database_that_holds_data_is_refused(backup, source):
    before = everything(source)
    with pytest.raises(GivdError, match="already holds data"):
        restore(source, backup)
    assert everything(source) == before


def test_a_cut_damaged_or_foreign_file_is_named_and_nothing_is_made(backup, tmp_path):
    whole, file, pick = backup.read_bytes(), tmp_path / "bad", random.Random(0).randrange
    with ZipFile(file, "w") as foreign:
        foreign.writestr("notes.txt", "not a backup")
    with ZipFile(backup) as archive:
        at = archive.getinfo("fits.copy").header_offset + 500
    damaged = whole[:at] + bytes([whole[at] ^ 1]) + whole[at + 1 :]
    cut = [whole[: pick(len(whole))] for _ in range(30)]
    for data in (b"", b"PGDMP", file.read_bytes(), damaged, whole[:-1], *cut):
        file.write_bytes(data)
        with pytest.raises(InputError, match="bad: not a givd backup, or cut short or damaged"):
            restore(Settings(data_dir=tmp_path / "data"), file)
    assert list(tmp_path.iterdir()) == [file]


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        (lambda listed: listed.update(revision="9999"), SchemaError, "newer givd"),
        (lambda listed: listed.update(days=[]), InputError, "observations do not fit"),
        (lambda listed: listed["rows"].update(jobs=9), InputError, "lacks rows of jobs"),
        (lambda listed: listed["rows"].pop("jobs"), InputError, "has jobs"),
    ],
)
def test_a_restore_that_fails_changes_nothing(backup, new_database, tmp_path, change, error, words):
    with ZipFile(backup) as archive, ZipFile(tmp_path / "odd.zip", "w") as odd:
        members = {name: archive.read(name) for name in archive.namelist()}
        change((manifest := json.loads(members[MANIFEST]))["contents"])
        for name, data in (members | {MANIFEST: json.dumps(manifest)}).items():
            odd.writestr(name, data)
    target = Settings(database_url=new_database(migrated=False))
    with pytest.raises(error, match=words):
        restore(target, tmp_path / "odd.zip")
    assert everything(target) == {}


def test_a_backup_replaces_only_a_backup_and_only_once_it_is_whole(source, new_database, tmp_path):
    (file := tmp_path / "givd.zip").write_text("someone's notes")
    with pytest.raises(InputError, match="not replaced"):
        back_up(source, file)
    file.unlink()
    for _ in "12":
        back_up(source, file)
    good, empty = file.read_bytes(), Settings(database_url=new_database(migrated=False))
    for settings in (empty, Settings(data_dir=tmp_path / "mistyped")):
        with pytest.raises(GivdError, match="holds no"):
            back_up(settings, file)
    assert (list(tmp_path.iterdir()), file.read_bytes()) == ([file], good)
