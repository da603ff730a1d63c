"""Products of the current fits: made once by their routes, then sent from memory."""

from collections.abc import Callable, Hashable, Sequence
from operator import itemgetter
from threading import Lock
from typing import Any, Generic, NamedTuple, TypeVar

from anyio import CapacityLimiter, to_thread
from cachetools import LRUCache
from starlette.concurrency import run_in_threadpool
from starlette.responses import Response
from starlette.types import Scope

from givd.api.cache.conditional import Tagged, accepts_gzip, fresh_until_s, header
from givd.models.fit import GRID_STEP_S
from givd.service.app import Service
from givd.service.current import CurrentFits

CACHED_BYTES = 16 << 20
ENTRY_BYTES = 2048  # besides its body and key
MAKERS = 2  # threads of their own, which requests stuck on the database cannot use up

Make = Callable[[Service], Response]
Value = TypeVar("Value")


class BoundedCache(Generic[Value]):
    """Drops the least recently used entries beyond `max_bytes`. Safe to share between threads."""

    def __init__(self, max_bytes: int) -> None:
        self._entries = LRUCache[Hashable, tuple[Value, int]](max_bytes, getsizeof=itemgetter(1))
        self._lock = Lock()

    def get(self, key: Hashable) -> Value | None:
        with self._lock:
            entry = self._entries.get(key)
        return entry[0] if entry else None

    def put(self, key: Hashable, value: Value, size_bytes: int) -> None:
        with self._lock:
            self._entries.pop(key, None)
            if size_bytes <= self._entries.maxsize:
                self._entries[key] = value, size_bytes


class _Entry(NamedTuple):
    tagged: Tagged
    route: Any
    models: Sequence[str]
    fit_ids: list[int | None]
    start_s: float
    end_s: float  # of the step


class ProductCache:
    def __init__(self, service: Service, current: CurrentFits) -> None:
        self._service, self._current = service, current
        self._entries = BoundedCache[_Entry](CACHED_BYTES)
        self._makers = CapacityLimiter(MAKERS)
        self._slow_turn = CapacityLimiter(1)  # so that a crowd waits for one answer

    def recall(self, scope: Scope) -> Response | None:
        """The answer last given to the same request, if its fits and its step still stand."""
        entry, now_s = self._entries.get(_key(scope)), self._service.clock()
        if entry is None or not entry.start_s <= now_s < entry.end_s:
            return None
        found = [self._current.fits.valid(model, now_s) for model in entry.models]
        if [stored.id if stored else None for stored in found] != entry.fit_ids:
            return None
        scope["route"] = entry.route
        until_s, cadence = entry.end_s, self._service.settings.cadence
        for fit in [stored.fit for stored in found if stored]:
            until_s = min(until_s, fresh_until_s(fit, cadence(fit.name).interval_s, now_s))
        return entry.tagged.reply(scope, until_s - now_s)

    async def serve(
        self,
        scope: Scope,
        models: Sequence[str],
        at_s: float | None,
        make: Make,
        step_s: int = GRID_STEP_S,
        is_slow: bool = False,
    ) -> Response:
        """What `make` gives, tagged. It may vary only with the models' fits and with each step."""
        if at_s is not None:
            return Tagged.of(await run_in_threadpool(make, self._service)).reply(scope)
        present = await self.present(models)
        if recalled := self.recall(scope):  # made while this request waited
            return recalled
        now_s = present.clock()
        if is_slow:
            async with self._slow_turn:
                if recalled := self.recall(scope):
                    return recalled
                tagged = Tagged.of(await to_thread.run_sync(make, present, limiter=self._makers))
        else:
            # On the event loop: it takes a millisecond, and a thread would keep askers waiting.
            tagged = Tagged.of(make(present))
        found = [present.fits.in_force(model) for model in models]
        fit_ids = [stored.id if stored else None for stored in found]
        start_s, key = now_s // step_s * step_s, _key(scope)
        entry = _Entry(tagged, scope.get("route"), models, fit_ids, start_s, start_s + step_s)
        self._entries.put(key, entry, ENTRY_BYTES + len(tagged.body) + sum(map(len, key)))
        return self.recall(scope) or tagged.reply(scope)

    async def from_memory(self, models: Sequence[str], make: Make) -> Response:
        """What `make` gives for the present, off the event loop. It must be quick."""
        await self._refresh_if_missing(models)
        return await to_thread.run_sync(lambda: make(self._current.present()), limiter=self._makers)

    async def present(self, models: Sequence[str]) -> Service:
        await self._refresh_if_missing(models)
        return self._current.present()

    async def _refresh_if_missing(self, models: Sequence[str]) -> None:
        """Before a request is refused, make sure that a fit has not just come."""
        current, now_s = self._current, self._service.clock()
        if current.is_reachable and not any(current.fits.valid(name, now_s) for name in models):
            await run_in_threadpool(current.refresh)


def _key(scope: Scope) -> tuple[str, bytes, bytes, bytes]:
    encoding = b"gzip" if accepts_gzip(scope) else b""
    return scope["path"], scope["query_string"], header(scope, b"accept"), encoding
