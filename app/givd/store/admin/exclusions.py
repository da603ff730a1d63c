"""The stations and satellites whose rows are stored but kept out of fits."""

from dataclasses import dataclass
from typing import Any

from givd.store.database import Connection, run

_FIELDS = """id, station, satellite, date_part('epoch', lower(during)),
    date_part('epoch', upper(during)), reason"""


@dataclass(frozen=True)
class Exclusion:
    """Covers rows observed in [start, end). None stands for every name, or for no bound."""

    id: int
    station: str | None
    satellite: str | None
    start_s: float | None
    end_s: float | None
    reason: str

    def meets(self, start_s: float, end_s: float) -> bool:
        """Whether it covers any instant of the window (start, end]."""
        has_begun = self.start_s is None or self.start_s <= end_s
        return has_begun and (self.end_s is None or self.end_s > start_s)


def _exclusions(connection: Connection, sql: str, **values: Any) -> list[Exclusion]:
    return [Exclusion(*row) for row in run(connection, sql, **values)]


def add(
    connection: Connection,
    station: str | None,
    satellite: str | None,
    span_s: tuple[float | None, float | None],
    reason: str,
) -> Exclusion:
    sql = f"""INSERT INTO exclusions (station, satellite, during, reason) VALUES (
        :station, :satellite, tstzrange(to_timestamp(:start), to_timestamp(:end)), :reason
    ) RETURNING {_FIELDS}"""
    values = {"station": station, "satellite": satellite, "reason": reason}
    return _exclusions(connection, sql, start=span_s[0], end=span_s[1], **values)[0]


def remove(connection: Connection, id: int) -> Exclusion | None:
    sql = f"DELETE FROM exclusions WHERE id = :id RETURNING {_FIELDS}"
    return next(iter(_exclusions(connection, sql, id=id)), None)


def in_window(connection: Connection, start_s: float, end_s: float) -> list[Exclusion]:
    sql = f"""SELECT {_FIELDS} FROM exclusions
        WHERE during && tstzrange(to_timestamp(:start), to_timestamp(:end), '(]') ORDER BY id"""
    return _exclusions(connection, sql, start=start_s, end=end_s)


def page(connection: Connection, limit: int, offset: int) -> list[Exclusion]:
    """Newest first."""
    sql = f"SELECT {_FIELDS} FROM exclusions ORDER BY id DESC LIMIT :limit OFFSET :offset"
    return _exclusions(connection, sql, limit=limit, offset=offset)
