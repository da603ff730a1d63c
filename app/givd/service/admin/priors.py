"""The files of published biases and group delays that the layered model weighs as priors."""

from givd.gnss.timescales import DAY_S
from givd.service.admin.audit import LOCAL, audited
from givd.service.errors import NotFound
from givd.service.published_biases import Prior
from givd.store.admin import bias_files
from givd.store.admin.bias_files import BiasFile
from givd.store.database import Database

__all__ = ["REACH_S", "BiasFile", "Priors"]

REACH_S = 45 * DAY_S  # past a value's validity: a monthly file serves until the next is out


class Priors:
    """The actions of one client, each written to the audit log."""

    def __init__(self, database: Database, client: str = LOCAL) -> None:
        self._database, self._client = database, client

    def add(self, prior: Prior) -> tuple[BiasFile, bool]:
        """The stored file, and whether it is new: adding the same content again changes nothing."""
        with audited(self._database, self._client) as (connection, record):
            file, is_new = bias_files.add(connection, *prior)
            if is_new:
                record("biases.add", file.id, label=file.label, biases=file.biases)
        return file, is_new

    def remove(self, id: int) -> BiasFile:
        with audited(self._database, self._client) as (connection, record):
            if not (0 < id < 2**63 and (file := bias_files.remove(connection, id))):
                raise NotFound(f"no file of biases has the id {id}.")
            record("biases.remove", id, label=file.label, biases=file.biases)
        return file

    def list(self, limit: int = 100, offset: int = 0) -> list[BiasFile]:
        """Newest first."""
        with self._database.transaction() as connection:
            return bias_files.page(connection, limit, offset)
