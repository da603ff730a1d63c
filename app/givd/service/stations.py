"""Registers stations and checks their tokens."""

import re
from dataclasses import asdict

from givd.errors import InputError
from givd.gnss.geometry import Site
from givd.gnss.observations import STATION_PATTERN
from givd.service.audit import LOCAL, audited
from givd.service.errors import NotFound
from givd.service.tokens import hash_token, new_token
from givd.store import stations
from givd.store.database import Database
from givd.store.stations import Station

__all__ = ["Station", "Stations"]


class Stations:
    def __init__(self, database: Database) -> None:
        self._database = database

    def put(
        self, id: str, site: Site, description: str | None = None, client: str = LOCAL
    ) -> tuple[Station, str | None]:
        """Register or update a station. Only a new one comes with its token."""
        if not re.fullmatch(STATION_PATTERN, id):
            raise InputError(
                f"station {id[:40]!r} is not 1 to 16 capital letters, digits, '-' or '_'."
            )
        if description and re.search("[\0\ud800-\udfff]", description):
            raise InputError("the description holds a character that is not text.")
        token = new_token()
        with audited(self._database, client) as (connection, record):
            if new := stations.create(connection, id, site, description or "", hash_token(token)):
                record("station.register", id, **asdict(site))
                return new, token
            record("station.update", id, **asdict(site))
            return _found(id, stations.update(connection, id, site, description)), None

    def get(self, id: str) -> Station:
        with self._database.transaction() as connection:
            return _found(id, stations.by_id(connection, _checked(id)))

    def list(self, limit: int | None = None, offset: int = 0) -> list[Station]:
        """In order of id."""
        with self._database.transaction() as connection:
            return stations.page(connection, limit, offset)

    def set_enabled(self, id: str, enabled: bool, client: str = LOCAL) -> Station:
        """A disabled station's pushes are rejected, and new fits leave out its stored rows."""
        with audited(self._database, client) as (connection, record):
            station = _found(id, stations.set_enabled(connection, _checked(id), enabled))
            record("station.enable" if enabled else "station.disable", id)
        return station

    def rotate_token(self, id: str, client: str = LOCAL) -> str:
        token = new_token()
        with audited(self._database, client) as (connection, record):
            _found(id, stations.set_token(connection, _checked(id), hash_token(token)))
            record("station.rotate", id)
        return token

    def authenticate(self, token: str) -> Station | None:
        """The token's station, even if it is disabled."""
        with self._database.transaction() as connection:
            return stations.by_token(connection, hash_token(token))


def _checked(id: str) -> str:
    """A name that no station could have is not worth a query, and may not even be text."""
    if not re.fullmatch(STATION_PATTERN, id):
        raise _no_station(id)
    return id


def _found(id: str, station: Station | None) -> Station:
    if station is None:
        raise _no_station(id)
    return station


def _no_station(id: str) -> NotFound:
    return NotFound(f"no station is called {id[:40]!r}.")
