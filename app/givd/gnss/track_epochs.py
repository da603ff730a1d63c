"""A track as a stream delivers it: one epoch at a time."""

from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from givd.gnss.tracks import Track


class Epoch(NamedTuple):
    """One satellite on one code pair at one instant."""

    satellite: str
    signals: str
    high_hz: float
    low_hz: float
    values: tuple[float, float, float, float, float]  # time, codes and phases, in Track's order
    lost_lock: bool

    @property
    def time_s(self) -> float:
        return self.values[0]

    @property
    def row(self) -> tuple[float, ...]:
        return (*self.values, self.lost_lock)

    def track_of(self, rows: ArrayLike) -> Track:
        """The track of this satellite and pair, from the `row` of each of its epochs."""
        time_s, high_m, low_m, high_cycles, low_cycles, lost = np.reshape(rows, (-1, 6)).T
        phases = f"L{self.signals[1:4]}L{self.signals[5:]}"
        names = self.satellite, self.signals, phases, self.high_hz, self.low_hz
        return Track(*names, time_s, high_m, low_m, high_cycles, low_cycles, lost > 0)
