"""The single-frequency filter against both frequencies: `python -m benchmarks.single_frequency`.

`--server` gives IISC's five nights from our own server instead, which takes minutes to replay.
"""

import argparse
from pathlib import Path

import polars as pl

from benchmarks.positions import add_data_option, replayed_once
from givd.client import Client
from givd.client.correct import server_start
from givd.convert.files import convert_files
from givd.convert.inputs import read_single_frequency
from tests.support import DATA_DIR
from tests.support.acceptance import givd
from tests.support.datasets import INDIA, INDIA_CAS_BIASES
from tests.support.server import running_server
from tests.support.single_frequency import (
    AT_NIGHT,
    BY_DAY,
    IN_DEPLETIONS,
    change_error_m,
    from_broadcast,
    gps_rows,
    rms_error_m,
    with_local_time,
    with_truth,
)

SOLAR_MAXIMUM = DATA_DIR / "solar-maximum-2024-01-10"
INDIA_ORBITS = [*sorted(INDIA.folder.glob("*202601[56]*SP3.gz")), *INDIA.folder.glob("extrap*")]
PERIODS = {"by day": BY_DAY, "at night": AT_NIGHT, "in depletions": IN_DEPLETIONS}


def print_head(title: str) -> None:
    print(f"\n{title}: RMS in metres at L1 above 20°, as filter (start)\n")
    print("| Rays | Samples | Absolute | Along arcs | Error ÷ sigma |\n|---|---|---|---|---|")


def print_row(label: str, rows: pl.DataFrame) -> None:
    """Over the samples that the start answers."""
    rows = rows.filter(pl.col("start_m").is_finite())
    if len(rows):
        absolute, along = (
            f"{error_m(rows, 'delay_m'):.2f} ({error_m(rows, 'start_m'):.2f})"
            for error_m in (rms_error_m, change_error_m)
        )
        sigmas = ((rows["delay_m"] - rows["true_m"]) / rows["sigma_m"]).pow(2).mean() ** 0.5
        print(f"| {label} | {len(rows):,} | {absolute} | {along} | {sigmas:.2f} |")
    else:
        print(f"| {label} | 0 | | | |")


def report_broadcast() -> None:
    print_head("From the GPS broadcast")
    navigation, biases = SOLAR_MAXIMUM / "brdc0100.24n.gz", next(SOLAR_MAXIMUM.glob("CAS*"))
    for path in (next(SOLAR_MAXIMUM.glob(name)) for name in ("BELE*", "dgar*")):
        rows = from_broadcast(path, navigation, biases)
        for period, chosen in PERIODS.items():
            print_row(f"{path.name[:4].upper()} {period}", rows.filter(chosen))


def report_server(folder: Path | None, name: str, network: list[Path]) -> None:
    """The truth has CAS's biases of the first day throughout."""
    orbits = [word for path in INDIA_ORBITS for word in ("--orbits", path)]
    options = "--systems", "G", "--models", "nowcast", "--levelling", "live"
    print_head(f"IISC from the server, {name}")
    with (
        replayed_once(
            folder and folder / name,
            INDIA.region,
            lambda env: givd("replay", *network, *orbits, *options, env=env),
        ) as env,
        running_server(env) as server,
        Client(server.url) as client,
    ):
        for path in sorted(INDIA.folder.glob("obs/IISC*")):
            recording = read_single_frequency(path)
            truth = convert_files(
                [path], orbits=INDIA_ORBITS, biases=[INDIA_CAS_BIASES], systems="G"
            ).observations
            rows = gps_rows(recording, INDIA_ORBITS, [server_start(client)])
            rows = with_local_time(with_truth(rows, truth), recording.site)
            day = f"{rows['time'][len(rows) // 2]:%d %b}"
            print_row(f"{day} at night", rows.filter(AT_NIGHT))
            print_row(f"{day} in depletions", rows.filter(IN_DEPLETIONS))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--server", choices=["with-iisc", "without-iisc"])
    add_data_option(parser)
    arguments = parser.parse_args()
    if not (name := arguments.server):
        return report_broadcast()
    files = sorted(INDIA.folder.glob("obs/*"))
    network = [path for path in files if name == "with-iisc" or "IISC" not in path.name]
    return report_server(arguments.data_dir, name, network)


if __name__ == "__main__":
    main()
