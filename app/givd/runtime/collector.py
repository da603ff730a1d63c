"""The collector as a child of `givd serve`."""

import logging
from pathlib import Path

from givd.errors import GivdError
from givd.runtime.signals import reload_on_hangup, stop_on_signals
from givd.service.logs import configure_logging
from givd.service.settings import Settings
from givd.station.collect.collector import Collector
from givd.station.collect.registry import AdminUplink
from givd.station.network.plan import Network, read_network

log = logging.getLogger(__name__)


def run_collector(settings: Settings, path: Path, first: Network, url: str, token: str) -> None:
    """Collect until SIGTERM. After a restart, `first` serves if the file has since gone wrong."""
    configure_logging(settings, "collector")
    with (
        stop_on_signals() as stop,
        reload_on_hangup() as reload,
        AdminUplink(url, token, log.info) as uplink,
    ):
        try:
            network = read_network(path)
        except (GivdError, OSError):
            network = first
            reload.set()  # which reports the fault
        folder = settings.data_dir / "collector" / "serve"
        Collector(path, uplink, folder, log.info).run(network, stop, reload)
