"""The rows that one fit uses: inside its window, above its mask, thinned and debiased."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from givd.errors import TooFewDataError
from givd.gnss.arcs import ends_step, number_arcs, with_newest_levels
from givd.gnss.arrays import Floats, Ints, Selection
from givd.gnss.biases import Biases, Jump, remove_biases
from givd.gnss.geometry import Rays
from givd.gnss.observations import Observations
from givd.gnss.timescales import format_time
from givd.models.fit import FitInputs

# A bias less certain than this would do a fit more harm than its rows do good.
MAX_BIAS_SIGMA_TECU = 25.0
NO_BIASES = "every row is raw, and their biases have not yet been estimated."


@dataclass(frozen=True)
class Window:
    """Rows sorted by link and then time, with their rays."""

    rows: Observations
    rays: Rays

    @classmethod
    def select(cls, inputs: FitInputs, window_s: float, step_s: float, mask_deg: float) -> Self:
        """The last row of each link in each step, with its arc's newest level."""
        rows, end_s = inputs.observations, inputs.issued_at_s
        placed = rows.per_row([link.station in inputs.sites for link in rows.links], bool)
        inside = placed & (rows.time_s > end_s - window_s) & (rows.time_s <= end_s)
        rows = with_newest_levels((rows if inside.all() else rows[inside]).sorted())
        rows = rows[ends_step(rows, step_s) & (rows.elevation_deg >= mask_deg)].compact()
        return cls(rows, rows.rays(inputs.sites))

    def narrowed(self, start_s: float, step_s: float, mask_deg: float) -> Self:
        """As `select` would give it, without sorting again."""
        rows = self.rows
        return self[
            (rows.time_s > start_s) & ends_step(rows, step_s) & (rows.elevation_deg >= mask_deg)
        ]

    def __len__(self) -> int:
        return len(self.rows)

    def __getitem__(self, rows: Selection) -> Self:
        return type(self)(self.rows[rows].compact(), self.rays[rows])

    @cached_property
    def station_names(self) -> list[str]:
        """Sorted."""
        return self.rows.station_names()

    @cached_property
    def station(self) -> Ints:
        """Each row's place in `station_names`."""
        index = {name: i for i, name in enumerate(self.station_names)}
        return self.rows.per_row([index[link.station] for link in self.rows.links], int)

    @cached_property
    def receivers(self) -> list[tuple[str, str, str]]:
        """Each station, system and code pair."""
        return sorted({link.receiver for link in self.rows.links})

    @cached_property
    def receiver(self) -> Ints:
        """Each row's place in `receivers`."""
        index = {name: i for i, name in enumerate(self.receivers)}
        return self.rows.per_row([index[link.receiver] for link in self.rows.links], int)

    @cached_property
    def arc(self) -> Ints:
        """Rising numbers for the runs of rows that share one levelling error."""
        return number_arcs(self.rows)

    def cut_at(self, jumps: Sequence[Jump]) -> Self:
        """With new arcs after each jump, and without the rows that could lie on either side."""
        if not jumps:
            return self
        rows, arc, keep = self.rows, self.arc.copy(), np.ones(len(self), bool)
        count = len(self)
        for jump in jumps:
            later = jump.affects(rows) & (rows.time_s > jump.after_s)
            keep &= ~later | (rows.time_s >= jump.by_s)
            arc += count * later
        return type(self)(replace(rows, arc=arc), self.rays)[keep]

    def debiased(self, biases: Biases | None) -> tuple[Self, Floats]:
        """The rows that can be calibrated, and the standard deviation of each one's bias."""
        biases = biases or Biases()
        window = self.cut_at(biases.jumps)
        removed = remove_biases(window.rows, biases, MAX_BIAS_SIGMA_TECU)
        usable = ~removed.rows.is_raw
        if len(window) and not usable.any():
            raise TooFewDataError(NO_BIASES)
        return type(self)(removed.rows, window.rays)[usable], removed.sigma_tecu[usable]

    def require(self, count: int, end_s: float) -> None:
        """Raise `TooFewDataError` unless there are this many rows."""
        if len(self) < count:
            raise TooFewDataError(
                f"{len(self)} usable observations before {format_time(end_s)}; {count} are needed."
            )
