"""A connection to a receiver or a caster that reconnects with exponential backoff."""

import random
import socket
import threading
import time
from collections.abc import Callable, Iterator

from givd.errors import InputError
from givd.station.stream import ntrip
from givd.station.stream.address import StreamAddress

CONNECT_TIMEOUT_S = 10.0
SILENCE_TIMEOUT_S = 75.0  # longer than two epochs of a 30 s stream
FIRST_WAIT_S, MAX_WAIT_S = 1.0, 120.0
STEADY_S = 60.0  # a connection that delivered for this long resets the wait
POLL_S = 0.5
_MAX_READ_BYTES = 16_384


def receive(
    address: StreamAddress, stop: threading.Event, report: Callable[[str], None]
) -> Iterator[bytes | None]:
    """The stream's bytes until `stop`: empty while it is quiet, and None where it broke."""
    wait_s, has_delivered = FIRST_WAIT_S, False
    while not stop.is_set():
        first_s = last_s = 0.0
        try:
            for data in _connection(address, stop):
                if data:
                    if not first_s:
                        report(f"{address}: connected.")
                    last_s, has_delivered = time.monotonic(), True
                    first_s = first_s or last_s
                yield data
        except OSError as error:
            # A login that never worked is wrong; one that did may be a fault of the caster.
            if isinstance(error, ntrip.LoginError) and not has_delivered:
                raise InputError(f"{error}.", str(address)) from None
            wait_s = FIRST_WAIT_S if last_s - first_s >= STEADY_S else wait_s
            report(f"{address}: {error.strerror or error}. Trying again within {wait_s:g} s.")
            yield None
            yield from _pause(wait_s * random.uniform(0.5, 1), stop)
            wait_s = min(2 * wait_s, MAX_WAIT_S)


def _connection(address: StreamAddress, stop: threading.Event) -> Iterator[bytes]:
    place = address.host.strip("[]"), address.port
    with socket.create_connection(place, CONNECT_TIMEOUT_S) as link:
        reply = ntrip.Reply()
        if address.mount:
            link.sendall(ntrip.request(address))
        link.settimeout(POLL_S)
        received_s = time.monotonic()
        while not stop.is_set():
            try:
                piece = link.recv(_MAX_READ_BYTES)
            except TimeoutError:
                if time.monotonic() - received_s > SILENCE_TIMEOUT_S:
                    raise TimeoutError(f"silent for {SILENCE_TIMEOUT_S:g} s") from None
                yield b""
                continue
            if not piece:
                raise ConnectionError("the connection was closed")
            yield from reply.data(piece) if address.mount else [piece]
            received_s = time.monotonic()


def _pause(wait_s: float, stop: threading.Event) -> Iterator[bytes]:
    end_s = time.monotonic() + wait_s
    while (left_s := end_s - time.monotonic()) > 0 and not stop.wait(min(left_s, POLL_S)):
        yield b""
