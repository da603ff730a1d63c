"""`givd reprocess`: the same numbers anywhere, its speed and its memory.

python -m benchmarks.reprocess [india] [against-replay] [workers] [memory] [estimate] [--small]
"""

import argparse
import hashlib
import logging
import os
import shutil
import sys
import tempfile
import time
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from pathlib import Path
from subprocess import PIPE
from typing import NamedTuple

import numpy as np
import psutil
import pytest
import xarray as xr

from benchmarks.ratios import Ratio, peak_memory_gb
from givd.archive import steps
from givd.archive.plan import Plan
from givd.archive.sources import Sources
from givd.archive.survey import survey
from givd.archive.workspace import Workspace
from givd.formats.files import read_bytes
from givd.formats.tables.observations import write_csv
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.models.maps import MAP_STEP_S
from givd.study.simulator import Simulator
from givd.study.simulator.network import INDIAN_SITES
from tests.support.archives import s3_server
from tests.support.fits import scattered_sites
from tests.support.outside import data_folder
from tests.support.reprocessing import (
    FIRST_S,
    SITES,
    dask_cluster,
    kill_a_busy_worker,
    station_list,
    work_of,
    write_archive,
)

CHEAP = {"GIVD_REGION": "10,20,75,85", "GIVD_NOWCAST__BASIS_RAYS": "50"}
SOLAR_CYCLE_DAYS, CYCLE_STATIONS, CYCLE_CORES = 4018, 500, 100


class Run(NamedTuple):
    stdout: str
    wall_s: float
    client_gb: float
    worker_gb: float  # of the largest child


def givd(*words: object, cores: int | None = None, **variables: str) -> Run:
    allowed = sorted(os.sched_getaffinity(0))[:cores]
    command, peaks_gb = [sys.executable, "-m", "givd", *map(str, words)], {}
    started_s = time.perf_counter()
    with psutil.Popen(command, env=os.environ | variables, stdout=PIPE, text=True) as process:
        process.cpu_affinity(allowed)
        while process.poll() is None:
            with suppress(psutil.Error, OSError, IndexError):  # one has just ended
                for own in (process, *process.children()):
                    peaks_gb[own.pid] = peak_memory_gb(own.pid)
            time.sleep(0.25)
        wall_s, stdout = time.perf_counter() - started_s, process.stdout.read()
    if process.returncode:
        sys.exit(f"{' '.join(command)} failed.")
    return Run(stdout, wall_s, peaks_gb.pop(process.pid), max(peaks_gb.values(), default=0.0))


def simulate(folder: Path, sites: dict, days: int, hours: int = 24) -> list[object]:
    """A table of raw rows for each day, a minute apart. Returns the arguments that name them."""
    (folder / "obs").mkdir(parents=True)
    simulator = Simulator.realistic(sites=sites)
    for day in range(days):
        for hour in range(0, hours, step := 24 if len(sites) < 100 else 1):
            start_s = FIRST_S + day * DAY_S + hour * HOUR_S - 60
            rows = simulator.observe(start_s, start_s + min(step, hours) * HOUR_S, raw=True)
            (folder / f"obs/{day:02}-{hour:02}.csv").write_bytes(write_csv(rows))
    (folder / "stations.csv").write_text(station_list(sites))
    return [folder / "obs", "--stations", folder / "stations.csv"]


def digests(files: Iterator[tuple[str, bytes]]) -> set[tuple[str, str]]:
    return {(name, hashlib.sha256(data).hexdigest()) for name, data in files}


