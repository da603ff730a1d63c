"""Refits every slot of a span, in the gaps that the live schedule leaves."""

from collections.abc import Sequence

from givd.errors import InputError
from givd.gnss.timescales import DAY_S, GPS_EPOCH_S, format_time
from givd.models.catalogue import MODELS
from givd.service.admin.audit import LOCAL, audited
from givd.service.admin.refits import check_rows_kept
from givd.service.app import Service
from givd.service.errors import NotFound
from givd.service.scheduling.planning import slots_with_rows
from givd.service.settings import check_model
from givd.store.admin import refit_spans
from givd.store.admin.refit_spans import RefitSpan
from givd.store.database import Connection

__all__ = ["MAX_SPAN_DAYS", "MAX_WAITING_FITS", "RefitSpan", "RefitSpans"]

MAX_SPAN_DAYS = 7
MAX_WAITING_FITS = 10_000  # of all spans together; a week of every model is 7,100


class RefitSpans:
    def __init__(self, service: Service, client: str = LOCAL) -> None:
        self._service, self._database, self._client = service, service.database, client

    def request(
        self, start_s: float, end_s: float, models: Sequence[str] | None = None
    ) -> RefitSpan:
        """Refit the slots in [start, end] that have rows: of the scheduled models, if None."""
        self._check_span(start_s, end_s)
        named = {check_model(name) for name in models or self._service.settings.models}
        chosen = [name for name in MODELS if name in named]
        for name in chosen:
            check_rows_kept(self._service.settings, name, start_s, self._service.clock())
        slots = [s for name in chosen for s in slots_with_rows(self._service, name, start_s, end_s)]
        # Stable, so at each instant a model still follows those it builds on.
        slots.sort(key=lambda slot: slot.at_s)
        if not slots:
            raise InputError("no slot in that span has rows in its window.")
        with audited(self._database, self._client) as (connection, record):
            refit_spans.lock(connection)
            if (total := refit_spans.count_waiting(connection) + len(slots)) > MAX_WAITING_FITS:
                raise InputError(
                    f"{total} refits would be waiting, and the limit is {MAX_WAITING_FITS}. "
                    "Ask for less, or cancel or await another span."
                )
            id = refit_spans.add(connection, chosen, start_s, end_s, slots)
            start, end = format_time(start_s), format_time(end_s)
            record("span.request", id, models=chosen, start=start, end=end, fits=len(slots))
            return _span(connection, id)

    def cancel(self, id: int) -> RefitSpan:
        """Drop the fits that have not begun. Those already published stay."""
        with audited(self._database, self._client) as (connection, record):
            refit_spans.lock(connection)
            if dropped := refit_spans.cancel(connection, _span(connection, id).id):
                record("span.cancel", id, cancelled=dropped)
            return _span(connection, id)

    def get(self, id: int) -> RefitSpan:
        with self._database.transaction() as connection:
            return _span(connection, id)

    def list(self, limit: int = 100, offset: int = 0) -> list[RefitSpan]:
        """Newest first."""
        with self._database.transaction() as connection:
            return refit_spans.page(connection, limit, offset)

    def _check_span(self, start_s: float, end_s: float) -> None:
        now_s = self._service.clock()
        if end_s < start_s:
            raise InputError("end is before start.")
        if start_s < GPS_EPOCH_S or end_s > now_s:
            raise InputError(f"the span must lie between 1980 and now, {format_time(int(now_s))}.")
        if end_s - start_s > MAX_SPAN_DAYS * DAY_S:
            raise InputError(f"a span may be at most {MAX_SPAN_DAYS} days long.")


def _span(connection: Connection, id: int) -> RefitSpan:
    if 0 < id < 2**63 and (found := refit_spans.page(connection, 1, 0, id)):
        return found[0]
    raise NotFound(f"no span of refits has the id {id}.")
