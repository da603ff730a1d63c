"""Finds the stations and arcs that disagree with the rest of the network."""

from dataclasses import dataclass

import numpy as np

from givd.gnss.arrays import Ints, group_median
from givd.models.nowcast.regression import Block, LeftOut, Posterior
from givd.models.nowcast.samples import STEP_S, Samples

MIN_STATIONS = 4  # with fewer, a disagreement does not show who is wrong
# A step of a station's data is wrong if half its rays are this many standard deviations out...
FAULT_SIGMAS = 4.0
# ...and this far out: a calm sky must not turn an ordinary calibration error into a fault.
FAULT_FLOOR_TECU = 6.0
PROBATION_S = 900  # of agreement, before a station is used again
# An arc is wrong if it is this far out while the same receiver's other arcs are not.
ARC_FAULT_SIGMAS = 12.0
ARC_FAULT_FLOOR_TECU = 25.0
_MEDIAN_OF_NORMAL = 0.6745


@dataclass(frozen=True)
class Screened:
    blocks: list[Block]
    posterior: Posterior
    left_out: list[LeftOut]
    quarantined: dict[int, float]  # by station number, how far out it is in TECU


def screen(blocks: dict[int, Block], samples: Samples) -> Screened:
    """Solve, drop the worst station's wrong steps, and repeat while a majority remains."""
    blocks, quarantined = dict(blocks), dict[int, float]()
    time_s, min_stations = samples.window.rays.time_s, max(len(blocks) // 2 + 1, MIN_STATIONS - 1)
    arcs_checked = False
    while True:
        posterior = Posterior.of(list(blocks.values()))
        left_out = {station: posterior.leave_out(block) for station, block in blocks.items()}
        fault = _worst_fault(left_out, samples) if len(blocks) > min_stations else None
        if fault:
            station, until_s, error_tecu = fault
            block = blocks.pop(station)
            if time_s[block.rows].max() - until_s < PROBATION_S:
                quarantined[station] = error_tecu
            else:
                blocks[station] = block.subset(np.flatnonzero(time_s[block.rows] > until_s))
        elif not arcs_checked and (valid := _without_outlier_arcs(left_out, samples.arc)):
            blocks |= {station: blocks[station].subset(keep) for station, keep in valid.items()}
            arcs_checked = True
        else:
            return Screened(list(blocks.values()), posterior, list(left_out.values()), quarantined)


def _unit_sigmas(left_out: dict[int, LeftOut]) -> float:
    """How much larger than stated the typical station's errors are."""
    typical = [np.median(np.abs(own.error_tecu) / own.sigma_tecu) for own in left_out.values()]
    return max(float(np.median(typical)) / _MEDIAN_OF_NORMAL, 1.0)


def _worst_fault(left_out: dict[int, LeftOut], samples: Samples) -> tuple[int, float, float] | None:
    """The station, the end of its last wrong step, and its error then.

    A fault spoils its neighbours' predictions too; the faulty station has the largest chi-square.
    """
    limit_sigmas, time_s = FAULT_SIGMAS * _unit_sigmas(left_out), samples.window.rays.time_s
    for station, own in sorted(left_out.items(), key=lambda item: -item[1].chi_square):
        steps, step = np.unique(np.ceil(time_s[own.rows] / STEP_S), return_inverse=True)
        error_tecu = group_median(step, np.abs(own.error_tecu), len(steps))
        # Leave the ROTI noise out of sigma, so that a noisy receiver cannot hide its own fault.
        model_sigma_tecu = np.sqrt(own.sigma_tecu**2 - samples.noise_tecu[own.rows] ** 2)
        sigmas = group_median(step, np.abs(own.error_tecu) / model_sigma_tecu, len(steps))
        wrong = np.flatnonzero((sigmas > limit_sigmas) & (error_tecu > FAULT_FLOOR_TECU))
        if len(wrong):
            return station, float(steps[wrong[-1]] * STEP_S), float(error_tecu[wrong[-1]])
    return None


def _without_outlier_arcs(left_out: dict[int, LeftOut], arc: Ints) -> dict[int, Ints]:
    """For each station that has an outlier arc, the rows to keep."""
    limit_sigmas, valid = ARC_FAULT_SIGMAS * _unit_sigmas(left_out), dict[int, Ints]()
    for station, own in left_out.items():
        outlier = np.abs(own.error_tecu) > np.maximum(
            limit_sigmas * own.sigma_tecu, ARC_FAULT_FLOOR_TECU
        )
        keep = np.flatnonzero(~np.isin(arc[own.rows], arc[own.rows[outlier]]))
        if 0 < len(keep) < len(own.rows):
            valid[station] = keep
    return valid
