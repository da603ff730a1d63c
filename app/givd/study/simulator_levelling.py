"""The running mean by which a live station levels an arc, on cells of time fixed in advance."""

from dataclasses import dataclass

import numpy as np

from givd.gnss.arrays import Bools, Floats, Ints

CELL_S = 300  # multipath is constant within a cell, and independent between cells
EPOCH_S = 1.0  # what a row's own epoch adds to the mean, so that an arc's first row has one
_QUANTUM = 2.0**-24


@dataclass(frozen=True)
class Cells:
    """Consecutive cells. Values on them are shaped (cells, links)."""

    index: Ints

    @classmethod
    def covering(cls, first_s: float, last_s: float) -> "Cells":
        return cls(np.arange(int(first_s // CELL_S), int((last_s + EPOCH_S) // CELL_S) + 1))

    @property
    def centre_s(self) -> Floats:
        return (self.index + 0.5) * CELL_S

    def run_start_s(self, is_tracked: Bools, link: Ints, time_s: Floats) -> Floats:
        """When each row's run of tracked cells began, or the first cell did."""
        start = np.maximum.accumulate(np.where(is_tracked, self.index[0], self.index[:, None] + 1))
        return np.minimum(CELL_S * start[self._place(time_s)[0], link], time_s)

    def integral(self, values: Floats, link: Ints, start_s: Floats, time_s: Floats) -> Floats:
        """Of each row's link, from `start_s` to the end of the row's epoch, in units of cells."""
        # Sums of integers are exact, so the result does not depend on which cell comes first.
        quanta = np.rint(values / _QUANTUM).astype(np.int64)
        before = np.cumsum(quanta, axis=0) - quanta
        (first, skipped), (last, reached) = self._place(start_s), self._place(time_s + EPOCH_S)
        whole = before[last, link] - before[first, link]
        return _QUANTUM * (whole + reached * quanta[last, link] - skipped * quanta[first, link])

    def _place(self, time_s: Floats) -> tuple[Ints, Floats]:
        cell, into_s = np.divmod(time_s, CELL_S)
        return cell.astype(np.int64) - self.index[0], into_s / CELL_S
