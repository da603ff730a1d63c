"""Backup and restore. A backup is a zip of the tables and a manifest."""

import os
import tempfile
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Literal
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

from pydantic import BaseModel, ValidationError

from givd.errors import InputError
from givd.service.settings import Settings
from givd.store import dump, schema
from givd.store.database import Connection, Database
from givd.store.dump import Contents

MANIFEST = "givd-backup.json"
_MAX_MANIFEST_BYTES = 2**20
# zipfile reports a damaged header as any of these.
_DAMAGE = (BadZipFile, zlib.error, EOFError, RuntimeError, UnicodeError, OSError, KeyError)


class Manifest(BaseModel):
    format: Literal[1] = 1
    contents: Contents


def back_up(settings: Settings, path: Path) -> Contents:
    """The file appears once it is whole. It replaces nothing but an earlier backup."""
    if not path.parent.is_dir():
        raise InputError("no such folder.", str(path.parent))
    if path.exists() and not _is_backup(path):
        raise InputError("exists and is not a givd backup, so it is not replaced.", str(path))
    if not settings.database_url and not (settings.data_dir / "postgres").is_dir():
        raise InputError(
            "holds no database. Set GIVD_DATA_DIR or GIVD_DATABASE_URL.", str(settings.data_dir)
        )
    with (
        _connection(settings) as connection,
        tempfile.TemporaryDirectory(prefix=".givd-backup-", dir=path.parent) as folder,
        (draft := Path(folder, "draft")).open("wb") as file,
    ):
        draft.chmod(0o600)
        with ZipFile(file, "w", ZIP_DEFLATED, compresslevel=1) as archive:
            contents = dump.dump(
                connection, lambda table: archive.open(_member(table), "w", force_zip64=True)
            )
            archive.writestr(MANIFEST, Manifest(contents=contents).model_dump_json(indent=2))
        file.flush()
        os.fsync(file.fileno())
        draft.replace(path)
    return contents


def restore(settings: Settings, path: Path) -> Contents:
    """The whole file is checked before the database is touched."""
    with path.open("rb") as file:
        try:
            archive = ZipFile(file)
            contents = _verified_contents(archive)
        except (*_DAMAGE, ValidationError):
            raise InputError("not a givd backup, or cut short or damaged.", str(path)) from None
        schema.check_known(contents.revision, str(path))
        with archive, _connection(settings) as connection:
            dump.load(connection, contents, lambda table: archive.open(_member(table)))
    return contents


def describe(contents: Contents) -> str:
    rows = contents.rows
    return ", ".join(f"{rows[table]:,} {table}" for table in ("stations", "observations", "fits"))


def _member(table: str) -> str:
    return f"{table}.copy"


def _verified_contents(archive: ZipFile) -> Contents:
    with archive.open(MANIFEST) as file:
        contents = Manifest.model_validate_json(file.read(_MAX_MANIFEST_BYTES)).contents
    if set(map(_member, contents.rows)) - set(archive.namelist()) or archive.testzip():
        raise BadZipFile
    return contents


def _is_backup(path: Path) -> bool:
    if not path.is_file():
        return False
    try:
        with ZipFile(path) as archive:
            return MANIFEST in archive.namelist()
    except _DAMAGE:
        return path.stat().st_size == 0  # as mktemp leaves it


@contextmanager
def _connection(settings: Settings) -> Iterator[Connection]:
    """Without migrating, so that a backup can be taken before an upgrade."""
    with (
        Database.open(settings.database_url, settings.data_dir) as database,
        database.connection() as connection,
    ):
        yield connection
