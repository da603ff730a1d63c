"""Old orbits for look angles, and the test of whether a satellite has left its old orbit.

Nothing here is reached through `position_ecef_m`, so positioning never takes them for real ones.
"""

import math
from collections import deque
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field
from statistics import median
from typing import NamedTuple

import numpy as np

from givd.gnss.arrays import Bools, Floats
from givd.gnss.geometry import Site
from givd.gnss.orbits import Orbits, propagators
from givd.gnss.timescales import DAY_S, format_time
from givd.gnss.tracks import Epoch, Track

_CHECK_INTERVAL_S = 30.0
_MAX_GAP_S = 600.0
_MIN_RANGE_M = 1e7  # tables of TEC give codes without the range
_MIN_WITNESSES = 3
_WINDOW = 20  # epochs
_CONFIRMATIONS = 3  # so that one wild code drops nothing
# An error of 50 km along the track, about 0.1°, changes the range by up to 2 m/s and 12 km.
_NOISE_M, _MAX_DRIFT_M_S, _MAX_CHANGE_M = 300.0, 2.0, 12e3


class Look(NamedTuple):
    """Positions good enough for look angles."""

    position_m: Floats  # NaN where not even an old orbit serves
    age_s: Floats  # of the old orbit; zero where none was used


def look(orbits: Orbits, satellite: str, time_s: Floats) -> Look:
    """Real positions where there are any, and elsewhere those of the least old orbit."""
    position_m, age_s = orbits.position_ecef_m(satellite, time_s), np.zeros(len(time_s))
    unknown = np.flatnonzero(np.isnan(position_m[:, 0]))
    if len(unknown) and (sources := propagators(orbits, time_s[unknown])):
        position_m = position_m.copy()
        ages_s = np.array([source.age_s(satellite, time_s[unknown]) for source in sources])
        for index, source in enumerate(sources):
            own = (ages_s.argmin(axis=0) == index) & np.isfinite(ages_s[index])
            if len(rows := unknown[own]):
                position_m[rows] = source.position_m(satellite, time_s[rows])
                age_s[rows] = ages_s[index, own]
    return Look(position_m, np.where(np.isnan(position_m[:, 0]), 0.0, age_s))


@dataclass
class _Drift:
    time_s: float
    residual_m: float
    change_m: float = 0.0
    excesses: int = 0
    recent: deque[tuple[float, float]] = field(default_factory=lambda: deque(maxlen=_WINDOW))

    def step(self, step_m: float) -> None:
        """Count the epochs in a row at which the change is too large, or lately too fast."""
        self.change_m += step_m
        self.recent.append((self.time_s, self.change_m))
        then_s, then_m = self.recent[0]
        is_fast = abs(self.change_m - then_m) > _NOISE_M + _MAX_DRIFT_M_S * (self.time_s - then_s)
        self.excesses = self.excesses + 1 if is_fast or abs(self.change_m) > _MAX_CHANGE_M else 0


class MoveCheck:
    """Finds satellites whose code drifts from the range to their old orbit, from past epochs only.

    A satellite's clock is nearly constant, and the receiver's is the median change of all.
    """

    def __init__(self) -> None:
        self.moved_s: dict[str, float] = {}
        self._drifts: dict[str, _Drift] = {}
        self._time_s = -math.inf
        self._instant: dict[str, tuple[float, bool]] = {}

    def wants(self, time_s: float) -> bool:
        """Whether an epoch would be used: only the first of each half minute is."""
        slot = time_s // _CHECK_INTERVAL_S
        return time_s == self._time_s or slot != self._time_s // _CHECK_INTERVAL_S

    def add(self, satellite: str, time_s: float, residual_m: float, is_old: bool) -> None:
        """Code minus range, in time order. An instant is judged when the next begins."""
        if not self.wants(time_s):
            return
        if time_s != self._time_s:
            self._judge()
            self._time_s, self._instant = time_s, {}
        self._instant.setdefault(satellite, (residual_m, is_old))

    def _judge(self) -> None:
        now_s = self._time_s
        steps_m = {
            name: residual_m - drift.residual_m
            for name, (residual_m, _) in self._instant.items()
            if (drift := self._drifts.get(name)) and 0 < now_s - drift.time_s <= _MAX_GAP_S
        }
        # Only steps over one and the same interval share the receiver clock's change.
        since_s = max((self._drifts[name].time_s for name in steps_m), default=None)
        steps_m = {name: m for name, m in steps_m.items() if self._drifts[name].time_s == since_s}
        clock_m = median(steps_m.values()) if len(steps_m) >= _MIN_WITNESSES else None
        for name, (residual_m, is_old) in self._instant.items():
            drift = self._drifts.get(name)
            if not (drift and is_old and abs(now_s - drift.time_s) <= _MAX_GAP_S):
                self._drifts[name] = _Drift(now_s, residual_m)
                continue
            drift.time_s, drift.residual_m = now_s, residual_m
            if clock_m is not None and name in steps_m:
                drift.step(steps_m[name] - clock_m)
                if drift.excesses >= _CONFIRMATIONS:
                    self.moved_s.setdefault(name, now_s)


