"""Scores the models over whole days of the test data: `python -m benchmarks.accuracy [CASE…]`."""

import argparse
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path
from typing import Any

from tests.support.datasets import BUBBLES, EUROPE, FOUR_SYSTEM_ORBITS, QUIET, SOUTH_AMERICA
from tests.support.scoring import evaluate_real, evaluate_simulated, write_faulty_quiet_day

SIMULATED, REAL = ("--start", "02:00"), ("--start", "06:00")
GPS = "--systems", "G"
COLUMNS = {
    "slant": ("slant_rms_tecu", 1),
    "dSTEC": ("dstec_rms_tecu", 1),
    "bias": ("bias_tecu", 1),
    "bound": ("median_bound_tecu", 1),
    "in bound %": ("within_bound", 100),
    "dSTEC in %": ("dstec_within_bound", 100),
}


def faulty(*options: str) -> dict[str, Any]:
    with tempfile.TemporaryDirectory() as folder:
        table = write_faulty_quiet_day(Path(folder) / "faulty.csv")
        return evaluate_simulated(QUIET, *SIMULATED, *options, observations=table)


CASES = {
    "quiet": lambda *options: evaluate_simulated(QUIET, *SIMULATED, *options),
    "faulty": faulty,
    "bubbles": lambda *options: evaluate_simulated(BUBBLES, *SIMULATED, *options),
    "europe": lambda *options: evaluate_real(EUROPE, *REAL, *options),
    "europe-gps": lambda *options: evaluate_real(EUROPE, *REAL, *GPS, *options),
    "south-america": lambda *options: evaluate_real(
        SOUTH_AMERICA, *REAL, *options, orbits=FOUR_SYSTEM_ORBITS
    ),
    "south-america-gps": lambda *options: evaluate_real(SOUTH_AMERICA, *REAL, *GPS, *options),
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
    parser.add_argument("--reports", type=Path, help="a folder for each case's plots")
    arguments = parser.parse_args()

    def run(case: str) -> None:
        report = ("--report", str(arguments.reports / case)) if arguments.reports else ()
        print(table(case, CASES[case]("--models", arguments.models, *report)), flush=True)

    with ThreadPoolExecutor(2) as pool:
        list(pool.map(run, arguments.cases))


if __name__ == "__main__":
    main()
