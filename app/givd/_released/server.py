"""The server's released names, in which None stood for the operator."""

from typing import Annotated

from fastapi import Depends

from givd.api.context import TheCaller, operator_only
from givd.formats.tables.observations import Table
from givd.service.admin.stations import Station
from givd.service.ingest import OPERATOR, IngestResult, store_table
from givd.service.settings import Settings
from givd.store.database import Database


def ingest(
    database: Database, table: Table, sender: str | None, now_s: float, settings: Settings
) -> IngestResult:
    return store_table(database, table, OPERATOR if sender is None else sender, now_s, settings)


async def _station_or_none(caller: TheCaller) -> Station | None:
    return caller if isinstance(caller, Station) else None


Caller = Annotated[Station | None, Depends(_station_or_none)]


async def require_operator(caller: Caller) -> None:
    await operator_only(OPERATOR if caller is None else caller)
