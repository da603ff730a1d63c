"""Position errors at a station that givd did not see: `python -m benchmarks.positions`."""

import tempfile
from pathlib import Path

from givd.gnss.timescales import DAY_S, calendar_s
from tests.support.datasets import SOUTH_AMERICA
from tests.support.positioning import Rover, replay_without_rover, rms_m, shared_epochs

MIDNIGHT_S = calendar_s(2020, 1, 3)
Errors = dict[int, tuple[float, float, float]]


def print_table(title: str, errors: dict[str, Errors]) -> None:
    epochs = shared_epochs(errors)
    print(f"\n{title}: RMS in metres over {len(epochs)} epochs\n")
    print("| Correction | North | East | Up | 3-D | Epochs solved |\n|---|---|---|---|---|---|")
    for name, own in errors.items():
        figures = " | ".join(f"{value_m:.2f}" for value_m in rms_m(own, epochs))
        print(f"| {name} | {figures} | {len(own)} |")


def report(errors: dict[str, Errors]) -> None:
    print_table("Epochs that every correction solves", errors)
    # Raw observations give no correction until the first fit of the biases.
    filled = {name: errors["GPS broadcast"] | own for name, own in errors.items()}
    print_table("The whole day, with the GPS broadcast where a correction gives none", filled)


def main() -> None:
    with tempfile.TemporaryDirectory(prefix="givd-") as folder:
        env = {
            "GIVD_DATA_DIR": folder,
            "GIVD_DATABASE_URL": "",
            "GIVD_REGION": SOUTH_AMERICA.region,
        }
        replay_without_rover(env, "--models", "nowcast", "--levelling", "live")
        report(Rover(Path(folder), MIDNIGHT_S, MIDNIGHT_S + DAY_S).errors_by_correction(env))


if __name__ == "__main__":
    main()
