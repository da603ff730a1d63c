"""The registry of stations as a command reaches it: in the database, or through a server."""

import time
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import asdict
from typing import Any

import httpx

from givd.client.transport import (
    EXAMPLE_URL,
    WRONG_SHAPE,
    Endpoint,
    describe_response,
    parse_server_url,
    retry_after_s,
)
from givd.errors import GivdError, InputError
from givd.formats.tables.stations import SITE_RANGES
from givd.formats.tables.text import read_time_s
from givd.gnss.geometry import Site
from givd.gnss.timescales import format_time
from givd.service.admin.stations import Station, load_admin_token
from givd.service.app import Service
from givd.service.settings import Settings

_THIS_MACHINE = ("127.0.0.1", "::1", "localhost")
_TRIES = 5
_TIMEOUT = httpx.Timeout(600, connect=10)  # deleting a station's years takes minutes


class LocalRegistry:
    def __init__(self, service: Service) -> None:
        self._service, self._logged = service, service.region_warnings()
        self.stations = service.stations.list
        self.delete, self.delete_rows = service.stations.delete, service.stations.delete_rows

    def put(self, name: str, site: Site) -> str | None:
        """The token, if the station is new."""
        return self._service.stations.put(name, site)[1]

    def warnings(self) -> list[str]:
        """Those that have arisen since the database was opened."""
        return [each for each in self._service.region_warnings() if each not in self._logged]


class RemoteRegistry:
    def __init__(self, server: Endpoint) -> None:
        self._server = server

    def stations(self) -> list[Station]:
        found, offset = list[Station](), 0
        while offset is not None:
            page = self._ask("GET", "/v1/stations", params={"offset": offset})
            try:
                found += map(_station, page["stations"])
                offset = page["next_offset"]
            except WRONG_SHAPE:
                raise self._not_givd() from None
        return found

    def put(self, name: str, site: Site) -> str | None:
        return self._ask("PUT", f"/v1/admin/stations/{name}", json=asdict(site)).get("token")

    def delete(self, name: str) -> int:
        return self._ask("DELETE", f"/v1/admin/stations/{name}")["rows"]

    def delete_rows(self, name: str, start_s: float | None, end_s: float | None) -> int:
        span = {"start": start_s, "end": end_s}
        query = {key: format_time(at_s) for key, at_s in span.items() if at_s is not None}
        return self._ask("DELETE", f"/v1/admin/stations/{name}/observations", params=query)["rows"]

    def warnings(self) -> list[str]:
        """None: a server gives its own in its status."""
        return []

    def _ask(self, method: str, path: str, **options: Any) -> Any:
        try:
            for _ in range(_TRIES):  # a long list of stations meets the rate limit
                if (response := self._server.request(method, path, **options)).status_code != 429:
                    break
                time.sleep(min(retry_after_s(response) or 1, 10))
        except httpx.RequestError as error:
            raise GivdError(f"cannot reach {self._server}: {error}") from error
        if not response.is_success:
            raise GivdError(describe_response(response))
        try:
            return dict(response.json())
        except WRONG_SHAPE:
            raise self._not_givd() from None

    def _not_givd(self) -> GivdError:
        return GivdError(f"{self._server} did not answer as a givd server does.")


def _station(entry: dict[str, Any]) -> Station:
    site, last = Site(*(entry[name] for name in SITE_RANGES)), entry["last_observation"]
    last_s = read_time_s(last) if last else None
    return Station(entry["station"], site, entry["description"], entry["enabled"], last_s)


@contextmanager
def open_registry(settings: Settings, url: str | None) -> Iterator[LocalRegistry | RemoteRegistry]:
    if url is None:
        with Service.open(settings) as service:
            yield LocalRegistry(service)
        return
    if (parts := parse_server_url(url)) is None:
        raise InputError(f"the server's URL must look like {EXAMPLE_URL}.")
    # The data folder's token is this machine's, so no other host is sent it.
    is_local = parts.host in _THIS_MACHINE
    if not (settings.admin_token or (is_local and (settings.data_dir / "admin-token").exists())):
        raise InputError("set GIVD_ADMIN_TOKEN to the server's admin token.")
    token = load_admin_token(settings).value.strip()
    if not (token.isascii() and token.isprintable()):
        raise InputError("the admin token holds a character that HTTP cannot carry.")
    headers = {"Authorization": f"Bearer {token}"}
    with httpx.Client(headers=headers, timeout=_TIMEOUT, trust_env=not is_local) as http:
        yield RemoteRegistry(Endpoint(url, http))
