"""The collector's side of the HTTP interface, which all its stations share."""

import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict

from givd.errors import InputError
from givd.gnss.biases import Biases
from givd.gnss.geometry import Site
from givd.station.delivery.positions import describe_site, distance_m
from givd.station.delivery.uplink import NotRegisteredError, Uplink

ADMIN_TOKEN_VARIABLE = "GIVD_ADMIN_TOKEN"
_BIASES_KEPT_S = 60.0
_SAME_POSITION_M = 0.01


class AdminUplink(Uplink):
    token_variable = ADMIN_TOKEN_VARIABLE

    def __init__(self, url: str, token: str, tell: Callable[[str], None]) -> None:
        if not (token.strip() and token.isascii() and token.strip().isprintable()):
            raise InputError(f"set {ADMIN_TOKEN_VARIABLE} to the server's admin token.")
        super().__init__(url, token, waits_s=())
        self.positions: Mapping[str, Site] = {}  # the network file's, which overrule the server's
        self._tell, self._lock = tell, threading.Lock()
        self._biases: Biases | None = None
        self._biases_due_s = 0.0

    def site(self, station: str) -> Site:
        given = self.positions.get(station)
        try:
            registered = super().site(station)
            if not given or distance_m(given, registered) <= _SAME_POSITION_M:
                return registered
        except NotRegisteredError:
            if not given:
                raise
        self.register(station, given)
        return given

    def register(self, station: str, site: Site) -> None:
        self._put(f"/v1/admin/stations/{station}", asdict(site))
        self._tell(f"{station}: registered at {describe_site(site)}.")

    def biases(self) -> Biases | None:
        with self._lock:
            if time.monotonic() >= self._biases_due_s:
                self._biases = super().biases()
                self._biases_due_s = time.monotonic() + _BIASES_KEPT_S
            return self._biases

    def check(self) -> None:
        """Raises unless the server answers and takes the token."""
        headers = {"Authorization": f"Bearer {self._token}"}
        with self._json_body(self._request("GET", "/v1/admin/sources", headers=headers)):
            pass

    def report(self, sources: Sequence[Mapping[str, str | None]]) -> None:
        self._put("/v1/admin/sources", {"sources": sources})

    def _put(self, path: str, body: object) -> None:
        headers = {"Authorization": f"Bearer {self._token}"}
        response = self._request("PUT", path, headers=headers, json=body, timeout=15.0)
        if not response.is_success:
            raise self._refusal(response)
