"""Stopping on a signal. A station uses this too, so it imports nothing of the server's."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

STOP_SIGNALS = (signal.SIGTERM, signal.SIGINT)


@contextmanager
def stop_on_signals() -> Iterator[threading.Event]:
    """An event that SIGTERM or Ctrl-C sets. Enter it from the main thread.

    The signals do nothing else, so that none can cut short a start or a clean-up.
    """
    stop = threading.Event()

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
    previous = signal.signal(
        signal.SIGHUP, lambda *_: threading.Thread(target=act, daemon=True).start()
    )
    signal.pthread_sigmask(signal.SIG_UNBLOCK, {signal.SIGHUP})
    try:
        yield
    finally:
        signal.signal(signal.SIGHUP, previous)


@contextmanager
def reload_on_hangup() -> Iterator[threading.Event]:
    """An event that SIGHUP sets. Enter it from the main thread."""
    reload = threading.Event()
    with on_hangup(reload.set):
        yield reload
