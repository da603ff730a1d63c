"""Combinations of two codes and two carriers that cancel geometry and clocks."""

import numpy as np

from givd.gnss.arrays import Floats
from givd.gnss.signals import SPEED_OF_LIGHT_M_S, tecu_per_metre
from givd.gnss.tracks import Track

_CLOCK_STEP_S = 1e-3


def code_tecu(track: Track) -> Floats:
    """Slant TEC from the geometry-free code, P2 − P1: absolute, but noisy and biased."""
    return tecu_per_metre(track.high_hz, track.low_hz) * (track.code_low_m - track.code_high_m)


def phase_tecu(track: Track) -> Floats:
    """Slant TEC from the geometry-free phase, L1 − L2: precise, but ambiguous on each arc."""
    lead_s = track.phase_high_cycles / track.high_hz - track.phase_low_cycles / track.low_hz
    return tecu_per_metre(track.high_hz, track.low_hz) * SPEED_OF_LIGHT_M_S * lead_s


def wide_lane_cycles(track: Track) -> Floats:
    """The Melbourne-Wübbena combination: constant on an arc, whatever the ionosphere does."""
    high_hz, low_hz = track.high_hz, track.low_hz
    narrow_m = (high_hz * track.code_high_m + low_hz * track.code_low_m) / (high_hz + low_hz)
    narrow_cycles = narrow_m * (high_hz - low_hz) / SPEED_OF_LIGHT_M_S
    cycles = track.phase_high_cycles - track.phase_low_cycles - narrow_cycles
    # Some receivers step their clock by whole milliseconds in the codes and not in the carriers.
    step_cycles = _CLOCK_STEP_S * (high_hz - low_hz)
    return cycles - step_cycles * np.round((cycles - cycles[0]) / step_cycles)
