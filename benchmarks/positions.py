"""Position errors at a station that givd did not see: `python -m benchmarks.positions`."""

import argparse
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from givd.gnss.timescales import DAY_S, HOUR_S, calendar_s
from tests.support.datasets import SOUTH_AMERICA
from tests.support.positioning import Rover, replay_without_rover, rms_m, shared_epochs
from tests.support.server import running_server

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
    late = {
        name: {epoch: each for epoch, each in own.items() if epoch >= MIDNIGHT_S + 2 * HOUR_S}
        for name, own in errors.items()
        if name.startswith(("CODE", "givd IONEX", "givd RINEX, filter"))
    }
    print_table("From 02:00", late)
    filled = {name: errors["GPS broadcast"] | own for name, own in errors.items()}
    print_table("The whole day, with the GPS broadcast where a correction gives none", filled)


def add_data_option(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("--data-dir", type=Path, help="keeps the replay, for the next run")


@contextmanager
def replayed_once(
    folder: Path | None, region: str, replay: Callable[[dict[str, str]], object]
) -> Iterator[dict[str, str]]:
    """The settings of a filled database: the one in `folder`, or a temporary one."""
    with tempfile.TemporaryDirectory(prefix="givd-") as temporary:
        folder = folder or Path(temporary)
        env = {"GIVD_DATA_DIR": str(folder), "GIVD_DATABASE_URL": "", "GIVD_REGION": region}
        if not (mark := folder / "replayed").exists():
            replay(env)
            mark.touch()
        yield env | {"GIVD_RATE_LIMIT": "0"}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    add_data_option(parser)
    with (
        replayed_once(
            parser.parse_args().data_dir,
            SOUTH_AMERICA.region,
            lambda env: replay_without_rover(env, "--models", "nowcast", "--levelling", "live"),
        ) as env,
        tempfile.TemporaryDirectory(prefix="givd-") as folder,
    ):
        rover = Rover(Path(folder), MIDNIGHT_S, MIDNIGHT_S + DAY_S)
        errors = rover.errors_by_correction(env)
        with running_server(env) as server:
            for removed in ("filter", "start"):
                options = "--server", server.url, "--remove", removed
                errors[f"givd RINEX, {removed}"] = rover.errors_of_corrected_file(*options)
        report(errors)


if __name__ == "__main__":
    main()
