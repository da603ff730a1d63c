"""Child processes that are restarted if they die, and that never outlive their parent."""

import logging
import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from multiprocessing import resource_tracker
from multiprocessing.process import BaseProcess

RESTART_CHECK_S = 2.0
GRACE_S = 50.0  # for the fit in hand, which runs at a low priority

log = logging.getLogger(__name__)


@contextmanager
def supervised(jobs: Mapping[str, Callable[[], None]]) -> Iterator[None]:
    """Keep each picklable job running in a process of its own; end them with SIGTERM."""
    stop = threading.Event()
    thread = threading.Thread(target=_supervise, args=(jobs, stop), name="supervisor")
    thread.start()
    try:
        yield
    finally:
        stop.set()
        thread.join()


def hang_up(name: str) -> None:
    """Send SIGHUP to the child of this name."""
    for child in multiprocessing.active_children():
        if child.name == name and child.pid:
            os.kill(child.pid, signal.SIGHUP)


def _supervise(jobs: Mapping[str, Callable[[], None]], stop: threading.Event) -> None:
    if jobs and hasattr(signal, "pthread_sigmask"):
        # Children inherit this mask, so Ctrl-C reaches only the parent, which stops them in order.
        # SIGHUP waits until a child that reloads is ready for it.
        resource_tracker.ensure_running()  # starting the tracker would undo the mask
        signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT, signal.SIGHUP})
    children = {name: _start(name, job) for name, job in jobs.items()}
    while not stop.wait(RESTART_CHECK_S):
        for name, child in children.items():
            if not child.is_alive():
                log.error("%s exited with status %s; restarting it", name, child.exitcode)
                children[name] = _start(name, jobs[name])
    for child in children.values():
        child.terminate()
    for child in children.values():
        child.join(GRACE_S)
        child.kill()
        child.join()


def _start(name: str, job: Callable[[], None]) -> BaseProcess:
    child = multiprocessing.get_context("spawn").Process(target=_run, args=(job,), name=name)
    child.start()
    return child


def _run(job: Callable[[], None]) -> None:
    threading.Thread(target=_end_with_parent, daemon=True).start()
    job()


def _end_with_parent() -> None:
    if parent := multiprocessing.parent_process():
        parent.join()
        os.kill(os.getpid(), signal.SIGTERM)
