"""The registry of stations, and the stations' and the operator's bearer tokens."""

import hashlib
import math
import os
import re
import secrets
import tempfile
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import Path

from givd.errors import InputError
from givd.gnss.geometry import Site
from givd.gnss.observations import STATION_PATTERN
from givd.gnss.timescales import format_time
from givd.service.admin.audit import LOCAL, audited
from givd.service.errors import NotFound
from givd.service.settings import Settings
from givd.store.admin import outdated, removal
from givd.store.database import Connection, Database
from givd.store.tables import fits, stations
from givd.store.tables.stations import Station

__all__ = ["AdminToken", "Station", "Stations", "hash_token", "load_admin_token", "new_token"]


def new_token() -> str:
    return "givd_" + secrets.token_urlsafe(32)


def hash_token(token: str) -> bytes:
    """A token has 256 random bits, so a plain hash is enough to store it."""
    return hashlib.sha256(token.encode(errors="replace")).digest()


@dataclass(frozen=True)
class AdminToken:
    value: str = field(repr=False)
    path: Path | None = None  # None if it came from the settings
    is_new: bool = False

    def matches(self, token: str) -> bool:
        return secrets.compare_digest(hash_token(token), hash_token(self.value))


def load_admin_token(settings: Settings) -> AdminToken:
    """The configured token; or else the data folder's, which exactly one caller finds new."""
    if settings.admin_token:
        return AdminToken(settings.admin_token)
    path = settings.data_dir / "admin-token"
    is_new = not path.exists() and _create_token_file(path)
    if not (value := path.read_text().strip()):
        raise InputError("the admin token is empty. Delete the file to have one made.", str(path))
    return AdminToken(value, path, is_new)


def _create_token_file(path: Path) -> bool:
    path.parent.mkdir(parents=True, exist_ok=True)
    # Written with mode 600 and then linked, so that no process reads half a token.
    with tempfile.NamedTemporaryFile("w", dir=path.parent) as draft:
        print(new_token(), file=draft, flush=True)
        try:
            os.link(draft.name, path)
        except FileExistsError:
            return False
    return True


class Stations:
    def __init__(self, database: Database, on_change: Callable[[], None] = lambda: None) -> None:
        """`on_change` is called once a station has been added, moved or deleted."""
        self._database, self._on_change = database, on_change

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
            else:
                record("station.update", id, **asdict(site))
            station = new or _found(id, stations.update(connection, id, site, description))
        self._on_change()
        return station, token if new else None

    def delete(self, id: str, client: str = LOCAL) -> int:
        """Delete a station with its rows, means and exclusions. Returns the number of rows."""
        with audited(self._database, client) as (connection, record):
            rows = _delete_rows(connection, id, -math.inf, math.inf)
            site = _found(id, stations.by_id(connection, id)).site
            removal.delete_station(connection, id)
            record("station.delete", id, rows=rows, **asdict(site))
        self._on_change()
        return rows

    def delete_rows(
        self, id: str, start_s: float | None, end_s: float | None, client: str = LOCAL
    ) -> int:
        """Delete a station's rows in [start, end), and count them. One bound may be None."""
        if start_s is None and end_s is None:
            raise InputError("give the span's start, its end or both.")
        span_s = -math.inf if start_s is None else start_s, math.inf if end_s is None else end_s
        if span_s[1] <= span_s[0]:
            raise InputError("end must be after start.")
        start, end = (None if at_s is None else format_time(at_s) for at_s in (start_s, end_s))
        with audited(self._database, client) as (connection, record):
            rows = _delete_rows(connection, id, *span_s)
            record("rows.delete", id, rows=rows, start=start, end=end)
        return rows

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


def _delete_rows(connection: Connection, id: str, start_s: float, end_s: float) -> int:
    if not removal.lock_station(connection, _checked(id)):
        raise _no_station(id)
    rows, first_s = removal.delete_rows(connection, id, start_s, end_s)
    if first_s is not None:
        fits.lock_publication(connection)
        outdated.note_deletion(connection, first_s)
        outdated.mark_slots(connection, first_s)
    return rows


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
