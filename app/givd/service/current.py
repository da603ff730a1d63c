"""Keeps each model's newest fit in memory, and follows the database as fits come and go."""

import copy
import logging
import math
import time
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import replace
from threading import Event, Lock, Thread
from typing import Literal, NamedTuple, Self

from givd.gnss.geometry import Rays
from givd.models.catalogue import MODELS
from givd.service.app import Service
from givd.service.errors import DatabaseUnavailable
from givd.service.fits import NO_FIT, Fits, FitSummary, StoredFit
from givd.store.notifications import listening

logger = logging.getLogger(__name__)

POLL_S = 2.0  # for notifications that were lost, and fits whose time has only now come
RETRY_S = 0.5
REFRESH_TIMEOUT_S = 1.0  # for a refresh that the database is not answering
_TICK_S = 0.1


class Change(NamedTuple):
    kind: Literal["fit", "withdrawn"]
    model: str
    fit_id: int
    revision: int
    issued_at_s: float
    valid_until_s: float

    @classmethod
    def in_force(cls, stored: StoredFit) -> Self:
        fit = stored.fit
        return cls("fit", fit.name, stored.id, stored.revision, fit.issued_at_s, fit.valid_until_s)

    @classmethod
    def withdrawn(cls, fit: FitSummary) -> Self:
        return cls("withdrawn", fit.model, fit.id, fit.revision, fit.issued_at_s, fit.valid_until_s)


class Held:
    """A fit in memory, whose grid is sampled once for each step."""

    def __init__(self, stored: StoredFit) -> None:
        self.stored = self._sampled = stored

    def covers(self, at_s: float) -> bool:
        return self.stored.fit.issued_at_s <= at_s < self.stored.fit.valid_until_s

    def at(self, at_s: float) -> StoredFit:
        fit, sampled = self.stored.fit, self._sampled
        grid = sampled.fit.fitted_grid
        if MODELS[fit.name].has_grid and not (grid and grid.epoch_s == fit.grid_epoch_s(at_s)):
            sampled = replace(self.stored, fit=replace(fit, fitted_grid=fit.grid(at_s)))
            self._sampled = sampled
        return sampled

    def warm(self, at_s: float) -> None:
        """Models build their tables on first use, which no request should wait for."""
        fit = self.at(at_s).fit
        if not MODELS[fit.name].has_rays:
            return
        latitude_deg, longitude_deg = (float(axis.mean()) for axis in fit.region.axes_deg())
        fit.predict(Rays.of(at_s, latitude_deg, longitude_deg))
        if predict_one := getattr(fit.model, "predict_one", None):
            predict_one(at_s, latitude_deg, longitude_deg, 0.0, 90.0)


class HeldFits(Fits):
    """One unchanging set of fits. It answers for the present, with no query."""

    def __init__(self, service: Service, held: Mapping[str, Held]) -> None:
        super().__init__(service.database, service.clock)
        self.held = held

    def valid(self, model: str, at_s: float) -> StoredFit | None:
        """As `in_force`, but it never stops to sample a grid."""
        held = self.held.get(model)
        return held.stored if held and held.covers(at_s) else None

    def newest(self, model: str, at_s: float) -> StoredFit | None:
        return self.held[model].at(at_s) if self.valid(model, at_s) else None

    def _ids_in_force(self, model: str, times_s: Sequence[float]) -> list[int]:
        found = (self.valid(model, time_s) for time_s in times_s)
        return [stored.id if stored else NO_FIT for stored in found]

    def load(self, ids: Sequence[int]) -> Iterator[StoredFit]:
        return (held.stored for held in self.held.values() if held.stored.id in ids)


