"""How fast the nowcast is, on simulated networks: `python -m benchmarks.nowcast`."""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.ratios import peak_memory_gb
from givd.formats.tables.observations import write_csv
from givd.gnss.timescales import DAY_S
from givd.study.simulator import Simulator
from tests.support.acceptance import givd
from tests.support.fits import MORNING_S, Network, scattered_sites
from tests.support.scoring import write_stations

QUARTER_HOUR = ("nowcast", 300), ("nowcast", 600), ("layered", 900), ("nowcast", 900)


def time_fits(stations: int) -> tuple[float, float]:
    """Seconds for a quarter-hour's biases and nowcasts, and the process's peak memory in GB."""
    simulator = Simulator.realistic(sites=scattered_sites(stations))
    rows = simulator.observe(MORNING_S - 4.5 * 3600, MORNING_S + 900, raw=True)
    network = Network(simulator, rows)
    with threadpool_limits(1):
        network.fit("layered", MORNING_S)
        network.fit("nowcast", MORNING_S)
        started_s = time.perf_counter()
        for model, after_s in QUARTER_HOUR:
            network.fit(model, MORNING_S + after_s)
        return time.perf_counter() - started_s, peak_memory_gb()


def time_replay_s() -> float:
    """`givd replay` of a day of raw rows, with every model, from the file to the last fit."""
    simulator = Simulator.realistic()
    with tempfile.TemporaryDirectory(prefix="givd-") as folder:
        table = Path(folder, "day.csv")
        table.write_bytes(write_csv(simulator.observe(MORNING_S, MORNING_S + DAY_S, raw=True)))
        stations = write_stations(Path(folder, "stations.csv"), simulator.sites)
        started_s = time.perf_counter()
        givd("replay", table, "--stations", stations, env={"GIVD_DATA_DIR": folder})
        return time.perf_counter() - started_s


def main() -> None:
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        (usual_s, _), (large_s, large_gb) = pool.map(time_fits, (26, 260))
    print(f"a quarter-hour's fits: {usual_s:.2f} s with 26 stations, {large_s:.2f} s with 260")
    print(f"ten times the stations: {large_s / usual_s:.1f}× the time, in {large_gb:.2f} GB")
    replay_s = time_replay_s()
    print(f"a 26-station day replays in {replay_s:.0f} s: {DAY_S / replay_s:.0f}× real time")


if __name__ == "__main__":
    main()
