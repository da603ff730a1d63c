"""The operator's say in what is served: withdrawing fits, and keeping rows out of new ones."""

import re
from typing import Any

import numpy as np

from givd.errors import InputError
from givd.gnss.observations import Observations
from givd.gnss.signals import SATELLITE_PATTERN, satellite_name
from givd.service.admin.audit import LOCAL, audited
from givd.service.app import Service
from givd.service.errors import NotFound
from givd.service.exports.documents import optional_time
from givd.service.logs import Redactor
from givd.store.admin import exclusions
from givd.store.admin.exclusions import Exclusion
from givd.store.database import Connection
from givd.store.tables import alerts, fits
from givd.store.tables.fits import FitSummary

__all__ = ["MAX_REASON", "Control", "Exclusion", "describe_exclusion", "without_excluded"]

MAX_REASON = 500


class Control:
    """The actions of one client, each written to the audit log."""

    def __init__(self, service: Service, client: str = LOCAL) -> None:
        self._service, self._database, self._client = service, service.database, client

    def withdraw(self, fit_id: int, reason: str) -> FitSummary:
        """From now on, answer for every instant as if the fit had never been published."""
        reason = self._checked(reason)
        with audited(self._database, self._client) as (connection, record):
            fits.lock_publication(connection)
            fit = _fit(connection, fit_id)
            if fit.withdrawn_at_s is None:
                fits.withdraw(connection, fit, reason)
                alerts.redraw(connection, fit_id)
                record("fit.withdraw", fit_id, **_name(fit), reason=reason)
            return _fit(connection, fit_id)

    def reinstate(self, fit_id: int) -> FitSummary:
        with audited(self._database, self._client) as (connection, record):
            fits.lock_publication(connection)
            fit = _fit(connection, fit_id)
            if fit.withdrawn_at_s is not None:
                fits.reinstate(connection, fit)
                alerts.redraw(connection, fit_id)
                record("fit.reinstate", fit_id, **_name(fit))
            return _fit(connection, fit_id)

    def exclude(
        self,
        reason: str,
        station: str | None = None,
        satellite: str | None = None,
        start_s: float | None = None,
        end_s: float | None = None,
    ) -> Exclusion:
        """Keep rows observed in [start, end) out of new fits. With both names, only that pair's."""
        reason = self._checked(reason)
        station = station and station.strip().upper()
        satellite = satellite and satellite_name(satellite)
        if station is None and satellite is None:
            raise InputError("name a station, a satellite or both.")
        if satellite is not None and not re.fullmatch(SATELLITE_PATTERN, satellite):
            raise InputError(f"{satellite[:40]!r} is not a satellite such as I02 or G17.")
        if start_s is not None and end_s is not None and end_s - start_s < 1:
            raise InputError("end must be at least a second after start.")
        if station is not None:
            self._service.stations.get(station)
        with audited(self._database, self._client) as (connection, record):
            fits.lock_publication(connection)
            added = exclusions.add(connection, station, satellite, (start_s, end_s), reason)
            record("exclusion.add", added.id, **describe_exclusion(added))
        return added

    def remove_exclusion(self, id: int) -> Exclusion:
        with audited(self._database, self._client) as (connection, record):
            if not (0 < id < 2**63 and (removed := exclusions.remove(connection, id))):
                raise NotFound(f"no exclusion has the id {id}.")
            record("exclusion.remove", id, **describe_exclusion(removed))
        return removed

    def exclusions(self, limit: int = 100, offset: int = 0) -> list[Exclusion]:
        """Newest first."""
        with self._database.transaction() as connection:
            return exclusions.page(connection, limit, offset)

    def _checked(self, reason: str) -> str:
        if not 0 < len(reason.strip()) <= MAX_REASON:
            raise InputError(f"give a reason of 1 to {MAX_REASON} characters.")
        if re.search("[\0\ud800-\udfff]", reason):
            raise InputError("the reason holds a character that is not text.")
        return Redactor(self._service.settings).text(reason.strip())


def _fit(connection: Connection, id: int) -> FitSummary:
    if 0 < id < 2**63 and (fit := fits.by_id(connection, id)):
        return fit
    raise NotFound(f"no fit has the id {id}.")


def _name(fit: FitSummary) -> dict[str, Any]:
    return {"model": fit.model, "issued_at": optional_time(fit.issued_at_s)}


def describe_exclusion(exclusion: Exclusion) -> dict[str, Any]:
    return {
        "station": exclusion.station,
        "satellite": exclusion.satellite,
        "start": optional_time(exclusion.start_s),
        "end": optional_time(exclusion.end_s),
        "reason": exclusion.reason,
    }


def without_excluded(rows: Observations, rules: list[Exclusion]) -> Observations:
    excluded = np.zeros(len(rows), dtype=bool)
    for rule in rules:
        named = [
            rule.station in (None, link.station) and rule.satellite in (None, link.satellite)
            for link in rows.links
        ]
        start_s = -np.inf if rule.start_s is None else rule.start_s
        end_s = np.inf if rule.end_s is None else rule.end_s
        excluded |= rows.per_row(named, bool) & (start_s <= rows.time_s) & (rows.time_s < end_s)
    return rows[~excluded].compact() if excluded.any() else rows
