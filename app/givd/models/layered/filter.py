"""The Kalman filter over batches of rows, and the smoother that runs back over it."""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import linalg

from givd.gnss.arrays import Bools, Floats
from givd.gnss.biases import Jump
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.models.layered.batch import absorb, link_kinds
from givd.models.layered.model import Layered
from givd.models.layered.state import BiasKey, BiasState, unknowns_of
from givd.models.nowcast.samples import STEP_S
from givd.models.window import Window

BATCH_S = 2 * HOUR_S  # batches are taken to have independent ionospheres
# A filter takes this many stations or of their biases, so that cost is linear in the network.
MAX_STATIONS, MAX_STATION_BIASES = 32, 450
BIASES_OF_SYSTEM = {"R": 25, "C": 16}  # at one station; other systems have one
UNSTABLE_FOR_S = 2 * DAY_S
FORGET_S = 30 * DAY_S  # a bias that has had no row for this long


@dataclass(frozen=True)
class Filter:
    """One subnetwork's."""

    state: BiasState
    gain: Floats | None
    predicted: BiasState | None = None  # before the last batch's rows, with its steps

    def rows_in(self, window: Window) -> Bools:
        """Marks the rows of this subnetwork's stations."""
        stations = {unknown.station for unknown in self.state.unknowns}
        return np.array([name in stations for name in window.station_names], bool)[window.station]


@dataclass(frozen=True)
class FilterStep:
    """The filters after the rows in (start, end]."""

    start_s: float
    end_s: float
    filters: list[Filter]
    jumps: list[Jump]
    residual_tecu: dict[int, float]  # by row of the window, for those drawn; NaN for an outlier

    @property
    def is_whole(self) -> bool:
        """Whether the batch has its full length, so that no later fit will solve it again."""
        return self.end_s == self.start_s + BATCH_S


def resume(
    previous: Layered, window: Window, now_s: float
) -> tuple[list[Filter], dict[BiasKey, float]]:
    """The stored filters, extended to the window's biases; and when each bias last had a row."""
    filters = [Filter(own.state(), own.gain) for own in previous.subnetworks]
    seen_s = {
        unknown: time_s
        for own, stored in zip(filters, previous.subnetworks)
        for unknown, time_s in zip(own.state.unknowns, stored.seen_s.tolist())
        if time_s > now_s - FORGET_S
    }
    members = [{u.station for u in own.state.unknowns if u in seen_s} - {""} for own in filters]
    filters = [own for own, stations in zip(filters, members) if stations]
    members = [stations for stations in members if stations]
    for pair in link_kinds(window)[0]:
        seen_s |= dict.fromkeys(unknowns_of(*pair), now_s)
    counts = Counter[str]()
    for station, system in {(u.station, u.system) for u in seen_s if u.station}:
        counts[station] += BIASES_OF_SYSTEM.get(system, 1)
    load = {name: max(1 / MAX_STATIONS, n / MAX_STATION_BIASES) for name, n in counts.items()}
    while len(members) < sum(load.values()) - 1e-9:
        filters.append(Filter(BiasState.empty(), None))
        members.append(set())
    for station in sorted(set(load).difference(*members)):
        min(members, key=lambda stations: sum(map(load.__getitem__, stations))).add(station)
    extended = [
        replace(own, state=own.state.over(u for u in seen_s if u.station in stations | {""}))
        for own, stations in zip(filters, members)
    ]
    return extended, seen_s


def run(
    filters: Sequence[Filter],
    window: Window,
    jumps: Sequence[Jump],
    span_s: tuple[float, float],
    max_rows: int,
) -> Iterator[FilterStep]:
    """Absorb the window's rows within a span, and those jumps that the filters do not yet hold."""
    (until_s, last_s), time_s = span_s, window.rows.time_s
    while (time_s > until_s).any():
        start_s = max((math.ceil(time_s[time_s > until_s].min() / STEP_S) - 1) * STEP_S, until_s)
        batch = FilterStep(start_s, min(start_s + BATCH_S, last_s), [], [], {})
        is_inside = (time_s > start_s) & (time_s <= batch.end_s)
        unstable = {j.station for j in jumps if start_s - UNSTABLE_FOR_S < j.by_s <= batch.end_s}
        due = [j for j in jumps if not j.is_absorbed and j.by_s <= batch.end_s]
        for own in filters:
            state = own.state.after(min(batch.end_s - until_s, FORGET_S), unstable)
            rows = np.flatnonzero(own.rows_in(window) & is_inside)
            if not len(rows):
                batch.filters.append(Filter(state, own.gain, state))
                continue
            part = window[rows]
            steps = [jump for jump in due if jump.station in part.station_names]
            update = absorb(state, own.gain, part, steps, max_rows)
            batch.filters.append(Filter(update.state, update.gain, update.predicted))
            batch.jumps.extend(update.jumps)
            batch.residual_tecu.update(zip(rows[update.rows].tolist(), update.residual_tecu))
        yield batch
        jumps = [jump for jump in jumps if jump not in due] + batch.jumps
        filters, until_s = batch.filters, batch.end_s


def smooth(batches: Sequence[FilterStep]) -> list[FilterStep]:
    """Each batch's state given the later rows too, by the Rauch-Tung-Striebel recursion."""
    smoothed = list(batches[-1:])
    for batch in reversed(batches[:-1]):
        filters = []
        for own, later in zip(batch.filters, smoothed[-1].filters):
            state, predicted = own.state, later.predicted or later.state
            gain = linalg.cho_solve(
                linalg.cho_factor(predicted.covariance_ns2), state.covariance_ns2
            ).T
            dcb_ns = state.dcb_ns + gain @ (later.state.dcb_ns - predicted.dcb_ns)
            learnt_ns2 = gain @ (predicted.covariance_ns2 - later.state.covariance_ns2) @ gain.T
            state = BiasState(state.unknowns, dcb_ns, state.covariance_ns2 - learnt_ns2)
            filters.append(replace(own, state=state))
        smoothed.append(replace(batch, filters=filters))
    return smoothed[::-1]
