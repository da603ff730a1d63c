"""Recorded RTCM streams, an MSM writer, and a receiver or caster on loopback."""

import gzip
import socket
import threading
from contextlib import contextmanager, suppress
from functools import cache

import numpy as np
from pyrtcm.rtcmhelpers import calc_crc24q

from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.signals import L1_HZ, L2_HZ, SPEED_OF_LIGHT_M_S, metres_per_tecu
from givd.gnss.timescales import calendar_s
from givd.gnss.tracks import Epoch
from givd.station.stream.source import stream_rows
from givd.tec.live.hatch import HatchBank, Row
from tests.support.outside import data_folder

SIX_SYSTEMS = "20221213-010900.rtcm.gz"
WEEK_END = "GMSD7_20121014.rtcm3.gz"  # runs from Saturday into Sunday, and has no position
DAYS_S = {SIX_SYSTEMS: calendar_s(2022, 12, 13), WEEK_END: calendar_s(2012, 10, 14)}
GMSD = Site(30.556, 131.016, 140.0)

NTRIP_1 = b"ICY 200 OK\r\n"
NTRIP_2 = b"HTTP/1.1 200 OK\r\nContent-Type: gnss/data\r\nTransfer-Encoding: chunked\r\n\r\n"


@cache
def recorded(name):
    return gzip.decompress((data_folder() / "streams" / name).read_bytes())


def frame(payload):
    head = b"\xd3" + len(payload).to_bytes(2) + payload
    return head + calc_crc24q(head).to_bytes(3)


def packed(*fields):
    """Pairs of width and value, as bytes."""
    bits = "".join(format(int(value) % 2**width, f"0{width}b") for width, value in fields)
    bits += "0" * (-len(bits) % 8)
    return int(bits, 2).to_bytes(len(bits) // 8)


def msm(number, time_ms, *, signals=(2, 10), lock=10, half=0, channel=0, fine=(0, 2**-14)):
    """Satellite 5, 70.5 light-milliseconds away, with `fine` milliseconds more on each signal."""
    has_rates, is_fine = number % 10 in (5, 7), number % 10 >= 6
    code, phase = ((20, 2**29), (24, 2**31)) if is_fine else ((15, 2**24), (22, 2**29))
    fields = [(12, number), (12, 0), (30, time_ms), (19, 0), (64, 1 << 59)]
    fields += [(32, sum(1 << 32 - signal for signal in signals)), (2, 3), (8, 70)]
    fields += [(4, channel + 7), (10, 512), (14, 0)] if has_rates else [(10, 512)]
    fields += [(width, ms * scale) for width, scale in (code, phase) for ms in fine]
    fields += [(10 if is_fine else 4, lock)] * 2 + [(1, half)] * 2
    fields += [(10 if is_fine else 6, 40)] * 2 + [(15, 0)] * 2 * has_rates
    return frame(packed(*fields))


def chunked(data, size=700):
    pieces = (data[at : at + size] for at in range(0, len(data), size))
    return b"".join(b"%x\r\n%s\r\n" % (len(piece), piece) for piece in pieces)


@contextmanager
def serving(*answers, reads_request=False):
    """Yields a port and the requests it got. Each connection gets the next answer and is
    dropped; the last one stays open."""
    requests, done = [], threading.Event()

    def serve():
        for count, answer in enumerate(answers, 1):
            with suppress(OSError), listener.accept()[0] as link:
                requests.append(link.recv(4096) if reads_request else b"")
                link.sendall(answer)
                if count == len(answers):
                    done.wait()

    with socket.create_server(("127.0.0.1", 0)) as listener:
        listener.settimeout(30)
        threading.Thread(target=serve, daemon=True).start()
        try:
            yield listener.getsockname()[1], requests
        finally:
            done.set()


def listen(address, until, **options):
    """The rows and reports of `stream_rows`, stopped once `until(rows, reports)` holds."""
    stop, batches, reports = threading.Event(), [], []
    defaults = {"site": None, "systems": "G", "orbits": None, "near_s": DAYS_S[SIX_SYSTEMS]}
    watchdog = threading.Timer(30, stop.set)
    watchdog.start()
    try:
        arguments = defaults | options | {"stop": stop, "report": reports.append}
        for batch in stream_rows(address, station="TEST", **arguments):
            batches.append(batch)
            if until(Observations.concatenate(batches), reports):
                stop.set()
    finally:
        watchdog.cancel()
    return Observations.concatenate(batches).sorted(), reports


def simulated_epochs(time_s, tec_tecu, *, slips=(0, 0), noise_m=0.2, signals="C1C-C2W", seed=1):
    """G05 through a known ionosphere. `slips` are cycles added to each carrier."""
    rng, codes_m, phases = np.random.default_rng(seed), [], []
    for carrier_hz, cycles in zip((L1_HZ, L2_HZ), slips):
        delay_m = tec_tecu * metres_per_tecu(carrier_hz)
        codes_m.append(2.2e7 + delay_m + rng.normal(0, noise_m, len(time_s)))
        phases.append((2.2e7 - delay_m) * carrier_hz / SPEED_OF_LIGHT_M_S + 1000 + cycles)
    columns = zip(time_s, *codes_m, *phases)
    return [Epoch("G05", signals, L1_HZ, L2_HZ, values, False) for values in columns]


def epochs_of(track):
    names = track.satellite, track.signals, track.high_hz, track.low_hz
    codes = track.code_high_m, track.code_low_m
    values = zip(track.time_s, *codes, track.phase_high_cycles, track.phase_low_cycles)
    return [Epoch(*names, one, lost) for one, lost in zip(values, track.lost_lock)]


def overhead(satellite, time_s):
    return np.zeros(len(time_s)), np.full(len(time_s), 60.0)


def hatched(epochs, look=overhead, *, flush=True):
    """The live rows, as one `Row` of columns."""
    bank = HatchBank(look)
    rows = [row for epoch in epochs for row in bank.add(epoch)] + (bank.flush() if flush else [])
    return Row(*(np.array(column) for column in zip(*rows)))
