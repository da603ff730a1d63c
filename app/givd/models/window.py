"""The rows that one fit uses: inside its window, above its mask, thinned and debiased."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from givd.errors import TooFewDataError
from givd.gnss.arrays import Floats, Ints, Selection
from givd.gnss.biases import Biases
from givd.gnss.geometry import Rays
from givd.gnss.observations import Observations
from givd.gnss.timescales import format_time
from givd.models.fit import FitInputs

# A link silent for this long starts a new arc, whatever its arc number says.
ARC_GAP_S = 1800
# A bias less certain than this would do a fit more harm than its rows do good.
MAX_BIAS_SIGMA_TECU = 25.0


@dataclass(frozen=True)
class Window:
    """Rows sorted by link and then time, with their rays."""

    rows: Observations
    rays: Rays

    @classmethod
    def select(cls, inputs: FitInputs, window_s: float, step_s: float, mask_deg: float) -> Self:
        """The last row of each link in each step."""
        rows, end_s = inputs.observations, inputs.issued_at_s
        placed = rows.per_row([link.station in inputs.sites for link in rows.links], bool)
        rows = rows[placed & (rows.time_s > end_s - window_s) & (rows.time_s <= end_s)].sorted()
        step = np.ceil(rows.time_s / step_s)
        is_last = (np.diff(rows.link, append=-1) != 0) | (np.diff(step, append=-1) != 0)
        rows = rows[is_last & (rows.elevation_deg >= mask_deg)].compact()
        return cls(rows, rows.rays(inputs.sites))

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Selection) -> Self:
        return type(self)(self.rows[rows].compact(), self.rays[rows])

    @cached_property
    def station_names(self) -> list[str]:
        return self.rows.station_names()

    @cached_property
    def station(self) -> Ints:
        """Each row's place in `station_names`."""
        index = {name: i for i, name in enumerate(self.station_names)}
        return self.rows.per_row([index[link.station] for link in self.rows.links], int)

    @cached_property
    def arc(self) -> Ints:
        """Rising numbers for the runs of rows that share one levelling error."""
        rows = self.rows
        starts = np.diff(rows.time_s, prepend=-np.inf) > ARC_GAP_S
        for column in (rows.link, rows.arc, np.isnan(rows.raw_tecu)):
            starts[1:] |= column[1:] != column[:-1]
        return np.cumsum(starts) - 1

    def debiased(self, biases: Biases | None) -> tuple[Self, Floats]:
        """The rows that can be calibrated, and the standard deviation of each one's bias.

        The newest estimate replaces what a station removed, unless it is too uncertain to use.
        """
        rows = self.rows
        known = [(biases or Biases()).of_link_tecu(link) for link in rows.links]
        bias_tecu, sigma_tecu = np.reshape(known, (-1, 2))[rows.link].T
        estimated = np.isfinite(rows.raw_tecu) & (sigma_tecu <= MAX_BIAS_SIGMA_TECU)
        calibrated = replace(
            rows,
            stec_tecu=np.where(estimated, rows.raw_tecu - bias_tecu, rows.stec_tecu),
            removed_bias_tecu=np.where(estimated, bias_tecu, rows.removed_bias_tecu),
            is_raw=np.zeros(len(rows), bool),
        )
        usable = estimated | ~rows.is_raw
        if len(rows) and not usable.any():
            raise TooFewDataError("every row is raw, and SHF has not yet estimated their biases.")
        return type(self)(calibrated, self.rays)[usable], np.where(estimated, sigma_tecu, 0)[usable]

    def require(self, count: int, end_s: float) -> None:
        if len(self) < count:
            raise TooFewDataError(
                f"{len(self)} usable observations before {format_time(end_s)}; {count} are needed."
            )
