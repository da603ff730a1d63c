"""Scores the models over whole days of the test data: `python -m benchmarks.accuracy [CASE…]`."""

import argparse
import json
import tempfile
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from givd.formats.tables.observations import write_csv
from givd.gnss.timescales import DAY_S, HOUR_S, format_time
from givd.study.evaluation.ray_tables import write_rays
from givd.study.evaluation.targets import Targets
from givd.study.simulator import Simulator
from tests.support.acceptance import givd
from tests.support.datasets import BUBBLES, EUROPE, FOUR_SYSTEM_ORBITS, INDIA, QUIET, SOUTH_AMERICA
from tests.support.fits import MORNING_S, user_rays
from tests.support.scoring import (
    evaluate_against_cas,
    evaluate_real,
    evaluate_simulated,
    write_faulty_quiet_day,
    write_stations,
)

SIMULATED, REAL = ("--start", "02:00"), ("--start", "06:00")
COLD = "--start", "00:00", "--end", "02:30"  # the first two hours of fits
GPS = "--systems", "G"
COLUMNS = {
    "slant": ("slant_rms_tecu", 1),
    "dSTEC": ("dstec_rms_tecu", 1),
    "bias": ("bias_tecu", 1),
    "bound": ("median_bound_tecu", 1),
    "in bound %": ("within_bound", 100),
    "dSTEC in %": ("dstec_within_bound", 100),
}


Scores = dict[str, Any]


def in_folder(score: Callable[..., Scores], *first: str) -> Callable[..., Scores]:
    def run(*options: str) -> Scores:
        with tempfile.TemporaryDirectory() as folder:
            return score(Path(folder), *first, *options)

    return run


def faulty(folder: Path, *options: str) -> Scores:
    table = write_faulty_quiet_day(folder / "faulty.csv")
    return evaluate_simulated(QUIET, *options, observations=table)


def simulator(folder: Path, *options: str) -> Scores:
    """A day of our own simulator's raw rows, after a day of history."""
    network, start_s = Simulator.realistic(), MORNING_S - 6 * HOUR_S
    rows = network.observe(start_s - DAY_S, start_s + DAY_S, raw=True)
    (folder / "observations-raw.csv.gz").write_bytes(write_csv(rows))
    write_stations(folder / "stations.csv", network.sites)
    rays = user_rays(np.linspace(start_s, start_s + DAY_S, 20_000, endpoint=False), 20_000)
    stec_tecu = network.true_stec_tecu(rays)
    truth = write_rays(Targets.of(rays, stec_tecu, "USER"), stec_tecu=stec_tecu)
    (folder / "truth-users.csv.gz").write_bytes(truth)
    return evaluate_simulated(folder, "--start", format_time(start_s), "--warm-up", 900, *options)


def later_in_india(day: int, *options: str) -> Scores:
    """A whole day of January 2026, after a day of history. IITK sent nothing on the 18th."""
    files = sorted((INDIA.folder / "obs").glob(f"*_202601[{day - 11}{day - 10}]0000_*"))
    orbits = [part for path in INDIA.folder.glob("*.[Ss][Pp]3.gz") for part in ("--orbits", path)]
    span = "--start", f"2026-01-{day}T00:00:00Z", "--warm-up", 1800
    held_out = "--hold-out", "DRDN" if day == 18 else "IITK,DRDN"
    answer = givd("evaluate", *files, *orbits, *held_out, *span, "--json", *options)
    return json.loads(answer)["models"]


def debiased(folder: Path, *options: str) -> Scores:
    return evaluate_simulated(folder, *options, observations=folder / "observations.csv.gz")


south_america = partial(evaluate_real, SOUTH_AMERICA, orbits=FOUR_SYSTEM_ORBITS)
CASES: dict[str, Callable[..., Scores]] = {
    "india": partial(evaluate_real, INDIA, *REAL),
    "india-cas": in_folder(evaluate_against_cas, *REAL),
    **{f"india-{day}": partial(later_in_india, day) for day in (16, 17, 18, 19)},
    "europe": partial(evaluate_real, EUROPE, *REAL),
    "south-america": partial(south_america, *REAL),
    "south-america-gps": partial(evaluate_real, SOUTH_AMERICA, *REAL, *GPS),
    "quiet": partial(evaluate_simulated, QUIET, *SIMULATED),
    "simulator": in_folder(simulator),
    "india-cold": partial(evaluate_real, INDIA, *COLD),
    "europe-cold": partial(evaluate_real, EUROPE, *COLD),
    "south-america-cold": partial(south_america, *COLD),
    "quiet-cold": partial(evaluate_simulated, QUIET, *COLD),
    "quiet-debiased": partial(debiased, QUIET, *SIMULATED),
    "faulty-debiased": in_folder(faulty, *SIMULATED),
    "bubbles-debiased": partial(debiased, BUBBLES, *SIMULATED),
}


def table(case: str, models: dict[str, Any]) -> str:
    """Each model on all the rays that it answers, in TECU."""
    lines = [f"{case:<22}" + "".join(f"{title:>12}" for title in [*COLUMNS, "answered %"])]
    for name, score in models.items():
        own = score["overall"]["own"]
        values = [own[key] and scale * own[key] for key, scale in COLUMNS.values()]
        values.append(100 * score["overall"]["availability"])
        cells = "".join(" " * 12 if value is None else f"{value:12.2f}" for value in values)
        lines.append(f"  {name:<20}{cells}")
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("cases", nargs="*", default=list(CASES), help=", ".join(CASES))
    parser.add_argument("--models", default="nowcast,grid,planar,ashf,klobuchar,shf")
    parser.add_argument("--jobs", type=int, default=2, help="cases at once")
    parser.add_argument("--reports", type=Path, help="a folder for each case's plots")
    arguments = parser.parse_args()

    def run(case: str) -> None:
        report = ("--report", str(arguments.reports / case)) if arguments.reports else ()
        scores = CASES[case]("--models", arguments.models, "--jobs", "1", *report)
        print(table(case, scores), flush=True)

    with ThreadPoolExecutor(arguments.jobs) as pool:
        list(pool.map(run, arguments.cases))


if __name__ == "__main__":
    main()
