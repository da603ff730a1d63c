"""The one object behind the API, the worker and replay."""

import logging
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import cached_property
from typing import Self

from givd.formats.tables.observations import Table
from givd.gnss.geometry import Rays
from givd.service.admin.refits import Refits
from givd.service.admin.region import ServiceRegion
from givd.service.admin.sources import Sources
from givd.service.admin.stations import AdminToken, Station, Stations, load_admin_token
from givd.service.alerts import Alerts
from givd.service.errors import DatabaseUnavailable
from givd.service.fits import Fits, ServedDelays
from givd.service.ingest import OPERATOR, IngestResult, Operator, store_table
from givd.service.monitoring import InstallationState, gather
from givd.service.settings import Settings
from givd.service.station_tec import TecStatistics
from givd.store import schema
from givd.store.database import Database

logger = logging.getLogger(__name__)


class Service:
    """Safe to share between threads. Any call may raise `DatabaseUnavailable`."""

    def __init__(self, settings: Settings, database: Database, clock: Callable[[], float]) -> None:
        self.settings, self.database, self.clock = settings, database, clock
        is_set = "region" in settings.model_fields_set
        self._region = ServiceRegion(database, settings.region if is_set else None)
        self.stations = Stations(database, self._settle_region)
        self.fits = Fits(database, clock)
        self.alerts = Alerts(database, clock)
        self.refits = Refits(database, clock)
        self.sources = Sources(database, clock)
        self.station_tec = TecStatistics(database, self.stations, clock)

    @classmethod
    @contextmanager
    def open(cls, settings: Settings, clock: Callable[[], float] = time.time) -> Iterator[Self]:
        """Start or reach the database, and migrate it."""
        with Database.open(
            settings.database_url, settings.data_dir, settings.replica_url, settings.hung_after_s
        ) as database:
            schema.migrate(database)
            service = cls(settings, database, clock)
            service._settle_region()
            for warning in service.region_warnings():
                logger.warning("%s", warning)
            yield service

    def _settle_region(self) -> None:
        self._region.settle()
        self.follow_region()

    def follow_region(self) -> None:
        """Bring `settings.region` up to date with the database."""
        if (region := self._region.read()) != self.settings.region:
            settings = self.settings.model_copy(update={"region": region})
            settings.model_fields_set.discard("region")  # or it would pass for the operator's
            self.settings = settings

    def region_warnings(self) -> list[str]:
        """Sentences for the operator: a disagreement about the region, or no station inside it."""
        return self._region.warnings()

    @cached_property
    def admin_token(self) -> AdminToken:
        """Made on first use; whoever finds it `is_new` shows it to the operator."""
        return load_admin_token(self.settings)

    def store(self, table: Table, sender: Station | str | Operator) -> IngestResult:
        """Store a table sent by a station, which may write only itself, or by `OPERATOR`."""
        name = sender.id if isinstance(sender, Station) else sender
        return store_table(self.database, table, name, self.clock(), self.settings)

    def ingest(self, table: Table, station: Station | str | None = None) -> IngestResult:
        """The released form of `store`, where no station means the operator. givd never uses it."""
        return self.store(table, OPERATOR if station is None else station)

    def delays(self, model: str, rays: Rays) -> ServedDelays:
        return self.fits.delays(model, rays)

    def ready(self) -> bool:
        """Whether the database is reachable and migrated."""
        try:
            with self.database.transaction() as connection:
                return schema.is_current(connection)
        except DatabaseUnavailable:
            return False

    def statistics(self) -> InstallationState:
        return gather(self.database, self.fits, self.alerts, self.settings.models, self.clock())
