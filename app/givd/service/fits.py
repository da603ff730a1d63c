"""Finds the fit in force at an instant, and the delays it gives."""

from collections import OrderedDict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from threading import Lock

import numpy as np

from givd.gnss.arrays import Ints
from givd.gnss.geometry import Rays
from givd.models.codec import decode_fit
from givd.models.fit import Fit
from givd.models.prediction import Prediction
from givd.service.errors import NoValidFit
from givd.service.settings import check_model
from givd.store import fits
from givd.store.database import Database
from givd.store.fits import FitSummary

__all__ = ["NO_FIT", "Delays", "FitSummary", "Fits", "StoredFit"]

NO_FIT = 0
CACHED_FITS = 64


@dataclass(frozen=True)
class StoredFit:
    id: int
    revision: int
    fit: Fit


@dataclass(frozen=True)
class Delays:
    prediction: Prediction
    fit_id: Ints  # NO_FIT where none was valid at the ray's time


class Fits:
    def __init__(self, database: Database, clock: Callable[[], float]) -> None:
        self._database, self._clock = database, clock
        # Fits are immutable, so an entry is never stale.
        self._cache: OrderedDict[int, StoredFit] = OrderedDict()
        self._cache_lock = Lock()

    def in_force(self, model: str, at_s: float | None = None) -> StoredFit | None:
        """The last fit issued by `at_s` (now, if None), unless it has expired."""
        at_s = self._clock() if at_s is None else at_s
        stored = self.newest(model, at_s)
        return stored if stored and at_s < stored.fit.valid_until_s else None

    def require(self, model: str, at_s: float | None = None) -> StoredFit:
        if stored := self.in_force(model, at_s):
            return stored
        raise NoValidFit(model, at_s)

    def newest(self, model: str, at_s: float) -> StoredFit | None:
        """The last fit issued by `at_s`, expired or not."""
        with self._database.transaction() as connection:
            id = fits.newest_id(connection, check_model(model), at_s)
        return None if id is None else next(self._load([id]))

    def delays(self, model: str, rays: Rays) -> Delays:
        """Each ray's slant TEC, from the fit in force at the ray's own time."""
        times_s, which = np.unique(rays.time_s, return_inverse=True)
        with self._database.transaction() as connection:
            ids = fits.ids_in_force(connection, check_model(model), times_s.tolist())
        fit_id = np.array(ids, dtype=np.int64)[which]
        whole = Prediction.not_monitored(len(fit_id))
        for stored in self._load(sorted(set(ids) - {NO_FIT})):
            rows = fit_id == stored.id
            for name, values in vars(stored.fit.predict(rays[rows])).items():
                getattr(whole, name)[rows] = values
        return Delays(whole, fit_id)

    def list(self, model: str | None = None, limit: int = 100, offset: int = 0) -> list[FitSummary]:
        """Newest first, with every revision."""
        with self._database.transaction() as connection:
            return fits.page(connection, model and check_model(model), limit, offset)

    def _load(self, ids: Sequence[int]) -> Iterator[StoredFit]:
        for start in range(0, len(ids), CACHED_FITS):
            wanted = ids[start : start + CACHED_FITS]
            with self._cache_lock:
                found = {id: self._cache[id] for id in wanted if id in self._cache}
            if missing := [id for id in wanted if id not in found]:
                with self._database.transaction() as connection:
                    states = fits.states(connection, missing)
                for id, revision, state in states:
                    found[id] = StoredFit(id, revision, decode_fit(state))
            self._remember(found)
            yield from found.values()

    def _remember(self, found: dict[int, StoredFit]) -> None:
        with self._cache_lock:
            for id, stored in found.items():
                self._cache[id] = stored
                self._cache.move_to_end(id)
            while len(self._cache) > CACHED_FITS:
                self._cache.popitem(last=False)
