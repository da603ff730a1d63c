"""Finds depletions in slant TEC: steep falls along an arc, and their recoveries.

Falls are changes along an arc, so raw rows serve too. A depletion's start is settled by the rows
up to its detection, so later rows never move it.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from itertools import groupby
from operator import attrgetter
from typing import Self

import numpy as np

from givd.gnss.arcs import arc_starts
from givd.gnss.arrays import Floats, Ints
from givd.gnss.biases import Biases, remove_biases
from givd.gnss.geometry import Rays
from givd.models.alerts import Alert
from givd.models.grid.interpolation import GRID_SHELL
from givd.models.window import MAX_BIAS_SIGMA_TECU, Window

STEP_S = 60
MASK_DEG = 20.0  # lower rays cross too much ionosphere to tell a wall from a gradient
MAX_GAP_S = 300
WALL_S = 600  # a fall is measured over this long, against the trend of as long before it
LONG_TREND_S = 2400
MIN_FALL_TECU = 3.0  # vertical; mid-latitude travelling waves reach 1 or 2
MIN_FALL_SHARE = 0.1  # of the slant TEC, where that is known, since waves grow with it
MIN_STEADINESS = 0.5  # the fall over the sum of its steps' sizes, which is small for noise
EDGE = 0.2  # the share of its depth at which a depletion starts and ends
MAX_DURATION_S = 7200
SILENCE_S = 600  # a ray with no row for longer is lost
UNSETTLED_S = 900  # a recovery hides the trend for this long, so a new fall must be twice as large
MIN_RAYS_IN_FAULT = 3  # rays that fall in the same minute, if they are also most of a station's


@dataclass(frozen=True)
class Depletion:
    station: str
    satellite: str
    shoulder_s: float  # the row that its background is drawn from
    start_s: float
    end_s: float | None  # None while it lasts
    depth_tecu: float  # slant, the greatest so far
    ray: Rays  # its last row

    def overlaps(self, earlier: Self) -> bool:
        """Whether it began, on the same ray, before an earlier one had ended."""
        same_ray = (self.station, self.satellite) == (earlier.station, earlier.satellite)
        return same_ray and self.start_s < (earlier.end_s or np.inf)


def find_depletions(
    window: Window, now_s: float, biases: Biases | None = None, earlier: Sequence[Alert] = ()
) -> list[Depletion]:
    """By ray and then time. A ray tracked on several signal pairs is counted once.

    A ray with events among the `earlier` alerts is taken up from the first of them: the window's
    sliding edge would otherwise regroup a long run of falls.
    """
    if not len(window):
        return []
    least_tecu = _least_fall_tecu(window, biases or Biases())
    scanned = _scan(window, least_tecu, _resume_s(window, earlier), now_s)
    kept: list[Depletion] = []
    for found in sorted(scanned, key=lambda d: (d.station, d.satellite, d.start_s)):
        if not (kept and found.overlaps(kept[-1])):
            kept.append(found)
    by_station = [list(own) for _, own in groupby(kept, attrgetter("station"))]
    return [found for own in by_station for found in own if not _is_fault(found, own, window)]


def _is_fault(found: Depletion, own: list[Depletion], window: Window) -> bool:
    """A bubble reaches a station's rays one by one; a receiver's fault, all at once."""
    together = sum(abs(other.start_s - found.start_s) <= STEP_S for other in own)
    if together < MIN_RAYS_IN_FAULT:
        return False
    rows = window.rows
    links = [rows.links[i] for i in rows.link[np.abs(rows.time_s - found.start_s) < STEP_S]]
    return 2 * together > len({link.satellite for link in links if link.station == found.station})


def _resume_s(window: Window, earlier: Sequence[Alert]) -> Floats:
    newest_first = sorted(earlier, key=attrgetter("since_s"), reverse=True)
    first_s = {(alert.station, alert.satellite): alert.shoulder_s for alert in newest_first}
    rows = window.rows
    return rows.per_row([first_s.get((k.station, k.satellite)) or -np.inf for k in rows.links])


def _least_fall_tecu(window: Window, biases: Biases) -> Floats:
    rows = window.rows
    removed = remove_biases(rows, biases, MAX_BIAS_SIGMA_TECU).rows
    level_tecu = np.where(removed.is_raw, np.nan, removed.stec_tecu)
    floor_tecu = MIN_FALL_TECU * GRID_SHELL.slant_factor(rows.elevation_deg)
    return np.fmax(floor_tecu, MIN_FALL_SHARE * level_tecu)


@dataclass(frozen=True)
class _Arcs:
    """Unbroken runs of rows, end to end."""

    time_s: Floats
    tecu: Floats
    clock_s: Floats  # time, with a leap between arcs that no look back or ahead can span

    @classmethod
    def of(cls, window: Window) -> Self:
        rows = window.rows
        step_s = np.diff(rows.time_s, prepend=rows.time_s[0])
        starts = arc_starts(rows.time_s, window.arc, max_gap_s=MAX_GAP_S)
        tecu = rows.measured_tecu
        return cls(rows.time_s, tecu, np.cumsum(np.where(starts, 2 * MAX_DURATION_S, step_s)))

    def earlier(self, rows: Ints, span_s: float = WALL_S) -> Ints:
        """The first row of the same arc within a span before each."""
        return np.searchsorted(self.clock_s, self.clock_s[rows] - span_s)

    def deficit_tecu(self, shoulder: Ints, rows: Ints, trend_s: float = WALL_S) -> Floats:
        """How far rows lie below the background that leads up to their shoulder.

        A falling trend is carried on, which explains a rising satellite and the evening's decay.
        A rising one is not, and its mean stands for it, so that a crest's far side is no fall.
        """
        before = self.earlier(shoulder, trend_s)
        change_tecu = self.tecu[shoulder] - self.tecu[before]
        span_s = np.maximum(self.time_s[shoulder] - self.time_s[before], STEP_S)
        trend_tecu = change_tecu / span_s * (self.time_s[rows] - self.time_s[shoulder])
        drop_tecu = np.where(change_tecu < 0, -trend_tecu, change_tecu / 2)
        return self.tecu[shoulder] - drop_tecu - self.tecu[rows]

    def walls(self, least_tecu: Floats) -> tuple[Ints, Ints]:
        """The first and last rows of every fall that is steep, steady and more than one step."""
        foot = np.arange(len(self.tecu))
        shoulder = self.earlier(foot)
        fall_tecu = self.deficit_tecu(shoulder, foot)
        has_trend = self.time_s[shoulder] - self.time_s[self.earlier(shoulder)] >= WALL_S / 2
        steep = has_trend & (fall_tecu >= least_tecu)
        shoulder, foot = shoulder[steep], foot[steep]
        rows = np.minimum(shoulder[:, None] + np.arange(WALL_S // STEP_S + 2), foot[:, None])
        steps_tecu = -np.diff(self.tecu[rows])
        steady = steps_tecu.sum(axis=1) >= MIN_STEADINESS * np.abs(steps_tecu).sum(axis=1)
        # A slip that the station did not flag is one step.
        gradual = fall_tecu[steep] - steps_tecu.max(axis=1) >= least_tecu[foot] / 2
        return shoulder[steady & gradual], foot[steady & gradual]

    def follow(self, shoulder: int, foot: int) -> tuple[int, int, float, bool]:
        """A wall's depletion: its first and last rows, its depth, and whether it has recovered."""
        stop = np.searchsorted(self.clock_s, self.clock_s[shoulder] + MAX_DURATION_S, side="right")
        top, onward = np.array([shoulder]), np.arange(foot, stop)
        wall_tecu = self.deficit_tecu(top, np.arange(shoulder, foot + 1))
        first = shoulder + np.flatnonzero(wall_tecu <= EDGE * wall_tecu[-1])[-1]
        # A gentle wall has already bent the trend just before it, so a longer trend is tried too.
        rest_tecu = np.maximum(
            self.deficit_tecu(top, onward), self.deficit_tecu(top, onward, LONG_TREND_S)
        )
        depth_tecu = np.maximum.accumulate(rest_tecu)
        recovered = rest_tecu <= EDGE * depth_tecu
        last = recovered.argmax() if recovered.any() else len(rest_tecu) - 1
        return int(first), foot + int(last), float(depth_tecu[last]), bool(recovered.any())


