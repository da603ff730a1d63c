"""Which earlier fit the layered model builds on, given that it carries its state from fit to fit.

Each fit records what it absorbed. The next one builds on the newest fit whose record still holds,
and reads the rows since, so late rows and operators' actions take effect for a window's length.
"""

from dataclasses import dataclass
from typing import cast

import numpy as np

from givd.gnss.arrays import Floats, Ints
from givd.gnss.timescales import DAY_S
from givd.models.fit import Fit
from givd.models.layered.model import Layered
from givd.store.admin import bias_files, exclusions
from givd.store.admin.outdated import newest_sound_id, unsound_ids
from givd.store.database import Connection
from givd.store.tables import fits, observations

SUMMARY_KEY = "lineage"
# Rows that are only this late are no reason to go back: some are at every slot.
SETTLING_S = 900


@dataclass(frozen=True)
class Lineage:
    parent_id: int | None
    settled_s: float  # later rows are read again by the next fit, or too recent to count as late
    settled_rows: int  # stored in the day before `settled_s`, when the fit began
    exclusion_ids: list[int]  # of those that met its window
    bias_file_ids: list[int]


@dataclass(frozen=True)
class Draft:
    """What a fit began with. Only the finished fit tells how far it absorbed the rows."""

    parent_id: int | None
    minutes_s: Floats  # rising: those that `Lineage.settled_s` may be
    rows: Ints
    exclusion_ids: list[int]
    bias_file_ids: list[int]

    def lineage(self, fit: Fit) -> Lineage:
        absorbed_s = cast(Layered, fit.model).absorbed_until_s
        place = max(int(np.searchsorted(self.minutes_s, absorbed_s, side="right")) - 1, 0)
        settled = float(self.minutes_s[place]), int(self.rows[place])
        return Lineage(self.parent_id, *settled, self.exclusion_ids, self.bias_file_ids)


def begin(
    connection: Connection,
    at_s: float,
    window_s: float,
    parent_id: int | None,
    bias_file_ids: list[int],
) -> Draft:
    """Call it before reading the rows, so that one stored in between counts as late."""
    last_s = (at_s - SETTLING_S) // 60 * 60
    minutes_s = last_s - np.arange(0.0, window_s, 60)[::-1]
    rows = observations.count_in_windows(connection, minutes_s, DAY_S)
    rules = exclusions.in_window(connection, at_s - window_s, at_s)
    return Draft(parent_id, minutes_s, rows, [rule.id for rule in rules], bias_file_ids)


def parent_id(connection: Connection, model: str, at_s: float, window_s: float) -> int | None:
    """The newest fit before `at_s` that is not outdated, or else the last before the window."""
    chosen = newest_sound_id(connection, model, at_s - window_s)
    found = fits.summary_parts(connection, model, SUMMARY_KEY, at_s - window_s, at_s)
    if not found:
        return chosen
    lineages = [Lineage(**part) for _, _, part in found]
    settled_s, which = np.unique([each.settled_s for each in lineages], return_inverse=True)
    counts = observations.count_in_windows(connection, settled_s, DAY_S)[which].tolist()
    rules = exclusions.in_window(connection, at_s - 2 * window_s, at_s)
    used_files = {id for each in lineages for id in each.bias_file_ids}
    files = bias_files.existing_ids(connection, list(used_files))
    outdated = fits.replaced_ids(connection, [e.parent_id for e in lineages if e.parent_id])
    outdated |= unsound_ids(connection, [id for id, _, _ in found])
    for (id, issued_s, _), lineage, count in zip(found, lineages, counts):
        binding = [rule.id for rule in rules if rule.meets(issued_s - window_s, issued_s)]
        if (
            id in outdated
            or lineage.parent_id in outdated
            or count > lineage.settled_rows
            or binding != lineage.exclusion_ids
            or not files.issuperset(lineage.bias_file_ids)
        ):
            outdated.add(id)
        else:
            chosen = id
    return chosen
