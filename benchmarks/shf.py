"""The SHF solve against a dense least squares on the same rows, on simulated networks."""

import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.ratios import Ratio, peak_memory_gb
from givd.gnss.timescales import DAY_S
from givd.models.fit import FitInputs
from givd.models.harmonic.shf import fit_shf, pose
from givd.models.settings import ModelSettings
from givd.study.simulator import Simulator
from tests.support.fits import MORNING_S, scattered_sites


def best_s(work: Callable[[], object], tries: int) -> float:
    times_s = []
    with threadpool_limits(1):
        for _ in range(tries):
            started_s = time.perf_counter()
            work()
            times_s.append(time.perf_counter() - started_s)
    return min(times_s)


def a_day(stations: int) -> FitInputs:
    simulator = Simulator(sites=scattered_sites(stations))
    rows = simulator.observe(MORNING_S - DAY_S, MORNING_S, step_s=300, raw=True)
    return FitInputs(MORNING_S, rows, simulator.sites, ModelSettings())


def time_fit(stations: int) -> tuple[float, float]:
    """Seconds for the whole robust fit, and the process's peak memory in GB."""
    seconds = best_s(partial(fit_shf, a_day(stations)), 3)
    return seconds, peak_memory_gb()


def time_solves() -> tuple[float, float, tuple[int, ...]]:
    """Seconds for one solve each way, and the dense matrix's shape."""
    equations = pose(a_day(26)).equations
    biases, terms = equations.biases, equations.set_designs[0].shape[1]
    maps = np.zeros((len(equations.stec_tecu), terms * len(equations.set_rows)))
    for k, (rows, design) in enumerate(zip(equations.set_rows, equations.set_designs)):
        maps[rows, k * terms : (k + 1) * terms] = design
    dense = np.hstack([maps, biases.design.toarray()[biases.link]])
    ours_s = best_s(partial(equations.solve, np.ones(len(dense))), 3)
    return ours_s, best_s(partial(np.linalg.lstsq, dense, equations.stec_tecu), 2), dense.shape


def measure() -> list[Ratio]:
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as pool:
        (usual_s, usual_gb), (large_s, large_gb) = pool.map(time_fit, (26, 260))
        solve_s, dense_s, (rows, unknowns) = pool.submit(time_solves).result()
    dense = f"against {dense_s:.2f} s, {rows:,} rows by {unknowns}. "
    dense += f"The whole fit, with geometry and reweighting: {dense_s / usual_s:.1f}×"
    lstsq, large = "dense `lstsq`", f"{large_s:.2f} s against {usual_s:.2f} s, in {large_gb:.1f} GB"
    return [
        Ratio("SHF solve, speed", lstsq, dense_s / solve_s, 10, detail=f"{solve_s:.3f} s {dense}"),
        Ratio("SHF fit, peak memory", "", usual_gb, at_most=1, unit=" GB"),
        Ratio("SHF fit, 260 stations, time", "26", large_s / usual_s, at_most=12, detail=large),
    ]
