"""Stores a pushed table's good rows, and says why the others were left out."""

from dataclasses import dataclass
from enum import Enum

import numpy as np

from givd.errors import LimitError
from givd.formats.tables.observations import Rejection, Table
from givd.gnss.arrays import Texts
from givd.gnss.observations import Observations
from givd.gnss.timescales import GPS_EPOCH_S, format_time
from givd.service.scheduling.horizons import rows_kept_from_s
from givd.service.settings import Settings
from givd.store.database import Database
from givd.store.tables import observations, partitions, stations, totals

CLOCK_TOLERANCE_S = 300
MAX_DAYS = 100  # each new day makes a partition


class Operator(Enum):
    """The sender who may write any station's rows."""

    OPERATOR = "operator"


OPERATOR = Operator.OPERATOR


@dataclass(frozen=True)
class IngestResult:
    accepted: int
    duplicates: int
    rejected: list[Rejection]


def store_table(
    database: Database, table: Table, sender: str | Operator, now_s: float, settings: Settings
) -> IngestResult:
    """Returns once the rows are committed. `sender` is a station's name, or `OPERATOR`."""
    kept_from_s = rows_kept_from_s(settings, now_s)
    with database.connection() as connection:
        while True:
            with connection.begin():
                enabled = {station.id: station.enabled for station in stations.page(connection)}
            batch, refused = _screen(table, enabled, sender, kept_from_s, now_s)
            rejected = sorted([*table.rejected, *refused], key=lambda rejection: rejection.row)
            if len(days := observations.days_of(batch)) > MAX_DAYS:
                raise LimitError(f"one push may hold rows from at most {MAX_DAYS} days. Split it.")
            link_id = observations.prepare(connection, batch)
            with connection.begin():
                if not partitions.hold(connection, days):
                    continue  # retention dropped a day just now
                if not observations.hold_links(connection, link_id):
                    continue
                accepted = observations.insert(connection, batch, link_id)
                counts = totals.IngestTotals(accepted, len(batch) - accepted, len(rejected))
                totals.add(connection, None if sender is OPERATOR else sender, counts)
            return IngestResult(accepted, counts.duplicates, rejected)


def _station_fault(station: str, enabled: dict[str, bool], sender: str | Operator) -> str:
    if sender not in (OPERATOR, station):
        return f"{sender}'s token cannot write station {station}."
    if station not in enabled:
        return f"station {station} is not registered."
    return "" if enabled[station] else f"station {station} is disabled."


def _screen(
    table: Table, enabled: dict[str, bool], sender: str | Operator, kept_from_s: float, now_s: float
) -> tuple[Observations, list[Rejection]]:
    batch = table.observations
    faults = [_station_fault(link.station, enabled, sender) for link in batch.links]
    reason: Texts = batch.per_row(faults, object)
    reason[batch.time_s > now_s + CLOCK_TOLERANCE_S] = "time is in the future."
    if (too_old := batch.time_s < kept_from_s).any():
        reason[too_old] = f"time is before {format_time(kept_from_s)}, past the server's retention."
    reason[batch.time_s < GPS_EPOCH_S] = "time is before 1980."
    bad = reason != ""
    refused = list(map(Rejection, np.asarray(table.rows)[bad].tolist(), reason[bad].tolist()))
    return batch[~bad].compact(), refused