class CurrentFits:
    """While entered, a thread keeps `fits` up to date. An outage leaves it as it was."""

    def __init__(self, service: Service) -> None:
        self._service = service
        self.fits = HeldFits(service, {})  # replaced whole, so that readers need no lock
        self.is_reachable = True
        self.on_change: Callable[[Change], object] = lambda _: None
        self._lock, self._stopping = Lock(), Event()
        self._checked_s = -math.inf
        self._withdrawn_ids: set[int] | None = None
        self._unusable_ids: dict[str, int] = {}

    def __enter__(self) -> Self:
        self.refresh()
        self._stopping.clear()
        self._thread = Thread(target=self._follow, name="givd-current", daemon=True)
        self._thread.start()
        return self

    def __exit__(self, *exception: object) -> None:
        self._stopping.set()
        self._thread.join(REFRESH_TIMEOUT_S)

    def present(self) -> Service:
        """A snapshot of the service, with a fixed clock and the fits now in memory."""
        present, held, now_s = copy.copy(self._service), self.fits.held, self._service.clock()
        present.clock = lambda: now_s
        present.fits = HeldFits(present, held)
        return present

    def refresh(self) -> None:
        """Catch up with the database, if it answers. Callers who overlap share one query."""
        asked_s = time.monotonic()
        if not self._lock.acquire(timeout=REFRESH_TIMEOUT_S):
            return
        try:
            if self._checked_s <= asked_s:
                self._checked_s = time.monotonic()
                self._swap_in_newest()
                self.is_reachable = True
        except DatabaseUnavailable as error:
            if self.is_reachable:
                logger.warning("%s; serving the fits in memory until they expire", error)
            self.is_reachable = False
        finally:
            self._lock.release()

    def _swap_in_newest(self) -> None:
        now_s, before = self._service.clock(), self.fits.held
        self._service.follow_region()
        # Read first, so that no fit is announced as withdrawn while it is still served.
        withdrawn_ids = self._service.fits.withdrawn_ids()
        changes = self._withdrawals(withdrawn_ids, now_s)
        ids = self._service.fits.newest_ids(now_s)
        after = {model: held for model, id in ids.items() if (held := self._hold(model, id, now_s))}
        self.fits, self._withdrawn_ids = HeldFits(self._service, after), withdrawn_ids
        arrived = [held for model, held in after.items() if held is not before.get(model)]
        changes += [Change.in_force(held.stored) for held in arrived if held.covers(now_s)]
        for change in changes:
            self.on_change(change)

    def _withdrawals(self, ids: set[int], now_s: float) -> list[Change]:
        """Those since the last refresh, of fits that a client might still be using."""
        if self._withdrawn_ids is None or ids <= self._withdrawn_ids:
            return []
        found = self._service.fits.summaries(sorted(ids - self._withdrawn_ids))
        return [Change.withdrawn(fit) for fit in found if now_s < fit.valid_until_s]

    def _hold(self, model: str, id: int, now_s: float) -> Held | None:
        held = self.fits.held.get(model)
        if held and held.stored.id == id:
            return held
        if self._unusable_ids.get(model) == id:
            return None
        try:
            held = next(map(Held, self._service.fits.load([id])), None)
            if held and held.covers(now_s):
                held.warm(now_s)
        except DatabaseUnavailable:
            raise
        except Exception:  # one model's fault must not stop the others' updates
            logger.exception("%s fit %d cannot be served", model, id)
            self._unusable_ids[model] = id
            return None
        return held

    def _follow(self) -> None:
        while not self._stopping.is_set():
            try:
                self._listen()
                if not self._stopping.wait(RETRY_S):
                    self.refresh()  # a connection pooler may answer queries, and not listen
            except Exception:
                logger.exception("the current fits could not be refreshed")
                self._stopping.wait(POLL_S)

    def _listen(self) -> None:
        with suppress(DatabaseUnavailable), listening(self._service.database) as wait:
            self.refresh()  # for what changed before listening began
            while self.is_reachable and not self._stopping.is_set():
                if wait(_TICK_S) or time.monotonic() - self._checked_s > POLL_S:
                    self.refresh()
