"""How fast the nowcast is, on simulated networks: `python -m benchmarks.nowcast`."""

import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

from threadpoolctl import threadpool_limits

from benchmarks.ratios import peak_memory_gb
from givd.formats.observation_table import write_csv
from givd.gnss.timescales import DAY_S
from givd.study.simulator import Simulator
from tests.support.acceptance import givd
from tests.support.fits import MORNING_S, fit, scattered_sites

FITS = 3


def time_fits(stations: int) -> tuple[float, float]:
    """Seconds for each fit in the steady state, and the process's peak memory in GB."""
    simulator = Simulator(sites=scattered_sites(stations))
    rows = simulator.observe(MORNING_S - 4 * 3600, MORNING_S + 300 * FITS)
    with threadpool_limits(1):
        newest = fit("nowcast", rows, sites=simulator.sites)
        started_s = time.perf_counter()
        for _ in range(FITS):
            at_s = newest.issued_at_s + 300
            newest = fit("nowcast", rows, at_s, simulator.sites, {"nowcast": newest})
        seconds = (time.perf_counter() - started_s) / FITS
    return seconds, peak_memory_gb()


def time_replay_s() -> float:
    """`givd replay` of a day, with every model, from the file to the last stored fit."""
    simulator = Simulator()
    with tempfile.TemporaryDirectory(prefix="givd-") as folder:
        table, stations = Path(folder, "day.csv"), Path(folder, "stations.csv")
        table.write_bytes(write_csv(simulator.observe(MORNING_S, MORNING_S + DAY_S)))
        lines = [f"{n},{s.latitude_deg},{s.longitude_deg},0" for n, s in simulator.sites.items()]
        stations.write_text("\n".join(["station,latitude_deg,longitude_deg,height_m", *lines]))
        started_s = time.perf_counter()
        givd("replay", table, "--stations", stations, env={"GIVD_DATA_DIR": folder})
        return time.perf_counter() - started_s


def main() -> None:
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        (usual_s, _), (large_s, large_gb) = pool.map(time_fits, (26, 260))
    print(f"a fit: {usual_s:.2f} s with 26 stations, {large_s:.2f} s with 260")
    print(f"ten times the stations: {large_s / usual_s:.1f}× the time, in {large_gb:.2f} GB")
    replay_s = time_replay_s()
    print(f"a 26-station day replays in {replay_s:.0f} s: {DAY_S / replay_s:.0f}× real time")


if __name__ == "__main__":
    main()
