"""Running counts of pushed rows, shared by every process."""

from dataclasses import dataclass

from givd.store.database import Connection, run


@dataclass(frozen=True)
class IngestTotals:
    accepted: int
    duplicates: int
    rejected: int


def add(connection: Connection, sender: str | None, totals: IngestTotals) -> None:
    sql = """INSERT INTO ingest_totals AS old VALUES (:sender, :accepted, :duplicates, :rejected)
        ON CONFLICT (sender) DO UPDATE SET accepted = old.accepted + excluded.accepted,
            duplicates = old.duplicates + excluded.duplicates,
            rejected = old.rejected + excluded.rejected"""
    run(connection, sql, sender=sender or "", **vars(totals))


def read(connection: Connection) -> IngestTotals:
    sql = "SELECT sum(accepted), sum(duplicates), sum(rejected) FROM ingest_totals"
    return IngestTotals(*(int(total or 0) for total in run(connection, sql).one()))
