"""Simulated 1 Hz streams through one collector on one core: `python -m benchmarks.collector`.

The caster and the collector are each killed once. Before a kill the caster pauses until the
collector has read every byte, so that the caster's log says exactly what was received. The stored
rows are compared with those that the same bytes give when decoded in one piece. Needs Linux.
"""

import argparse
import multiprocessing
import os
import socket
import subprocess
import sys
import tempfile
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path

import numpy as np

from givd.convert.inputs import read_orbits
from givd.gnss.geometry import Site
from givd.gnss.signals import L1_HZ, L2_HZ, L5_HZ, SPEED_OF_LIGHT_M_S, delay_m
from givd.gnss.timescales import GPS_EPOCH_S, WEEK_S, to_datetime, utc_to_gps_s
from givd.station.stream.source import StreamTec
from givd.store.tables import observations
from givd.tec.live.leveller import row_slot
from tests.support.server import ADMIN_TOKEN, running_server
from tests.support.streams import NTRIP_1, frame, packed

SITE = Site(20.0, 78.0, 300.0)
SATELLITES = 10  # of each system
SYSTEMS = {"G": (1077, 10, L2_HZ), "E": (1097, 23, L5_HZ)}  # message, second signal and carrier


def position_message() -> bytes:
    x, y, z = np.round(SITE.ecef_m * 1e4)
    return frame(packed((12, 1005), (22, 0), (38, x), (2, 0), (38, y), (2, 0), (38, z)))


@cache
def epoch(time_s: int) -> bytes:
    """MSM7 on two carriers, through 30 TECU, with 0.2 m of code noise."""
    week_ms = round((float(utc_to_gps_s(time_s)) - GPS_EPOCH_S) % WEEK_S * 1000)
    random, data, cells = np.random.default_rng(time_s), b"", 2 * SATELLITES
    for system, (number, signal, low_hz) in SYSTEMS.items():
        delays_m = np.tile([delay_m(30.0, L1_HZ), delay_m(30.0, low_hz)], SATELLITES)
        code_ms, phase_ms = (
            1000 * metres / SPEED_OF_LIGHT_M_S
            for metres in (delays_m + random.normal(0, 0.2, cells), -delays_m)
        )
        fields = [(12, number), (12, 0), (30, week_ms), (1, system == "G"), (18, 0)]
        fields += [(SATELLITES, -1), (64 - SATELLITES, 0), (32, 1 << 30 | 1 << 32 - signal)]
        fields += [(cells, -1)]
        fields += [one for one in ((8, 70), (4, 0), (10, 512), (14, 0)) for _ in range(SATELLITES)]
        fields += [(20, ms * 2**29) for ms in code_ms] + [(24, ms * 2**31) for ms in phase_ms]
        fields += [one for one in ((10, 700), (1, 0), (10, 720), (15, 0)) for _ in range(cells)]
        data += frame(packed(*fields))
    return data


