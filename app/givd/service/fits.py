"""Finds the fit in force at an instant, and the delays that it gives."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence
from dataclasses import dataclass
from operator import attrgetter
from threading import Lock
from typing import Any

import numpy as np
from cachetools import LRUCache

from givd.gnss.arrays import Floats, Ints, Texts
from givd.gnss.biases import Biases
from givd.gnss.geometry import Rays
from givd.gnss.signals import metres_per_tecu
from givd.models.catalogue import BEST, BIAS_MODELS, MODELS, RAY_MODELS
from givd.models.codec import decode_fit
from givd.models.fit import Fit
from givd.models.prediction import Prediction, Status
from givd.service.errors import NoValidFit
from givd.service.exports.documents import DECIMALS, Document, ray_delays
from givd.service.settings import check_model
from givd.store.database import Database
from givd.store.tables import fits
from givd.store.tables.fits import FitSummary

__all__ = ["BEST_MODEL", "NO_FIT", "FitSummary", "Fits", "ServedDelays", "StoredFit"]

NO_FIT = 0
BEST_MODEL = "best"  # asks for the first of `BEST` that has an answer
CACHED_FITS = 64
# Counted as stored. A nowcast grows about tenfold once it has answered a ray.
CACHED_BYTES = 6 * 2**20
_FITS_PER_QUERY = 16


@dataclass(frozen=True)
class StoredFit:
    id: int
    revision: int
    fit: Fit
    stored_bytes: int


@dataclass(frozen=True)
class ServedDelays:
    prediction: Prediction
    fit_id: Ints  # NO_FIT where none was valid at the ray's time
    data_age_s: Floats | None = None  # at the ray's time; NaN where it is not known
    model: Texts | None = None  # for `best`: whose fit each ray has, or None


def source_models(model: str) -> tuple[str, ...]:
    """The models whose fits may answer for a name, in order of preference."""
    if model == BEST_MODEL:
        return BEST
    return (RAY_MODELS[model].source_model if model in RAY_MODELS else model,)


class Fits:
    def __init__(self, database: Database, clock: Callable[[], float]) -> None:
        self._database, self._clock = database, clock
        # Fits are immutable, so an entry is never stale.
        self._cache = LRUCache[int, StoredFit](math.inf, getsizeof=attrgetter("stored_bytes"))
        self._cache_lock = Lock()

    def in_force(self, model: str, at_s: float | None = None) -> StoredFit | None:
        """The last fit issued by `at_s` (now, if None), unless it has expired."""
        at_s = self._clock() if at_s is None else at_s
        stored = self.newest(model, at_s)
        return stored if stored and at_s < stored.fit.valid_until_s else None

    def require(self, model: str, at_s: float | None = None) -> StoredFit:
        """As `in_force`, but none is an error. It also takes `best`."""
        names = BEST if model == BEST_MODEL else (model,)
        for name in names:
            if stored := self.in_force(name, at_s):
                return stored
        raise NoValidFit(" or ".join(names), at_s)

    def newest(self, model: str, at_s: float) -> StoredFit | None:
        """The last fit issued by `at_s`, expired or not."""
        with self._database.transaction() as connection:
            id = fits.newest_id(connection, check_model(model), at_s)
        return None if id is None else next(self.load([id]), None)

    def newest_ids(self, at_s: float) -> dict[str, int]:
        """The id of `newest`, for each model that has one."""
        with self._database.transaction() as connection:
            ids = {model: fits.newest_id(connection, model, at_s) for model in MODELS}
        return {model: id for model, id in ids.items() if id is not None}

    def applied_biases(self, stored: StoredFit) -> Biases | None:
        """The biases that a fit estimated or removed, whatever has been refitted since."""
        if stored.fit.biases or (issued_s := stored.fit.biases_issued_at_s) is None:
            return stored.fit.biases
        with self._database.transaction() as connection:
            id = fits.applied_id(connection, stored.id, BIAS_MODELS, issued_s)
        return next((source.fit.biases for source in self.load([id] if id else [])), None)

    def withdrawn_ids(self) -> set[int]:
        with self._database.transaction() as connection:
            return fits.withdrawn_ids(connection, tuple(MODELS))

    def summaries(self, ids: Iterable[int]) -> Sequence[FitSummary]:
        with self._database.transaction() as connection:
            return [summary for id in ids if (summary := fits.by_id(connection, id))]

    def _ids_in_force(self, model: str, times_s: Sequence[float]) -> list[int]:
        with self._database.transaction() as connection:
            return fits.ids_in_force(connection, model, list(times_s))

    def delays(self, model: str, rays: Rays) -> ServedDelays:
        """Each ray's slant TEC, from the fit in force at the ray's own time."""
        if check_model(model, [*RAY_MODELS, BEST_MODEL]) == BEST_MODEL:
            return self._best_delays(rays)
        ray_model = RAY_MODELS[model]
        times_s, which = np.unique(rays.time_s, return_inverse=True)
        ids = self._ids_in_force(ray_model.source_model, times_s.tolist())
        fit_id = np.array(ids, dtype=np.int64)[which]
        whole = Prediction.not_monitored(len(fit_id))
        data_s = np.full(len(fit_id), np.nan)
        for stored in self.load(sorted(set(ids) - {NO_FIT})):
            rows = fit_id == stored.id
            data_s[rows] = stored.fit.newest_data_s or np.nan
            for name, values in vars(ray_model.answer(stored.fit, rays[rows])).items():
                getattr(whole, name)[rows] = values
        return ServedDelays(whole, fit_id, rays.time_s - data_s)

    def _best_delays(self, rays: Rays) -> ServedDelays:
        """A ray passes to the next model only if it is not monitored: `do_not_use` stands."""
        whole, fit_id = Prediction.not_monitored(len(rays)), np.full(len(rays), NO_FIT)
        age_s, model = np.full(len(rays), np.nan), np.full(len(rays), None)
        for name in BEST:
            if not len(rows := np.flatnonzero(whole.status == Status.NOT_MONITORED)):
                break
            part = self.delays(name, rays[rows])
            # A ray that no model monitors names the first that had a fit.
            is_first = (fit_id[rows] == NO_FIT) & (part.fit_id != NO_FIT)
            taken = is_first | (part.prediction.status != Status.NOT_MONITORED)
            rows = rows[taken]
            for column, values in vars(part.prediction).items():
                getattr(whole, column)[rows] = values[taken]
            fit_id[rows], model[rows] = part.fit_id[taken], name
            age_s[rows] = np.asarray(part.data_age_s)[taken]
        return ServedDelays(whole, fit_id, age_s, model)

    def list(self, model: str | None = None, limit: int = 100, offset: int = 0) -> list[FitSummary]:
        """Newest first, with every revision."""
        with self._database.lagging.transaction() as connection:
            return fits.page(connection, model and check_model(model), limit, offset)

    def load(self, ids: Sequence[int]) -> Iterator[StoredFit]:
        """Decodes one fit at a time, so that a batch of rays over many days needs little memory."""
        with self._cache_lock:
            cached = {id: self._cache[id] for id in ids if id in self._cache}
        yield from cached.values()
        missing = [id for id in ids if id not in cached]
        for start in range(0, len(missing), _FITS_PER_QUERY):
            with self._database.transaction() as connection:
                states = fits.states(connection, missing[start : start + _FITS_PER_QUERY])
            for id, revision, state in states:
                yield self._add_to_cache(StoredFit(id, revision, decode_fit(state), len(state)))

    def _add_to_cache(self, stored: StoredFit) -> StoredFit:
        with self._cache_lock:
            self._cache[stored.id] = stored
            # However large they are, there is room for every model's current fit.
            while len(self._cache) > len(MODELS) and self._is_overfull():
                self._cache.popitem()
        return stored

    def _is_overfull(self) -> bool:
        return len(self._cache) > CACHED_FITS or self._cache.currsize > CACHED_BYTES


def is_quick(ray_model: str, fit: Fit) -> bool:
    """Whether the fit can answer one ray without arrays."""
    return ray_model == fit.name and hasattr(fit.model, "predict_one")


def ray_delay(
    ray_model: str,
    stored: StoredFit,
    at_s: float,
    angles_deg: tuple[float, float, float, float],
    frequency_hz: float,
) -> Document:
    """One entry of `ray_delays`, computed without arrays where the model allows."""
    data_s = stored.fit.newest_data_s
    age_s = math.nan if data_s is None else at_s - data_s
    if not is_quick(ray_model, stored.fit):
        prediction = RAY_MODELS[ray_model].answer(stored.fit, Rays.of(at_s, *angles_deg))
        return ray_delays(prediction, [stored.id], frequency_hz, np.array([age_s]))[0]
    model: Any = stored.fit.model
    status, stec_tecu, bound_tecu = model.predict_one(at_s, *angles_deg)
    scale = metres_per_tecu(frequency_hz)
    return {
        "status": status.label,
        "stec_tecu": _number(stec_tecu),
        "delay_m": _number(stec_tecu * scale),
        "bound_m": _number(bound_tecu * scale),
        "fit_id": stored.id,
        "data_age_s": _number(age_s),
    }


def _number(value: float) -> float | None:
    return round(value, DECIMALS) if math.isfinite(value) else None
