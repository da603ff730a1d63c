"""A live fit of 1,000 simulated stations, on one core: `python -m benchmarks.large_network`."""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

from threadpoolctl import threadpool_limits

from benchmarks.ratios import Ratio, peak_memory_gb
from givd.gnss.arrays import rms
from givd.gnss.observations import Observations
from givd.gnss.timescales import HOUR_S
from givd.study.simulator import Simulator
from tests.support.fits import MORNING_S, Network, scattered_sites, user_rays


class Result(NamedTuple):
    biases_s: float
    nowcast_s: float
    peak_gb: float
    error_tecu: float
    within_bound: float


def fit(stations: int) -> Result:
    """From four hours of raw rows, a minute apart: the second fit of each model."""
    simulator = Simulator.realistic(sites=scattered_sites(stations))
    starts_s = range(int(MORNING_S - 4 * HOUR_S), int(MORNING_S), 1200)
    rows = [simulator.observe(start_s, start_s + 1200, raw=True) for start_s in starts_s]
    network = Network(simulator, Observations.concatenate(rows).sorted())
    del rows

    def cpu_s(model: str, at_s: float) -> float:
        started_s = time.process_time()
        network.fit(model, at_s)
        return time.process_time() - started_s

    with threadpool_limits(1):
        cpu_s("layered", MORNING_S - 900)
        print(
            f"{stations} stations: a first nowcast takes {cpu_s('nowcast', MORNING_S - 300):.0f} s"
        )
        times_s = cpu_s("layered", MORNING_S), cpu_s("nowcast", MORNING_S)
        rays = user_rays(MORNING_S + 240, 3000)
        answer = network.newest["nowcast"].predict(rays)
    error_tecu = answer.stec_tecu - simulator.true_stec_tecu(rays)
    within = (abs(error_tecu) < answer.bound_tecu).mean()
    print(
        f"{stations} stations: mean error {error_tecu.mean():.2f}, scatter {error_tecu.std():.2f}"
    )
    return Result(*times_s, peak_memory_gb(), rms(error_tecu), within)


def main() -> None:
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        small, large = pool.map(fit, (100, 1000))
    errors = (
        f"{large.error_tecu:.2f} TECU against {small.error_tecu:.2f}; "
        f"{large.within_bound:.2%} and {small.within_bound:.2%} within the bound"
    )
    times = f"{small.nowcast_s:.1f} s with 100; the biases take {large.biases_s:.0f} s more"
    work = "Nowcast of 1,000 stations"
    ratios = (
        Ratio(f"{work}: CPU", "", large.nowcast_s, at_most=60, detail=times, unit=" s"),
        Ratio(f"{work}: peak memory", "", large.peak_gb, at_most=4, unit=" GB"),
        Ratio(f"{work}: error", "100", large.error_tecu / small.error_tecu, None, 1, errors),
    )
    print(*ratios, sep="\n")
    sys.exit(not all(ratio.met for ratio in ratios))


if __name__ == "__main__":
    main()
