"""The station registry. Only a hash of each token is kept."""

from dataclasses import dataclass
from typing import Any

from givd.gnss.geometry import Site
from givd.store.database import Connection, run

_FIELDS = """id, latitude_deg, longitude_deg, height_m, description, enabled,
    date_part('epoch', last_observation)"""


@dataclass(frozen=True)
class Station:
    id: str
    site: Site
    description: str
    enabled: bool
    last_observation_s: float | None


def _stations(connection: Connection, sql: str, **values: Any) -> list[Station]:
    rows = run(connection, sql, **values)
    return [Station(row[0], Site(*row[1:4]), *row[4:]) for row in rows]


def _station(connection: Connection, sql: str, **values: Any) -> Station | None:
    return next(iter(_stations(connection, sql, **values)), None)


def _position(site: Site) -> dict[str, float]:
    return {"latitude": site.latitude_deg, "longitude": site.longitude_deg, "height": site.height_m}


def create(
    connection: Connection, id: str, site: Site, description: str, token_hash: bytes
) -> Station | None:
    """The new station; None if the name is taken."""
    sql = f"""INSERT INTO stations
        (id, latitude_deg, longitude_deg, height_m, description, token_hash)
        VALUES (:id, :latitude, :longitude, :height, :description, :hash)
        ON CONFLICT (id) DO NOTHING RETURNING {_FIELDS}"""
    values = {"id": id, "description": description, "hash": token_hash, **_position(site)}
    return _station(connection, sql, **values)


def update(connection: Connection, id: str, site: Site, description: str | None) -> Station | None:
    sql = f"""UPDATE stations SET latitude_deg = :latitude, longitude_deg = :longitude,
        height_m = :height, description = coalesce(:description, description)
        WHERE id = :id RETURNING {_FIELDS}"""
    return _station(connection, sql, id=id, description=description, **_position(site))


def set_enabled(connection: Connection, id: str, enabled: bool) -> Station | None:
    sql = f"UPDATE stations SET enabled = :enabled WHERE id = :id RETURNING {_FIELDS}"
    return _station(connection, sql, id=id, enabled=enabled)


def set_token(connection: Connection, id: str, token_hash: bytes) -> Station | None:
    sql = f"UPDATE stations SET token_hash = :hash WHERE id = :id RETURNING {_FIELDS}"
    return _station(connection, sql, id=id, hash=token_hash)


def by_id(connection: Connection, id: str) -> Station | None:
    return _station(connection, f"SELECT {_FIELDS} FROM stations WHERE id = :id", id=id)


def by_token(connection: Connection, token_hash: bytes) -> Station | None:
    sql = f"SELECT {_FIELDS} FROM stations WHERE token_hash = :hash"
    return _station(connection, sql, hash=token_hash)


def page(connection: Connection, limit: int | None = None, offset: int = 0) -> list[Station]:
    sql = f'SELECT {_FIELDS} FROM stations ORDER BY id COLLATE "C" LIMIT :limit OFFSET :offset'
    return _stations(connection, sql, limit=limit, offset=offset)


def note_observations(connection: Connection, newest_s: dict[str, float]) -> None:
    # Locked in order of name, so that overlapping pushes cannot deadlock.
    sql = """UPDATE stations SET last_observation = greatest(last_observation, to_timestamp(time_s))
        FROM (
            SELECT id, time_s FROM stations
            JOIN unnest(CAST(:ids AS text[]), CAST(:times AS float8[])) AS new (id, time_s)
                USING (id)
            ORDER BY id FOR NO KEY UPDATE OF stations
        ) AS locked WHERE stations.id = locked.id"""
    run(connection, sql, ids=list(newest_s), times=list(newest_s.values()))
