"""Records the alerts that fits carry, and tells which are or were active."""

import logging
from collections.abc import Callable
from dataclasses import asdict
from typing import Any

from givd.errors import InputError
from givd.gnss.timescales import GPS_EPOCH_S, format_time
from givd.models.fit import Fit
from givd.service.logs import fields
from givd.store.database import Connection, Database
from givd.store.tables import alerts
from givd.store.tables.alerts import Episode

__all__ = ["Alerts", "Episode", "log_changes", "publish"]

logger = logging.getLogger(__name__)

# Successive fits carry the same alert if it agrees in those of these fields that it has.
# A depletion's pierce point moves, so it is known by its ray and start instead.
_IDENTITY = ("kind", "station", "satellite", "latitude_deg", "longitude_deg")


class Alerts:
    def __init__(self, database: Database, clock: Callable[[], float]) -> None:
        self._database, self._clock = database, clock

    def list(
        self,
        at_s: float | None = None,
        start_s: float | None = None,
        end_s: float | None = None,
        kind: str | None = None,
        limit: int | None = None,
        offset: int = 0,
    ) -> list[Episode]:
        """The alerts active at `at_s` (now, if None) or, given a start or an end, between them."""
        at_s, span_s = self._clock() if at_s is None else at_s, None
        if start_s is not None or end_s is not None:
            start_s = GPS_EPOCH_S if start_s is None else start_s
            span_s = start_s, max(at_s, start_s) if end_s is None else end_s
            if span_s[0] > span_s[1]:
                raise InputError("end is before start.")
        with self._database.transaction() as connection:
            return alerts.page(connection, at_s, span_s, kind, limit, offset)

    def quarantines(self) -> dict[str, float]:
        """By station, when the quarantine now in force began."""
        return {found.detail["station"]: found.start_s for found in self.list(kind="quarantine")}


def publish(connection: Connection, fit_id: int, fit: Fit) -> list[Episode]:
    """Store a fit's alerts, in its own transaction. Returns the alerts that they replace."""
    before = [
        found for found in alerts.page(connection, fit.issued_at_s) if found.model == fit.name
    ]
    alerts.publish(connection, fit_id, _by_subject(fit))
    return before


def log_changes(before: list[Episode], fit: Fit) -> None:
    was = {found.subject for found in before}
    now = {name: detail for name, detail in _by_subject(fit).items() if detail["until_s"] is None}
    issued = format_time(fit.issued_at_s)
    for subject in sorted(now.keys() - was):
        named, why = fields(model=fit.name, slot=issued, alert=subject), now[subject]["message"]
        logger.warning("%s %s: %s starts: %s", fit.name, issued, subject, why, extra=named)
    for subject in sorted(was - now.keys()):
        named = fields(model=fit.name, slot=issued, alert=subject)
        logger.info("%s %s: %s ends", fit.name, issued, subject, extra=named)


def _by_subject(fit: Fit) -> dict[str, dict[str, Any]]:
    return {_subject(detail): detail for detail in map(asdict, fit.alerts)}


def _subject(detail: dict[str, Any]) -> str:
    if detail["kind"] == "depletion":
        start = format_time(detail["since_s"])
        return f"depletion {detail['station']} {detail['satellite']} {start}"
    parts = [detail[name] for name in _IDENTITY if detail.get(name) is not None]
    return " ".join(part if isinstance(part, str) else f"{part + 0.0:g}" for part in parts)