def find_moves(site: Site, tracks: Sequence[Track], looks: Sequence[Look]) -> dict[str, float]:
    """When each satellite that has left its old orbit was found to have."""
    if not any(own.age_s.any() for own in looks):
        return {}
    epochs = list[tuple[float, str, float, bool]]()
    for track, (position_m, age_s) in zip(tracks, looks):
        residual_m = track.code_high_m - np.linalg.norm(position_m - site.ecef_m, axis=1)
        used: Bools = np.diff(track.time_s // _CHECK_INTERVAL_S, prepend=-1) > 0
        used &= np.isfinite(residual_m) & (track.code_high_m > _MIN_RANGE_M)
        time_s, residuals_m, is_old = (
            c[used].tolist() for c in (track.time_s, residual_m, age_s > 0)
        )
        epochs += zip(time_s, [track.satellite] * len(time_s), residuals_m, is_old)
    check = MoveCheck()
    for at_s, satellite, code_minus_range_m, has_old_orbit in sorted(epochs, key=lambda e: e[0]):
        check.add(satellite, at_s, code_minus_range_m, has_old_orbit)
    return check.moved_s


def describe_old(satellites: Iterable[str], age_s: float, moved_s: dict[str, float]) -> list[str]:
    """The notes on old orbits that were used, and on the satellites that had left theirs."""
    names = sorted(satellites)
    which = " ".join(names) if len(names) <= 12 else f"{len(names)} satellites"
    used = f"look angles of {which} come from old orbits, up to {age_s / DAY_S:.1f} days away."
    return [used] * bool(names) + [
        f"{name} is dropped until a newer orbit comes: by {format_time(time_s)}, its code showed "
        "that it has moved from the old one."
        for name, time_s in sorted(moved_s.items())
    ]


class StreamLooks:
    """Positions for a stream's look angles, without satellites that have left their old orbits."""

    def __init__(self) -> None:
        self._check = MoveCheck()
        self._ages_s: dict[str, float] = {}
        self._old_at_s = -math.inf
        self._told: set[str] = set()

    def watch(self, orbits: Orbits, site: Site | None, epoch: Epoch) -> None:
        """Take every epoch, before it is levelled. This costs nothing while all orbits are real."""
        if (
            site
            and abs(epoch.time_s - self._old_at_s) <= _MAX_GAP_S
            and self._check.wants(epoch.time_s)
        ):
            position_m, age_s = look(orbits, epoch.satellite, np.array([epoch.time_s]))
            residual_m = epoch.values[1] - float(np.linalg.norm(position_m[0] - site.ecef_m))
            if math.isfinite(residual_m):
                self._check.add(epoch.satellite, epoch.time_s, residual_m, bool(age_s[0]))

    def position_m(self, orbits: Orbits, satellite: str, time_s: Floats) -> Floats:
        """Positions shaped (times, 3); NaN where there is no orbit to trust."""
        position_m, age_s = look(orbits, satellite, time_s)
        if age_s.any():
            self._old_at_s = float(time_s[-1])
            if satellite in self._check.moved_s:
                return np.where(age_s[:, None] > 0, np.nan, position_m)
            self._ages_s[satellite] = float(age_s.max())
        elif np.isfinite(position_m).all():
            self._check.moved_s.pop(satellite, None)
            self._told.discard(satellite)
        return position_m

    def take_notes(self) -> list[str]:
        """What old orbits have served for since the last call."""
        moved_s = {name: s for name, s in self._check.moved_s.items() if name not in self._told}
        ages_s, self._ages_s = self._ages_s, {}
        self._told |= moved_s.keys()
        return describe_old(ages_s, max(ages_s.values(), default=0.0), moved_s)
