"""Registers stations and checks their tokens."""

import re
from collections.abc import Callable
from typing import Any

from givd.errors import InputError
from givd.gnss.geometry import Site
from givd.gnss.observations import STATION_PATTERN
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
        self, id: str, site: Site, description: str | None = None
    ) -> tuple[Station, str | None]:
        """Register or update a station. Only a new one comes with its token."""
        if not re.fullmatch(STATION_PATTERN, id):
            raise InputError(
                f"station {id[:40]!r} is not 1 to 16 capital letters, digits, '-' or '_'."
            )
        if description and re.search("[\0\ud800-\udfff]", description):
            raise InputError("the description holds a character that is not text.")
        token = new_token()
        with self._database.transaction() as connection:
            new = stations.create(connection, id, site, description or "", hash_token(token))
        return (new, token) if new else (self._one(stations.update, id, site, description), None)

    def get(self, id: str) -> Station:
        return self._one(stations.by_id, id)

    def list(self, limit: int | None = None, offset: int = 0) -> list[Station]:
        """In order of id."""
        with self._database.transaction() as connection:
            return stations.page(connection, limit, offset)

    def set_enabled(self, id: str, enabled: bool) -> Station:
        """A disabled station's pushes are rejected, and new fits leave out its stored rows."""
        return self._one(stations.set_enabled, id, enabled)

    def rotate_token(self, id: str) -> str:
        token = new_token()
        self._one(stations.set_token, id, hash_token(token))
        return token

    def authenticate(self, token: str) -> Station | None:
        """The token's station, even if it is disabled."""
        with self._database.transaction() as connection:
            return stations.by_token(connection, hash_token(token))

    def _one(self, query: Callable[..., Station | None], id: str, *values: Any) -> Station:
        if re.fullmatch(STATION_PATTERN, id):
            with self._database.transaction() as connection:
                if station := query(connection, id, *values):
                    return station
        raise NotFound(f"no station is called {id[:40]!r}.")