def midnight_step(folder: Path) -> Ratio:
    """The RMS change of the map from 23:55 to 00:00, against the changes just before and after."""
    with xr.open_mfdataset(sorted(folder.glob("*.nc"))) as maps:
        squares = maps["vtec"].diff("time") ** 2
        step_tecu = squares.mean(["latitude", "longitude"]).to_numpy() ** 0.5
    at = np.arange(DAY_S // MAP_STEP_S, len(step_tecu), DAY_S // MAP_STEP_S) - 1
    ratio = (step_tecu[at] / np.maximum(step_tecu[at - 1], step_tecu[at + 1])).max()
    detail = (
        f"up to {step_tecu[at].max():.2f} TECU; the median step is {np.nanmedian(step_tecu):.2f}"
    )
    return Ratio("The step at midnight", "those beside it", ratio, None, 1, detail)


def india(work: Path, small: bool) -> Iterator[Ratio]:
    """15–19 January four ways. `small` takes the tests' simulated archive instead."""
    if small:
        folder, settings = write_archive(work / "in"), CHEAP
        words = [folder / "obs", "--orbits", folder / "orbits", f"--stations={folder}/stations.csv"]
    else:
        real, settings = data_folder() / "india-2026-01", {}
        folder = shutil.copytree(real, work / "in", copy_function=shutil.copyfile)
        (folder / "obs").chmod(0o755)
        words = [folder / "obs", f"--orbits={folder}/*.[sS][pP]3.gz", f"--biases={folder}/CAS*"]

    def run(output: object, how: str) -> Run:
        return givd("reprocess", *words, "-o", output, how, **settings)

    def on_disk(name: str) -> set[tuple[str, str]]:
        return digests((path.name, path.read_bytes()) for path in (work / name).glob("givd_*"))

    def differing(how: str, found: set[tuple[str, str]], wall_s: float) -> Ratio:
        count, detail = len({name for name, _ in found ^ expected}), f"of {len(expected)}"
        return Ratio(
            how, "one worker", count, None, 0, f"{detail}; {wall_s:.0f} s", " files differ"
        )

    one, expected = run(work / "one", "--workers=1"), on_disk("one")
    print(f"One worker: {one.wall_s:.0f} s and {one.worker_gb:.2f} GB. {one.stdout}", end="")
    yield midnight_step(work / "one")
    two = run(work / "two", "--workers=2")
    yield differing("Two workers", on_disk("two"), two.wall_s)
    with ExitStack() as stack, ThreadPoolExecutor() as pool:
        address, _, workers = dask_cluster(stack, work)
        apart = pool.submit(run, work / "apart", f"--scheduler={address}")
        if not kill_a_busy_worker(address, workers, "publish", apart.done):
            sys.exit("The run ended before a worker could be killed.")
        wall_s = apart.result().wall_s
    yield differing("A separate cluster, with a worker killed", on_disk("apart"), wall_s)
    logging.getLogger("werkzeug").setLevel(logging.ERROR)
    with pytest.MonkeyPatch.context() as patch, s3_server(patch, work) as s3:
        s3.create_bucket(Bucket="research")
        wall_s = run("s3://research", "--workers=2").wall_s
        listed = s3.list_objects_v2(Bucket="research", Prefix="givd_")["Contents"]
        bodies = (
            (o["Key"], s3.get_object(Bucket="research", Key=o["Key"])["Body"]) for o in listed
        )
        yield differing("Into S3", digests((key, body.read()) for key, body in bodies), wall_s)

    second = run(work / "one", "--workers=2")
    yield Ratio("A second run", "", sum(work_of(second.stdout)), None, 0, unit=" tasks")
    last = folder / "obs/bang-22-00.rnx" if small else max(folder.glob("obs/IITK*"))
    text = read_bytes(last)
    last.write_bytes(text[: text.rindex(b"\n>", 0, len(text) // 2) + 1])
    changed = run(work / "one", "--workers=2").stdout
    days = work_of(changed)[2]
    yield Ratio("The last day's file cut", "", days, None, 2, changed.partition(", al")[0], " days")


def against_replay(work: Path, small: bool) -> Iterator[Ratio]:
    """Both on one core, and `replay` with its database and its usual models."""
    words = simulate(work, SITES, 1, 1) if small else simulate(work, INDIAN_SITES, 1)
    ours = givd("reprocess", *words, "-o", work / "out", "--workers=1", cores=1)
    with tempfile.TemporaryDirectory(prefix="givd-") as data:
        theirs = givd("replay", *words, cores=1, GIVD_DATA_DIR=data, GIVD_DATABASE_URL="")
    detail = f"{ours.wall_s:.0f} s against {theirs.wall_s:.0f} s"
    yield Ratio("A day of 26 stations", "replay", ours.wall_s / theirs.wall_s, None, 1 / 3, detail)


def workers(work: Path, small: bool) -> Iterator[Ratio]:
    words = simulate(work, SITES, 2, 1) if small else simulate(work, INDIAN_SITES, 4)
    one_s, two_s = (
        givd("reprocess", *words, "-o", work / str(count), f"--workers={count}").wall_s
        for count in (1, 2)
    )
    detail = f"{two_s:.0f} s against {one_s:.0f} s"
    yield Ratio("4 days of 26 stations on two workers", "one", one_s / two_s, 1.7, detail=detail)


def memory(work: Path, small: bool) -> Iterator[Ratio]:
    """Two stations and a small region, so that a month is cheap."""
    sites = {name: SITES[name] for name in ("BANG", "HYDE")}
    _, *stations = simulate(work, sites, 4, 1) if small else simulate(work, sites, 30)
    few, many = (
        givd("reprocess", work / days, *stations, "-o", work / name, "--workers=1", **CHEAP)
        for name, days in (("few", "obs/0[012]-*"), ("many", "obs"))
    )
    for who, many_gb, few_gb in zip(("client", "worker"), many[2:], few[2:]):
        detail = f"{many_gb:.3f} GB against {few_gb:.3f} GB"
        yield Ratio(f"30 days: the {who}'s memory", "3 days", many_gb / few_gb, None, 1.1, detail)


def estimate(work: Path, small: bool) -> Iterator[Ratio]:
    """Real station-days' conversion, and a third of a simulated day of 500 stations, scaled."""
    real, sources = data_folder() / "india-2026-01", Sources()
    with (workspace := Workspace(str(work / "real"))).claimed():
        names = f"obs/{'DRDN' * small}*0150000*", "*0150000*.SP3.gz"
        sources.add([str(real / name) for name in names], "any", workspace.root)
        started_s = time.perf_counter()
        plan = Plan([survey(workspace, own, "CEGIJR") for own in sources.files], {}, "CEGIJR", None)
        for job in (jobs := plan.day(plan.days[0]).stations):
            steps.convert(workspace, job)
        station_s = (time.perf_counter() - started_s) / len(jobs)
    count, hours = (3, 1) if small else (CYCLE_STATIONS, 8)
    words = simulate(work, scattered_sites(count), 1, hours)
    part = givd("reprocess", *words, "-o", work / "out", "--workers=1", cores=1)
    day_s = part.wall_s * 24 / hours
    total_h = SOLAR_CYCLE_DAYS * (CYCLE_STATIONS * station_s + day_s) / CYCLE_CORES / HOUR_S
    print(
        f"An estimate: 11 years of {CYCLE_STATIONS} stations take {total_h:.0f} h on {CYCLE_CORES} "
        f"cores, at {station_s:.1f} s a real station-day and {day_s:.0f} s a simulated day of "
        f"{count} stations. {hours} h of that day took {part.worker_gb:.1f} GB."
    )
    yield from ()


PARTS = {
    own.__name__.replace("_", "-"): own
    for own in (india, against_replay, workers, memory, estimate)
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=f"Any of {', '.join(PARTS)}. Default: all.")
    parser.add_argument("--small", action="store_true", help="Only show that each part runs.")
    arguments, missed = parser.parse_args(), False
    if unknown := set(arguments.parts) - PARTS.keys():
        parser.error(f"no part is called {', '.join(unknown)}")
    for name in arguments.parts or PARTS:
        with tempfile.TemporaryDirectory(prefix="givd-") as work:
            for ratio in PARTS[name](Path(work), arguments.small):
                print(ratio, flush=True)
                missed |= not ratio.met
    sys.exit(missed and not arguments.small)


if __name__ == "__main__":
    main()
