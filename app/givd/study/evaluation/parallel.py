"""Plays independent runs side by side, one process each, and counts their fits as they go."""

import multiprocessing
from collections.abc import Callable, Sequence
from concurrent.futures import ProcessPoolExecutor, wait
from typing import Any

from givd.study.evaluation.schedule import Outcome, Run

_POLL_S = 0.2
_fits_done: Any = None  # in a worker, the counter that it shares with the others


def play_all(runs: Sequence[Run], jobs: int, advance: Callable[[int], None]) -> list[Outcome]:
    workers = min(jobs, len(runs))
    if workers == 1:
        return [run.play(advance) for run in runs]
    # A fork would copy the locks of the CSV reader's threads.
    context = multiprocessing.get_context("spawn")
    counter, shown = context.Value("q", 0), 0
    with ProcessPoolExecutor(workers, context, _share, (counter,)) as pool:
        futures = [pool.submit(_play, run) for run in runs]
        try:
            while wait(futures, _POLL_S).not_done:
                done = counter.value
                advance(done - shown)
                shown = done
        finally:
            pool.shutdown(cancel_futures=True)
        advance(counter.value - shown)
        return [future.result() for future in futures]


def _share(counter: Any) -> None:
    global _fits_done
    _fits_done = counter


def _play(run: Run) -> Outcome:
    return run.play(_count)


def _count(fits: int) -> None:
    with _fits_done.get_lock():
        _fits_done.value += fits
