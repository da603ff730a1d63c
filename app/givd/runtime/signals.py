"""Stopping on a signal. A station uses this too, so it imports nothing of the server's."""

import signal
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

# SIGBREAK is Windows's Ctrl-Break, the one signal that a program can send to another there.
STOP_SIGNALS = tuple(
    getattr(signal, name) for name in ("SIGTERM", "SIGINT", "SIGBREAK") if hasattr(signal, name)
)
_POLL_S = 0.5


class _Interruptible(threading.Event):
    """On Windows no signal handler runs during a wait, so a long wait is made of short ones."""

    def wait(self, timeout: float | None = None) -> bool:
        end_s = time.monotonic() + (float("inf") if timeout is None else timeout)
        while (left_s := end_s - time.monotonic()) > _POLL_S:
            if super().wait(_POLL_S):
                return True
        return super().wait(left_s)


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """An event that SIGTERM or Ctrl-C sets. Enter it from the main thread.

    The signals do nothing else, so that none can cut short a start or a clean-up.
    """
    stop = _Interruptible()

    def set_stop(*_: object) -> None:
        # From a thread, since the interrupted code may hold the event's lock.
        threading.Thread(target=stop.set, daemon=True).start()

    previous = {number: signal.signal(number, set_stop) for number in STOP_SIGNALS}
    try:
        yield stop
    finally:
        for number, handler in previous.items():
            signal.signal(number, handler)


@contextmanager
def on_hangup(act: Callable[[], None]) -> Iterator[None]:
    """Call `act` in a thread at each SIGHUP, even one that came while the signal was blocked."""
    if not hasattr(signal, "SIGHUP"):
        yield
        return
    previous = signal.signal(
        signal.SIGHUP, lambda *_: threading.Thread(target=act, daemon=True).start()
    )
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGHUP})
    try:
        yield
    finally:
        signal.signal(signal.SIGHUP, previous)


@contextmanager
def reload_on_hangup(path: Path | None = None) -> Iterator[threading.Event]:
    """An event that SIGHUP sets or, where there is none, a change to `path`.

    Enter it from the main thread.
    """
    reload, has_hangup = threading.Event(), hasattr(signal, "SIGHUP")
    with _on_change(path, reload.set) if path and not has_hangup else on_hangup(reload.set):
        yield reload


@contextmanager
def _on_change(path: Path, act: Callable[[], None]) -> Iterator[None]:
    """Call `act` once a changed file has been still for one poll, so that it is read whole."""
    done = threading.Event()

    def stamp() -> tuple[int, int] | None:
        with suppress(OSError):
            status = path.stat()
            return status.st_mtime_ns, status.st_size
        return None

    def watch(handled: tuple[int, int] | None) -> None:
        last = handled
        while not done.wait(_POLL_S):
            before, last = last, stamp()
            if last == before != handled:
                handled = last
                act()

    threading.Thread(target=watch, args=(stamp(),), daemon=True).start()
    try:
        yield
    finally:
        done.set()