def write_orbits(path: Path) -> None:
    """Satellites that stand still, well above the horizon."""
    lines = [
        f"P{system}{n:02d}"
        + "".join(f"{m / 1000:14.6f}" for m in Site(4 * n, 60 + 3 * n, 2e7).ecef_m)
        for system in SYSTEMS
        for n in range(1, SATELLITES + 1)
    ]
    times = [to_datetime((time.time() // 900 + step) * 900) for step in range(-8, 96)]
    epochs = [f"*  {t:%Y %m %d %H %M %S}.0000000\n" + "\n".join(lines) + "\n" for t in times]
    path.write_text(f"#dP{times[0]:%Y %m %d}\n%c M  cc GPS\n{''.join(epochs)}EOF\n")


def cast(listener: socket.socket, folder: Path) -> None:
    """An NTRIP 1 caster that logs each epoch that it sends."""
    links: dict[socket.socket, str] = {}
    listener.setblocking(False)
    with (folder / "sent").open("a", buffering=1) as log:
        while True:
            time.sleep(1 - time.time() % 1)
            if (folder / "pause").exists():
                (folder / "paused").touch()
                continue
            with suppress(OSError, IndexError):
                while link := listener.accept()[0]:
                    links[link] = link.recv(4096).split()[1][1:].decode()
                    link.sendall(NTRIP_1 + position_message())
            time_s = int(time.time())
            for link, mount in list(links.items()):
                try:
                    link.sendall(epoch(time_s))
                    print(mount, time_s, file=log)
                except OSError:
                    del links[link]


def pause(folder: Path, port: int) -> None:
    """Returns once no client of the caster has bytes left to read."""
    (folder / "paused").unlink(missing_ok=True)
    (folder / "pause").touch()
    while True:
        sockets = [line.split() for line in Path("/proc/net/tcp").read_text().splitlines()[1:]]
        own = [s for s in sockets if s[2].endswith(f":{port:04X}") and s[3] == "01"]
        is_read = (folder / "paused").exists() and all(s[4].endswith(":00000000") for s in own)
        time.sleep(0.3)
        if is_read:
            return


def usage(pid: int) -> tuple[float, float]:
    """CPU seconds so far, and resident MiB."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    cpu_s = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return cpu_s, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 2**20


def expected_rows(folder: Path) -> set[tuple[str, str, float]]:
    sent, orbits = defaultdict(list), read_orbits([folder / "orbits.sp3"])
    for line in (folder / "sent").read_text().splitlines():
        sent[line.split()[0]].append(int(line.split()[1]))

    @cache
    def decoded(times_s: tuple[int, ...]) -> list[tuple[str, float]]:
        tec = StreamTec("ANY", site=SITE, orbits=orbits)
        tec.feed(b"".join(map(epoch, times_s)))
        tec.finish()
        rows = tec.take_rows()
        return list(zip(rows.satellite.tolist(), row_slot(rows.time_s).tolist()))

    return {(name, *row) for name, times_s in sent.items() for row in decoded(tuple(times_s))}


def run(folder: Path, count: int, seconds: float, stack: ExitStack) -> bool:
    server = stack.enter_context(running_server({"GIVD_DATA_DIR": folder / "server"}))
    listener = stack.enter_context(socket.create_server(("127.0.0.1", 0), backlog=4 * count))
    port, began_s = listener.getsockname()[1], time.time()
    write_orbits(folder / "orbits.sp3")
    stations = [
        f'[stations.S{n:03d}]\nsource = "ntrip://127.0.0.1:{port}/S{n:03d}"' for n in range(count)
    ]
    (folder / "network.toml").write_text("\n".join(['orbits = ["orbits.sp3"]', *stations]))
    (sent := folder / "sent").touch()
    log = stack.enter_context((folder / "log").open("a"))

    def start_caster() -> multiprocessing.Process:
        caster = multiprocessing.get_context("spawn").Process(target=cast, args=(listener, folder))
        caster.start()
        stack.callback(caster.kill)
        return caster

    def start_collector() -> subprocess.Popen:
        words = "collect", folder / "network.toml", "--server", server.url, "--spool", folder / "s"
        env = os.environ | {"GIVD_ADMIN_TOKEN": ADMIN_TOKEN, "OPENBLAS_NUM_THREADS": "1"}
        process = subprocess.Popen([sys.executable, "-m", "givd", *words], env=env, stderr=log)
        os.sched_setaffinity(process.pid, {max(os.sched_getaffinity(0))})
        stack.callback(process.kill)
        return process

    def watch(what: str, share: float) -> None:
        """A stage begins once every stream is connected, and its second half is measured."""
        seen = len(sent.read_text())
        (folder / "pause").unlink(missing_ok=True)
        while len(set(sent.read_text()[seen:].split()[::2])) < count:
            if collector.poll() is not None:
                sys.exit((folder / "log").read_text())
            time.sleep(0.5)
        time.sleep(share * seconds / 2)
        first, first_s = usage(collector.pid), time.monotonic()
        time.sleep(share * seconds / 2)
        last = usage(collector.pid)
        cores = (last[0] - first[0]) / (time.monotonic() - first_s)
        print(
            f"{what}: {cores:.0%} of a core; {first[1]:.0f} MiB, then {last[1]:.0f} MiB", flush=True
        )
        pause(folder, port)

    caster, collector = start_caster(), start_collector()
    watch("From the start", 0.3)
    caster.kill()
    caster = start_caster()
    watch("After the caster's kill", 0.3)
    collector.kill()
    collector.wait()
    collector = start_collector()
    watch("After the collector's kill", 0.4)
    collector.terminate()
    collector.wait()
    if any(folder.glob("s/stations/*/*.gz")):  # an exit waits only seconds for the server
        collector = start_collector()
        while any(folder.glob("s/stations/*/*.gz")):
            time.sleep(0.5)

    with server.service.database.connection() as connection:
        rows = observations.window(connection, began_s - 60, time.time() + 60, 1)
    keys = zip(rows.station.tolist(), rows.satellite.tolist(), row_slot(rows.time_s).tolist())
    stored, expected = Counter(keys), expected_rows(folder)
    lost, doubled = len(expected - stored.keys()), stored.total() - len(stored)
    epochs, heard = len((folder / "sent").read_text().splitlines()), len(rows.station_names())
    print(
        f"{heard} of {count} simulated streams, {epochs:,} epochs received: {len(expected):,} rows "
        f"expected, {stored.total():,} stored, {lost:,} lost, {doubled:,} doubled."
    )
    return heard == count and not lost and not doubled


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--streams", type=int, default=100)
    parser.add_argument("--seconds", type=float, default=300)
    asked = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        Path(folder).chmod(0o755)  # as root, PostgreSQL runs under another user
        sys.exit(not run(Path(folder), asked.streams, asked.seconds, stack))


if __name__ == "__main__":
    main()