def _scan(
    window: Window, least_tecu: Floats, resume_s: Floats, now_s: float
) -> Iterator[Depletion]:
    arcs, rows = _Arcs.of(window), window.rows
    shoulders, feet = arcs.walls(least_tecu)
    is_due = (rows.time_s >= resume_s)[shoulders]
    shoulders, feet = shoulders[is_due], feet[is_due]
    is_large = arcs.deficit_tecu(shoulders, feet) >= 2 * least_tecu[feet]
    ended_s = -np.inf
    for shoulder, foot, large in zip(shoulders.tolist(), feet.tolist(), is_large.tolist()):
        if arcs.clock_s[shoulder] < ended_s + (0 if large else UNSETTLED_S):
            continue
        first, last, depth_tecu, recovered = arcs.follow(shoulder, foot)
        ended_s = float(arcs.clock_s[last])
        is_newest = last + 1 == len(rows) or rows.link[last + 1] != rows.link[last]
        last_s = float(rows.time_s[last])
        lasts = not recovered and is_newest and now_s - last_s <= SILENCE_S
        link = rows.links[rows.link[last]]
        yield Depletion(
            link.station,
            link.satellite,
            float(rows.time_s[shoulder]),
            float(rows.time_s[first]),
            None if lasts else last_s,
            depth_tecu,
            window.rays[last : last + 1],
        )
