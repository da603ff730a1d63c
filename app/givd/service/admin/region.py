"""Chooses the region and keeps it in the database, so that every process serves the same one."""

import math
from contextlib import suppress

from givd.errors import GivdError
from givd.gnss.geometry import Site
from givd.gnss.region import Region, choose_region, region_around
from givd.models.codec import decode_fit
from givd.service.admin.audit import LOCAL, audited
from givd.store.admin import outdated, region
from givd.store.admin.region import Kept
from givd.store.database import Database
from givd.store.tables import stations


class ServiceRegion:
    """`given` is this process's `GIVD_REGION`, which overrules the database."""

    def __init__(self, database: Database, given: Region | None) -> None:
        self._database, self._given = database, given
        self._overruled: Region | None = None

    def settle(self) -> None:
        """Store the region that the setting and the stations call for; a change outdates slots."""
        with audited(self._database, LOCAL) as (connection, record):
            region.lock(connection)
            stored = before = region.read(connection)
            sites = [station.site for station in stations.page(connection)]
            follows_stations = not (self._given or (stored and stored.was_set))
            state = region.last_fit_state(connection) if follows_stations or not stored else None
            if not stored and state:
                before = _of_fit(state)
            chosen = self._choose(before, sites, has_fits=state is not None)
            if chosen != stored and (stored or sites or self._given):
                region.write(connection, chosen)
            if not before or before.region == chosen.region:
                return
            outdated.mark_slots(connection, -math.inf)
            if self._given or state:
                record("region.change", str(chosen.region), before=str(before.region))
        if self._given:
            self._overruled = before.region

    def _choose(self, before: Kept | None, sites: list[Site], has_fits: bool) -> Kept:
        if self._given:
            return Kept(self._given, True)
        if before and before.was_set:
            return before
        # A network that is served elsewhere keeps its area when one station joins in India's.
        is_elsewhere = has_fits and before and before.region != Region()
        if is_elsewhere and not all(map(Region().holds, sites)):
            return Kept(region_around(sites), False)
        return Kept(choose_region(sites), False)

    def read(self) -> Region:
        if self._given:
            return self._given
        with self._database.transaction() as connection:
            stored = region.read(connection)
        return stored.region if stored else Region()

    def warnings(self) -> list[str]:
        with self._database.transaction() as connection:
            stored, registered = region.read(connection), stations.page(connection)
        used, found = self._given or (stored.region if stored else Region()), []
        if stored and stored.region != used:
            found.append(
                f"GIVD_REGION is {used} here, but another process has since stored "
                f"{stored.region}. Give every process the same value, or none."
            )
        elif self._overruled:
            found.append(
                f"GIVD_REGION is {used}, but the database held {self._overruled}. The variable's "
                "is now stored; slots within the catch-up, and replays when repeated, are refitted."
            )
        sites = [station.site for station in registered]
        if sites and not any(map(used.holds, sites)):
            found.append(
                f"No station lies in the region {used}, so its grid may be empty. "
                f"GIVD_REGION={choose_region(sites)} would cover them."
            )
        return found


def _of_fit(state: bytes) -> Kept | None:
    """A database from before regions were stored has the region of its last fit."""
    with suppress(GivdError):
        used = decode_fit(state).region
        return Kept(used, was_set=used != Region())
    return None
