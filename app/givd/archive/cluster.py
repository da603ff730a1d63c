"""Runs tasks on Dask, never more at once than there are threads to take them."""

import asyncio
import ctypes
import gc
import logging
import platform
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import CancelledError
from contextlib import AsyncExitStack
from typing import Any, Self, TypeVar, cast

import dask
from distributed import Client, KilledWorker, LocalCluster
from threadpoolctl import threadpool_limits

from givd import installs
from givd.archive.workspace import LostError, RunError, Workspace
from givd.errors import GivdError

Result = TypeVar("Result")
CONNECT_S = 20
POLL_S = 1.0
LONG_TASK_S = 2.0
_LOST = "the Dask scheduler was lost. Run this again to resume."
_LOCAL = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.system-monitor.gil.enabled": False,
    # Dask's default of 64 kB makes glibc map and unmap each large array.
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,
    "distributed.nanny.pre-spawn-environ.POLARS_MAX_THREADS": 1,
}


class TaskError(GivdError):
    """A task failed for a reason that may pass, so the next run tries it again."""


class Cluster:
    """Local workers start with the first task, so that a run with nothing to do starts none."""

    def __init__(
        self,
        workspace: Workspace,
        workers: int,
        scheduler: str | None,
        tell: Callable[[str], None],
    ) -> None:
        self.threads = 0  # the most that there have been
        self._workspace, self._workers, self._scheduler = workspace, workers, scheduler
        self._tell, self._stack = tell, AsyncExitStack()
        self._turns, self._starting = asyncio.Semaphore(0), asyncio.Lock()
        self._client: Any = None
        self._fault: RunError | None = None

    async def __aenter__(self) -> Self:
        return self

    async def __aexit__(self, *_: object) -> None:
        await self._stack.aclose()

    async def run(self, step: Callable[..., Result], *arguments: object) -> Result:
        """`step(workspace, *arguments)`. Dask runs it again elsewhere if its worker is lost."""
        await self._start()
        async with self._turns:
            if self._fault:
                raise self._fault
            task = _Task(step, self._workspace, arguments)
            answer = asyncio.create_task(self._answer(task))
            try:
                await asyncio.wait([answer, self._watch], return_when="FIRST_COMPLETED")
            finally:
                answer.cancel()
            result, error = answer.result() if answer.done() else (None, RunError(_LOST))
            if isinstance(error, RunError):
                self._fault = error  # for the tasks that wait their turn
        if error:
            raise error
        return cast(Result, result)

    async def _answer(self, task: "_Task") -> tuple[object, GivdError | None]:
        try:
            return await self._client.submit(task, pure=False, retries=1)
        except KilledWorker:
            return None, TaskError("each worker that took it died, perhaps out of memory.")
        except Exception as error:
            if self._client.status != "running" or isinstance(error, CancelledError):
                return None, RunError(_LOST)
            return None, TaskError(_describe(error))

    async def _start(self) -> None:
        async with self._starting:
            if self._fault:
                raise self._fault
            if self._client:
                return
            place = self._scheduler or await self._start_local()
            try:
                client = Client(place, asynchronous=True, timeout=CONNECT_S, set_as_default=False)
                self._client = await self._stack.enter_async_context(client)
            except (OSError, ValueError) as error:
                self._fault = RunError(f"no Dask scheduler answers at {place}: {error}")
                raise self._fault from None
            self._watch = asyncio.create_task(self._count_threads())
            self._stack.callback(self._watch.cancel)

    async def _start_local(self) -> Any:
        self._stack.enter_context(dask.config.set(_LOCAL))
        cluster = LocalCluster(
            n_workers=self._workers,
            threads_per_worker=1,
            memory_limit=0,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            scheduler_kwargs={"dashboard": False},
            local_directory=self._stack.enter_context(tempfile.TemporaryDirectory(prefix="givd-")),
            silence_logs=logging.CRITICAL,
            asynchronous=True,
        )
        return await self._stack.enter_async_context(cluster)

    async def _count_threads(self) -> None:
        """Workers may join at any time. This ends only if the scheduler is lost."""
        had_workers = True
        while True:
            try:
                threads = sum((await self._client.nthreads()).values())
            except Exception:
                self._fault = RunError(_LOST)
                return self._turns.release()
            if had_workers and not threads and self._scheduler:
                self._tell(f"Waiting for a worker to join {self._scheduler}.")
            had_workers = bool(threads)
            for _ in range(self.threads, threads):
                self._turns.release()
            self.threads = max(self.threads, threads)
            await asyncio.sleep(POLL_S)


class _Task:
    """Opaque to Dask, which would otherwise search and rebuild the arguments."""

    def __init__(
        self, step: Callable[..., object], workspace: Workspace, arguments: tuple[object, ...]
    ) -> None:
        self.__name__ = step.__name__  # for the dashboard
        self._step, self._workspace, self._arguments = step, workspace, arguments
        self._version = installs.version()

    def __call__(self) -> tuple[object, GivdError | None]:
        """The result, or an error that trying again would not mend."""
        # Never lifted, as a worker's other threads may be in tasks. Sums depend on the count.
        threadpool_limits(1)
        started_s = time.monotonic()
        try:
            if (own := installs.version()) != self._version:
                raise RunError(f"a worker has givd {own}, and this is {self._version}.")
            self._workspace.require_visible()
            return self._step(self._workspace, *self._arguments), None
        except (RunError, LostError) as error:
            return None, error
        finally:
            if time.monotonic() > started_s + LONG_TASK_S:
                _release_memory()


def _release_memory() -> None:
    """Arrays in reference cycles, and the holes in glibc's heap, would add up from day to day."""
    gc.collect()
    if platform.libc_ver()[0] == "glibc":
        ctypes.CDLL(None).malloc_trim(0)


def _describe(error: Exception) -> str:
    if isinstance(error, OSError) and error.strerror:
        return f"{error.filename}: {error.strerror}." if error.filename else f"{error.strerror}."
    return str(error) if isinstance(error, GivdError) else f"{type(error).__name__}: {error}"
