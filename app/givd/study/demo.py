"""Feeds a server from the simulator, through the routes that operators and stations use."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import asdict
from threading import Event, Thread
from typing import Any

import httpx

from givd.client.transport import Endpoint, describe_response, without_credentials
from givd.errors import GivdError
from givd.formats.tables.observations import write_csv
from givd.gnss.observations import Observations
from givd.gnss.region import Region
from givd.gnss.timescales import HOUR_S, format_time, parse_time_s
from givd.service.admin.stations import load_admin_token
from givd.service.settings import Settings
from givd.study.simulator import Simulator

logger = logging.getLogger(__name__)

BACKFILL_S = 24 * HOUR_S  # SHF's whole window: on less, bias errors offset the TEC
BACKFILL_STEP_S = 300
BUBBLES_FINE_S = HOUR_S  # the end of the backfill has every minute, to show the bubbles' walls
CATCH_UP_S = 1800  # a little history, without fitting every five minutes of the backfill
LIVE_STEP_S = 60
POLL_S = 0.25
RETRY_S = 5.0


def demo_settings(bubbles: bool = False) -> Settings:
    """The user's settings, but for India and with a database that holds nothing real."""
    usual = Settings.load(database_url=None, replica_url=None, region=Region(), simulated=True)
    catch_up_s = usual.catch_up_s if "catch_up_s" in usual.model_fields_set else CATCH_UP_S
    data_dir = usual.data_dir / ("demo-bubbles" if bubbles else "demo")
    # On the terminal, the log would push the welcome out of sight.
    log_file = usual.log_file or data_dir / "demo.log"
    own = {"data_dir": data_dir, "catch_up_s": catch_up_s, "log_file": log_file}
    return usual.model_copy(update=own)


def local_url(host: str, port: int) -> str:
    """Where this machine reaches a server that listens on `host`."""
    host = {"": "127.0.0.1", "0.0.0.0": "127.0.0.1", "::": "::1"}.get(host, host)
    return f"http://[{host}]:{port}" if ":" in host else f"http://{host}:{port}"


class Feed:
    """The simulated network. `client` carries the server's address and admin token."""

    def __init__(
        self, client: httpx.Client, models: tuple[str, ...], bubbles: bool = False
    ) -> None:
        self._server, self._models = Endpoint(str(client.base_url), client), models
        self._simulator = Simulator.realistic(bubbles=bubbles)
        self._fine_s = BUBBLES_FINE_S if bubbles else 0
        self._sent_until_s = -float("inf")

    def advance(self, now_s: float) -> None:
        """Push all that is due. A long gap is a start, a restart, or a suspended machine."""
        if now_s - self._sent_until_s > 2 * BACKFILL_STEP_S:
            self._backfill(now_s)
        else:
            self._push(self._simulator.observe(self._sent_until_s, now_s, LIVE_STEP_S, raw=True))
        self._sent_until_s = now_s

    def has_grid_since(self, time_s: float) -> bool:
        response = self._server.request("GET", "/v1/grid")
        return response.is_success and parse_time_s(response.json()["issued_at"]) >= time_s

    def _backfill(self, now_s: float) -> None:
        if not self._request("GET", "/v1/stations").get("simulated"):
            raise GivdError(f"{self._server} is not a demo, so it gets no simulated data.")
        for name, site in self._simulator.sites.items():
            station = asdict(site) | {"description": "Simulated"}
            self._request("PUT", f"/v1/admin/stations/{name}", json=station)
        fine_from_s = now_s - self._fine_s
        coarse = self._simulator.observe(now_s - BACKFILL_S, fine_from_s, BACKFILL_STEP_S, raw=True)
        fine = self._simulator.observe(fine_from_s, now_s, LIVE_STEP_S, raw=True)
        # One push is one transaction, so the scheduler never fits half a backfill.
        self._push(Observations.concatenate([coarse, fine]))
        # The scheduler would find these rows only at its next tick, up to a minute away.
        for model in self._models:
            order = {"model": model, "at": format_time(int(now_s))}
            self._request("POST", "/v1/admin/refits", json=order)

    def _push(self, rows: Observations) -> None:
        if not len(rows):
            return
        headers = {"Content-Type": "text/csv"}
        receipt = self._request(
            "POST", "/v1/observations", content=write_csv(rows), headers=headers
        )
        if rejected := receipt["rejected"]:
            logger.warning("%d rows rejected: %s", receipt["rejected_count"], rejected[0]["reason"])

    def _request(self, method: str, path: str, **options: Any) -> dict[str, Any]:
        response = self._server.request(method, path, **options)
        if not response.is_success:
            raise GivdError(describe_response(response))
        return response.json()


@contextmanager
def feeding(
    settings: Settings, url: str, say: Callable[[str], None], bubbles: bool = False
) -> Iterator[None]:
    """While entered, a thread feeds the server at `url`, which may still be starting."""
    headers = {"Authorization": f"Bearer {load_admin_token(settings).value}"}
    # The server is on this machine, so a proxy named in the environment must not be used.
    client = httpx.Client(base_url=url, headers=headers, timeout=60, trust_env=False)
    stop = Event()

    def run() -> None:
        with client:
            _await_server(Endpoint(url, client), stop)
            _keep_feeding(Feed(client, settings.models, bubbles), stop, lambda: say(_welcome(url)))

    say(f"givd demo: all data are SIMULATED, and kept in {settings.data_dir}")
    if settings.log_file:
        say(f"The log is in {settings.log_file}. Making the first maps...")
    Thread(target=run, name="givd-demo", daemon=True).start()
    try:
        yield
    finally:
        stop.set()


def _await_server(server: Endpoint, stop: Event) -> None:
    while not stop.wait(POLL_S):
        with suppress(httpx.TransportError):
            if server.request("GET", "/readyz").is_success:
                return


def _keep_feeding(feed: Feed, stop: Event, on_first_grid: Callable[[], None]) -> None:
    started_s, is_serving, wait_s = int(time.time()), False, 0.0
    while not stop.wait(wait_s):
        try:
            feed.advance(time.time())
            if not is_serving and (is_serving := feed.has_grid_since(started_s)):
                on_first_grid()
            wait_s = LIVE_STEP_S - time.time() % LIVE_STEP_S if is_serving else POLL_S
        except (GivdError, httpx.TransportError) as error:
            # Waiting first avoids an error when the server is only shutting down.
            if not stop.wait(RETRY_S):
                logger.error("the simulated stations are trying again: %s", error)
            wait_s = 0.0


def _welcome(url: str) -> str:
    url = without_credentials(url)
    ray = "latitude_deg=13&longitude_deg=77.6&azimuth_deg=120&elevation_deg=40"
    return f"""
Ready. The console is at {url}/
Simulated stations push every minute; Ctrl-C stops the demo. Try:

  curl '{url}/v1/grid?format=csv'
  curl '{url}/v1/delay?{ray}'
  curl {url}/v1/alerts
  curl {url}/v1/coefficients/ashf
  curl '{url}/v1/biases?model=layered'
"""
