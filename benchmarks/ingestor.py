"""The time and memory from receiver files to slant TEC: `python -m benchmarks.ingestor`."""

import gzip
import multiprocessing
import resource
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path

import numpy as np

from givd.convert.files import convert_files
from givd.convert.inputs import read_orbits
from givd.formats.files import read_bytes
from givd.gnss.signals import SPEED_OF_LIGHT_M_S, band_frequency_hz, delay_m
from givd.gnss.timescales import DAY_S, HOUR_S, calendar_s, gps_to_utc_s
from givd.tec.slant import ELEVATION_MASK_DEG
from tests.support import DATA_DIR
from tests.support.peers import BELE, CAS_BIASES, NAVIGATION, pygnss_tec
from tests.support.receivers import SITE, record, rinex_header

RUNS = 3
OBSERVATIONS, ORBITS, BIASES = (DATA_DIR / name for name in (BELE, NAVIGATION, CAS_BIASES))
SIMULATED_SIGNALS = {"G": "1C 2W 2L 5Q", "R": "1C 1P 2C 2P", "E": "1C 5Q 7Q 8Q", "C": "2I 6I 7I 5P"}


def cpu_s() -> float:
    """Of every thread and child, as Hatanaka files are expanded by a child."""
    own, children = map(resource.getrusage, (resource.RUSAGE_SELF, resource.RUSAGE_CHILDREN))
    return own.ru_utime + own.ru_stime + children.ru_utime + children.ru_stime


def timed(run: Callable[[], object]) -> tuple[float, float]:
    started_s, started_cpu_s = time.perf_counter(), cpu_s()
    run()
    return time.perf_counter() - started_s, cpu_s() - started_cpu_s


def compare(systems: str) -> None:
    """From the three packed files to debiased slant TEC; the best of runs taken in turn."""
    ours = partial(convert_files, [OBSERVATIONS], orbits=[ORBITS], biases=[BIASES], systems=systems)
    theirs = partial(pygnss_tec, OBSERVATIONS, ORBITS, BIASES, systems, ELEVATION_MASK_DEG)
    best = np.min([[timed(ours), timed(theirs)] for _ in range(RUNS)], axis=0)
    for clock, (our_s, their_s) in zip(("elapsed", "CPU"), best.T):
        ratio = our_s / their_s
        print(f"{systems}, {clock}: givd {our_s:.2f} s, pygnss-tec {their_s:.2f} s: {ratio:.2f}×")


def fields(values: np.ndarray) -> np.ndarray:
    """Positive values as the characters of F14.3 and two blank flags."""
    places = 10 ** np.arange(12, -1, -1)
    leading = np.round(1000 * values).astype(np.int64)[:, None] // places
    digits = np.where((leading > 0) | (places <= 1000), ord("0") + leading % 10, ord(" "))
    return np.insert(digits.astype(np.uint8), [10, 13, 13], list(b".  "), axis=1)


def simulate_records(satellite: str, channel: int, range_m: np.ndarray) -> np.ndarray:
    """Code, phase, Doppler and strength on four signals, as lines of characters."""
    count, random = len(range_m), np.random.default_rng(int(satellite[1:]))
    stec_tecu, filler = 20 + range_m / 1e6, np.tile(fields(np.array([45.0])), (count, 2))
    columns = [np.tile(np.frombuffer(satellite.encode(), np.uint8), (count, 1))]
    for signal in SIMULATED_SIGNALS[satellite[0]].split():
        hz = band_frequency_hz(satellite[0], signal[0], channel)
        code_m = range_m + delay_m(stec_tecu, hz) + random.normal(0, 0.3, count)
        cycles = (range_m - delay_m(stec_tecu, hz)) * hz / SPEED_OF_LIGHT_M_S
        columns += [fields(code_m), fields(cycles), filler]
    return np.hstack([*columns, np.full((count, 1), ord("\n"), np.uint8)])


def write_1_hz_day(path: Path) -> None:
    """A simulated receiver that tracks every satellite of four systems above 5°."""
    orbits, midnight_s = read_orbits([ORBITS]), calendar_s(2024, 1, 10)
    satellites = [f"{system}{prn:02d}" for system in SIMULATED_SIGNALS for prn in range(1, 37)]
    types = [
        record(f"{start:6} {' '.join(kinds)}", "SYS / # / OBS TYPES")
        for system, signals in SIMULATED_SIGNALS.items()
        for names in [[kind + signal for signal in signals.split() for kind in "CLDS"]]
        for start, kinds in ((f"{system}   16", names[:13]), ("", names[13:]))
    ]
    with gzip.open(path, "wb", compresslevel=1) as file:
        file.write(rinex_header(*types).encode())
        for hour in range(DAY_S // HOUR_S):
            time_s = gps_to_utc_s(midnight_s + hour * HOUR_S + np.arange(HOUR_S))
            seconds, lines = [], []
            for satellite in satellites:
                position_m = orbits.position_ecef_m(satellite, time_s)
                seen = np.flatnonzero(SITE.look_angles_deg(position_m)[1] > ELEVATION_MASK_DEG)
                range_m = np.linalg.norm(position_m[seen] - SITE.ecef_m, axis=1)
                channel = orbits.glonass_channel(satellite, time_s[0]) or 0
                seconds.append(seen)
                lines.append(simulate_records(satellite, channel, range_m))
            second = np.concatenate(seconds)
            ordered = np.vstack(lines)[np.argsort(second, kind="stable")]
            for at, epoch in enumerate(np.split(ordered, np.cumsum(np.bincount(second))[:-1])):
                clock = f"2024 01 10 {hour:02d} {at // 60:02d}{at % 60:11.7f}"
                file.write(f"> {clock}  0{len(epoch):3d}\n".encode() + epoch.tobytes())


def convert_alone(path: Path) -> tuple[int, float, float]:
    """Rows, CPU seconds and the process's peak memory in GB."""
    started_s = cpu_s()
    rows = len(convert_files([path], orbits=[ORBITS], biases=[BIASES]).observations)
    return (
        rows,
        cpu_s() - started_s,
        resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9,
    )


def measure_memory() -> None:
    spawn = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory(prefix="givd-") as folder:
        write_1_hz_day(path := Path(folder, "day.rnx.gz"))
        with ProcessPoolExecutor(1, spawn) as pool:
            rows, seconds, peak_gb = pool.submit(convert_alone, path).result()
        size_mb = len(read_bytes(path)) / 1e6
    print(f"a simulated 1 Hz day, {size_mb:.0f} MB unpacked: {rows:,} rows")
    print(f"  in {seconds:.0f} s of CPU and {peak_gb:.2f} GB")


def main() -> None:
    measure_memory()
    for systems in ("G", "GC"):  # all that pygnss-tec computes TEC for
        compare(systems)


if __name__ == "__main__":
    main()
