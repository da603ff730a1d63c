"""Recordings that say where each satellite was seen, and so need no orbit file."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np
import pymap3d

from givd.gnss.arcs import arc_starts
from givd.gnss.arrays import Bools, Floats
from givd.gnss.geometry import Site, wrap_longitude_deg
from givd.gnss.signals import SPEED_OF_LIGHT_M_S, delay_m, pair_frequencies_hz
from givd.gnss.tracks import Recording, Track, join_tracks

_RANGE_M = 2e7  # any will do: only the direction is used
_MAX_LOCATING_ROWS = 5000
_LOCATING_STEPS = 30
_MAX_MISFIT_DEG = 1.0


@dataclass(frozen=True)
class Sightings:
    """Per satellite, rows of time_s, azimuth_deg, elevation_deg, x_m, y_m, z_m; NaN if unknown."""

    rows: Mapping[str, Floats] = field(default_factory=dict)

    @classmethod
    def of(cls, satellite: str, time_s: Floats, azimuth_deg: Floats, elevation_deg: Floats) -> Self:
        """One satellite's look angles, with no positions."""
        no_position = np.full((len(time_s), 3), np.nan)
        return cls({satellite: np.column_stack([time_s, azimuth_deg, elevation_deg, no_position])})

    @classmethod
    def merge(cls, parts: Sequence[Self]) -> Self:
        """The rows of all parts, in time order. Of two at one epoch, the first is kept."""
        merged = {}
        for satellite in sorted({satellite for part in parts for satellite in part.rows}):
            rows = np.concatenate([p.rows[satellite] for p in parts if satellite in p.rows])
            if len(rows):
                merged[satellite] = rows[np.unique(rows[:, 0], return_index=True)[1]]
        return cls(merged)

    def has_angles(self) -> bool:
        """Whether any row has look angles."""
        return any(np.isfinite(rows[:, 1]).any() for rows in self.rows.values())

    def locate(self) -> Site | None:
        """The place at sea level from which the positions appear at the look angles."""
        rows = np.concatenate([np.zeros((0, 6)), *self.rows.values()])
        rows = rows[np.isfinite(rows).all(axis=1)]
        rows = rows[:: 1 + len(rows) // _MAX_LOCATING_ROWS]
        if not len(rows):
            return None
        seen = np.array(pymap3d.aer2enu(rows[:, 1], rows[:, 2], 1.0))
        site = Site.from_ecef(*rows[np.argmax(rows[:, 2]), 3:])
        for _ in range(_LOCATING_STEPS):
            site = replace(site, height_m=0.0)
            misfit = np.array(pymap3d.aer2enu(*site.look_angles_deg(rows[:, 3:]), 1.0)) - seen
            # Satellites that appear too far east are put right by moving east.
            east_deg, north_deg = np.degrees(np.median(misfit[:2], axis=1))
            latitude_deg = float(np.clip(site.latitude_deg + north_deg, -89, 89))
            longitude_deg = site.longitude_deg + east_deg / np.cos(np.radians(latitude_deg))
            site = Site(latitude_deg, float(wrap_longitude_deg(longitude_deg)))
        misfit_deg = np.degrees(np.median(np.linalg.norm(misfit, axis=0)))
        return site if misfit_deg < _MAX_MISFIT_DEG else None


@dataclass(frozen=True)
class SightedOrbits:
    """Positions that appear from `site` as they were sighted, at the sighted epochs only."""

    sightings: Sightings
    site: Site

    def position_ecef_m(self, satellite: str, time_s: Floats) -> Floats:
        """Positions shaped (times, 3), from the look angles or else as recorded; NaN if neither."""
        if (rows := self.sightings.rows.get(satellite)) is None:
            return np.full((len(time_s), 3), np.nan)
        rows = rows[np.searchsorted(rows[:, 0], time_s).clip(max=len(rows) - 1)]
        place = self.site.latitude_deg, self.site.longitude_deg, self.site.height_m
        along_m = np.column_stack(pymap3d.aer2ecef(rows[:, 1], rows[:, 2], _RANGE_M, *place))
        position_m = np.where(np.isnan(along_m), rows[:, 3:], along_m)
        return np.where(rows[:, :1] == time_s[:, None], position_m, np.nan)

    def glonass_channel(self, satellite: str, time_s: float) -> int | None:
        """None: look angles give no channels."""
        return None


@dataclass(frozen=True)
class SightedRecording(Recording):
    sightings: Sightings = field(default_factory=Sightings)
    is_raw: bool = True
    # If set, each phase is only the change over this many seconds; see `continuous_tracks`.
    phase_step_s: float | None = None


def track_of_tec(
    satellite: str,
    signals: str,
    time_s: Floats,
    code_tecu: Floats,
    phase_tecu: Floats,
    lost_lock: Bools,
) -> Track:
    """The codes and carriers, less the range, that give this TEC. They level like any others."""
    both_hz = high_hz, low_hz = pair_frequencies_hz(satellite[0], signals)
    code_high_m, code_low_m = (np.asarray(delay_m(code_tecu, hz)) for hz in both_hz)
    high_cycles, low_cycles = (
        np.asarray(-delay_m(phase_tecu, hz) * hz / SPEED_OF_LIGHT_M_S) for hz in both_hz
    )
    phases = f"L{signals[1:3]}-L{signals[5:]}"
    measured = code_high_m, code_low_m, high_cycles, low_cycles
    return Track(satellite, signals, phases, high_hz, low_hz, time_s, *measured, lost_lock)


def continuous_tracks(changes: Sequence[Track], step_s: float) -> list[Track]:
    """Sum changes of phase, on from one file into the next. A missing change breaks the arc."""
    return [
        replace(
            track,
            phase_high_cycles=np.cumsum(track.phase_high_cycles),
            phase_low_cycles=np.cumsum(track.phase_low_cycles),
            lost_lock=track.lost_lock
            | (missing := arc_starts(track.time_s, max_gap_s=1.5 * step_s)),
            is_broken=track.lost_lock | missing,
        )
        for track in join_tracks(changes)
    ]
