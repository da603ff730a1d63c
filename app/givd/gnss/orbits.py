"""Where the satellites are."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Protocol, Self

import numpy as np
from scipy.interpolate import make_interp_spline

from givd.gnss.arcs import arc_starts
from givd.gnss.arrays import Floats
from givd.gnss.broadcast import BroadcastOrbits
from givd.gnss.propagation import Propagator

_SPLINE_DEGREE = 7


class Orbits(Protocol):
    """Those read from files also have `notes`, a list of what the user should be told."""

    def position_ecef_m(self, satellite: str, time_s: Floats) -> Floats:
        """Positions shaped (times, 3); NaN where the orbit is not known."""

    def glonass_channel(self, satellite: str, time_s: float) -> int | None:
        """The frequency channel of a GLONASS satellite, if this source gives it."""


def propagators(orbits: Orbits, time_s: Floats) -> list[Propagator]:
    """What can carry these orbits on to some times, for look angles; often nothing."""
    own = getattr(orbits, "propagators", None)
    return own(time_s) if own else []


@dataclass(frozen=True)
class SampledOrbits:
    """Positions at regular epochs, as in SP3. They reach one interval past a run of samples."""

    samples: Mapping[str, Floats]  # per satellite, rows of time_s, x_m, y_m, z_m
    interval_s: float
    notes: list[str] = field(default_factory=list)

    @classmethod
    def merge(cls, parts: Sequence[Self]) -> Self:
        """The samples of all parts. Where two hold the same epoch, the first is kept."""
        samples = {
            satellite: np.concatenate(
                [p.samples[satellite] for p in parts if satellite in p.samples]
            )
            for satellite in {satellite for part in parts for satellite in part.samples}
        }
        notes = [note for part in parts for note in part.notes]
        return cls(samples, max(part.interval_s for part in parts), notes)

    def position_ecef_m(self, satellite: str, time_s: Floats) -> Floats:
        """Positions shaped (times, 3), by a spline through each run of samples; NaN elsewhere."""
        position_m = np.full((len(time_s), 3), np.nan)
        runs = self._runs(satellite)
        for reach_s in (self.interval_s, 0.0):  # so that interpolation overrules extrapolation
            for run in runs:
                near = (time_s >= run[0, 0] - reach_s) & (time_s <= run[-1, 0] + reach_s)
                if near.any() and (reach_s or len(runs) > 1):
                    spline = make_interp_spline(run[:, 0], run[:, 1:], k=_SPLINE_DEGREE)
                    position_m[near] = spline(time_s[near])
        return position_m

    def glonass_channel(self, satellite: str, time_s: float) -> int | None:
        """None: sampled orbits give no channels."""
        return None

    def propagators(self, time_s: Floats) -> list[Propagator]:
        """One, which starts from the ends of each run of samples."""
        return [self._propagator]

    @cached_property
    def _propagator(self) -> Propagator:
        # A spline's velocity is poor at its very ends, so states are taken a little inside.
        ends = np.array([[0, 3], [-1, -4]])
        anchors = {
            satellite: np.reshape([run[ends, 0] for run in self._runs(satellite)], (-1, 2))
            for satellite in self.samples
        }
        return Propagator(anchors, self.position_ecef_m)

    def _runs(self, satellite: str) -> list[Floats]:
        """Stretches with no sample missing, long enough to interpolate."""
        rows = self.samples.get(satellite, np.zeros((0, 4)))
        rows = rows[np.unique(rows[:, 0], return_index=True)[1]]
        breaks = np.flatnonzero(arc_starts(rows[:, 0], max_gap_s=1.5 * self.interval_s))[1:]
        return [run for run in np.split(rows, breaks) if len(run) > _SPLINE_DEGREE]


@dataclass(frozen=True)
class CombinedOrbits:
    """Each position from the first source that knows it."""

    sources: Sequence[Orbits]

    @classmethod
    def of(cls, sources: Sequence[Orbits]) -> Self:
        """Sampled orbits come first, then broadcast ones; each kind runs on across files."""
        sampled = [source for source in sources if isinstance(source, SampledOrbits)]
        broadcast = [source for source in sources if isinstance(source, BroadcastOrbits)]
        refusals = [part.refusal for part in broadcast if part.refusal]
        if refusals and len(refusals) == len(sources):
            raise refusals[0]
        merged: list[Orbits] = [SampledOrbits.merge(sampled)] if sampled else []
        if broadcast:
            ephemerides = (e for part in broadcast for e in part.ephemerides)
            notes = (note for part in broadcast for note in part.reader_notes)
            merged.append(BroadcastOrbits(ephemerides, notes))
        others = [s for s in sources if not isinstance(s, SampledOrbits | BroadcastOrbits)]
        return cls(merged + others)

    @property
    def notes(self) -> list[str]:
        """The notes of all sources."""
        return [note for source in self.sources for note in getattr(source, "notes", [])]

    def position_ecef_m(self, satellite: str, time_s: Floats) -> Floats:
        """Positions shaped (times, 3); NaN where no source has one."""
        position_m = np.full((len(time_s), 3), np.nan)
        for source in self.sources:
            unknown = np.isnan(position_m[:, 0])
            if unknown.any():
                position_m[unknown] = source.position_ecef_m(satellite, time_s[unknown])
        return position_m

    def glonass_channel(self, satellite: str, time_s: float) -> int | None:
        """The frequency channel from the first source that gives it."""
        channels = (source.glonass_channel(satellite, time_s) for source in self.sources)
        return next((channel for channel in channels if channel is not None), None)

    def propagators(self, time_s: Floats) -> list[Propagator]:
        """Those of all sources."""
        return [own for source in self.sources for own in propagators(source, time_s)]
