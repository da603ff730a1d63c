"""A connection to a receiver or a caster that reconnects with exponential backoff."""

import os
import random
import socket
import ssl
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import suppress
from functools import cache

from givd.errors import InputError
from givd.gnss.geometry import Site
from givd.station.stream import ntrip
from givd.station.stream.address import StreamAddress

CONNECT_TIMEOUT_S = 10.0
SILENCE_TIMEOUT_S = 75.0  # longer than two epochs of a 30 s stream
FIRST_WAIT_S, MAX_WAIT_S = 1.0, 120.0
STEADY_S = 60.0  # a connection that delivered for this long resets the wait
POLL_S = 0.5
GGA_EVERY_S = 10.0
_MAX_READ_BYTES = 16_384


def receive(
    address: StreamAddress,
    stop: threading.Event,
    report: Callable[[str], None],
    position: Callable[[], Site | None] = lambda: None,
    on_fault: Callable[[str], None] = lambda _: None,
) -> Iterator[bytes | None]:
    """The stream's bytes until `stop`: empty while it is quiet, and None where it broke.

    A caster is told `position`. `on_fault` gets the cause of each break, and "" once data come.
    """
    wait_s, has_delivered = FIRST_WAIT_S, False
    while not stop.is_set():
        first_s = last_s = 0.0
        try:
            for data in _connection(address, stop, position):
                if data:
                    if not first_s:
                        report(f"{address}: connected.")
                        on_fault("")
                    last_s, has_delivered = time.monotonic(), True
                    first_s = first_s or last_s
                yield data
        except OSError as error:
            # A login that never worked is wrong; one that did may be a fault of the caster.
            if isinstance(error, ntrip.LoginError) and not has_delivered:
                raise InputError(f"{error}.", str(address)) from None
            wait_s = FIRST_WAIT_S if last_s - first_s >= STEADY_S else wait_s
            report(f"{address}: {error.strerror or error}. Trying again within {wait_s:g} s.")
            on_fault(f"{error.strerror or error}.")
            yield None
            yield from _pause(wait_s * random.uniform(0.5, 1), stop)
            wait_s = min(2 * wait_s, MAX_WAIT_S)


@cache
def _tls(*_trusted: str | None) -> ssl.SSLContext:
    """Loading the certificates is slow, so streams share them."""
    return ssl.create_default_context()


def _open(address: StreamAddress) -> socket.socket:
    host = address.host.strip("[]")
    link = socket.create_connection((host, address.port), CONNECT_TIMEOUT_S)
    if not address.is_tls:
        return link
    with link:  # wrapping takes over its descriptor
        context = _tls(os.getenv("SSL_CERT_FILE"), os.getenv("SSL_CERT_DIR"))
        try:
            return context.wrap_socket(link, server_hostname=host)
        except ssl.SSLCertVerificationError as error:
            raise ConnectionError(
                f"the caster's certificate is not trusted ({error.verify_message}). "
                "Name a private authority's in SSL_CERT_FILE"
            ) from None


def _connection(
    address: StreamAddress, stop: threading.Event, position: Callable[[], Site | None]
) -> Iterator[bytes]:
    with _open(address) as link:
        reply, has_answered, gga_due_s = ntrip.Reply(), False, 0.0
        if address.mount:
            link.sendall(ntrip.request(address, position()))
        link.settimeout(POLL_S)
        received_s = time.monotonic()
        while not stop.is_set():
            is_due = address.mount and has_answered and time.monotonic() >= gga_due_s
            if is_due and (site := position()):
                gga_due_s = time.monotonic() + GGA_EVERY_S
                with suppress(OSError):  # what the caster sent before it closed is still read
                    link.sendall(ntrip.gga(site, time.time()))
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
            received_s, has_answered = time.monotonic(), True


def _pause(wait_s: float, stop: threading.Event) -> Iterator[bytes]:
    end_s = time.monotonic() + wait_s
    while (left_s := end_s - time.monotonic()) > 0 and not stop.wait(min(left_s, POLL_S)):
        yield b""
