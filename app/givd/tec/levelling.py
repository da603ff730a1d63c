"""Slant TEC with the precision of the carriers and the level of the codes."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any, Literal, NamedTuple

import numpy as np

from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.tracks import Track
from givd.tec.combinations import code_tecu, phase_tecu
from givd.tec.slips import find_arc_starts, repair_slips

Levelling = Literal["live", "final"]

MIN_ARC_S = 600.0
MIN_ARC_EPOCHS = 5
MULTIPATH_CORRELATION_S = 300.0
LEVEL_FLOOR_TECU = 0.5  # what averaging leaves: slow multipath and drift of the receiver's bias
ZENITH_PHASE_NOISE_TECU = 0.03
_FULL_WEIGHT_S = 30.0
_OUTLIER_SIGMAS = 4.0
_SIGMAS_PER_MAD = 1.4826
ARC_NUMBERS = 2**31


class Sighted(NamedTuple):
    """A track with its look angles."""

    track: Track
    azimuth_deg: Floats
    elevation_deg: Floats

    def last(self, epochs: int) -> "Sighted":
        """The last `epochs` epochs."""
        rows = np.arange(len(self.track))[-epochs:]
        return Sighted(self.track[rows], self.azimuth_deg[rows], self.elevation_deg[rows])

    def followed_by(self, later: "Sighted") -> "Sighted":
        """These epochs and then the later ones, as one track."""
        columns: dict[str, Any] = {
            name: np.append(column, getattr(later.track, name))
            for name, column in vars(self.track).items()
            if isinstance(column, np.ndarray) and name != "is_broken"
        }
        if self.track.is_broken is not None or later.track.is_broken is not None:
            columns["is_broken"] = np.concatenate(
                [
                    np.zeros(len(own), dtype=bool) if own.is_broken is None else own.is_broken
                    for own in (self.track, later.track)
                ]
            )
        return Sighted(
            replace(later.track, **columns),
            np.append(self.azimuth_deg, later.azimuth_deg),
            np.append(self.elevation_deg, later.elevation_deg),
        )


@dataclass(frozen=True)
class Levelled:
    """One value for each epoch of a track."""

    stec_tecu: Floats
    sigma_tecu: Floats
    arc: Ints  # the second at which the arc began, so that it is the same on every conversion
    is_long: Bools  # the arc is long enough for its level to be trusted


def level_track(
    track: Track,
    elevation_deg: Floats,
    phase_starts: Bools | None = None,
    code_jumps_s: Sequence[float] = (),
) -> Levelled:
    """Level each arc by the mean of code minus phase, weighted by sin² of the elevation.

    Slips are repaired where their cycles are certain. A code jump starts an arc too, but the
    pieces of a long phase arc are all kept.
    """
    phase_starts = find_arc_starts(track) if phase_starts is None else phase_starts
    track, phase_starts = repair_slips(track, phase_starts)
    phase_arc, _, epochs, span_s = _arcs(track.time_s, phase_starts)
    is_long = ((span_s >= MIN_ARC_S) & (epochs >= MIN_ARC_EPOCHS))[phase_arc]
    jumped = np.diff(np.searchsorted(code_jumps_s, track.time_s, side="right"), prepend=0) > 0
    arc, first, epochs, span_s = _arcs(track.time_s, phase_starts | jumped)
    sine = np.sin(np.radians(elevation_deg))
    phase = phase_tecu(track)
    level_tecu, scatter_tecu = _robust_means(
        arc, code_tecu(track) - phase, sine, _shares(track.time_s)
    )
    if jumped.any():  # a few epochs show too little of their own scatter
        whole_tecu = np.bincount(phase_arc, scatter_tecu[arc]) / np.bincount(phase_arc)
        at_least_tecu = whole_tecu[phase_arc[first]] * (span_s < MIN_ARC_S)
        scatter_tecu = np.maximum(scatter_tecu, at_least_tecu)
    independent = np.minimum(epochs, 1 + span_s / MULTIPATH_CORRELATION_S)
    level_sigma_tecu = np.hypot(scatter_tecu / np.sqrt(independent), LEVEL_FLOOR_TECU)
    return Levelled(
        phase + level_tecu[arc],
        np.hypot(level_sigma_tecu[arc], ZENITH_PHASE_NOISE_TECU / sine),
        (track.time_s[first].astype(np.int64) % ARC_NUMBERS)[arc],
        is_long,
    )


def _arcs(time_s: Floats, starts: Bools) -> tuple[Ints, Ints, Ints, Floats]:
    """Each epoch's arc; and each arc's first epoch, count of epochs and span."""
    arc, first = np.cumsum(starts) - 1, np.flatnonzero(starts)
    epochs = np.bincount(arc)
    return arc, first, epochs, time_s[first + epochs - 1] - time_s[first]


def _shares(time_s: Floats) -> Floats:
    """Each epoch's weight by its spacing, so that 1 Hz epochs do not outweigh thinned ones."""
    step_s = np.diff(time_s, prepend=-np.inf, append=np.inf)
    return np.minimum(np.minimum(step_s[:-1], step_s[1:]) / _FULL_WEIGHT_S, 1.0)


def _medians(arc: Ints, values: Floats) -> Floats:
    """Each arc's median. An arc's epochs are adjacent, so it is sorted alone."""
    edges, ordered = np.searchsorted(arc, np.arange(arc[-1] + 2)), values.copy()
    for first, end in pairwise(edges.tolist()):
        ordered[first:end].sort()
    twice_middle = edges[:-1] + edges[1:] - 1
    return (ordered[twice_middle // 2] + ordered[(twice_middle + 1) // 2]) / 2


def _robust_means(arc: Ints, values: Floats, sine: Floats, share: Floats) -> tuple[Floats, Floats]:
    """Each arc's weighted mean and weighted scatter, without its outliers."""
    zenith_error = np.abs(values - _medians(arc, values)[arc]) * sine
    limit = _OUTLIER_SIGMAS * _SIGMAS_PER_MAD * _medians(arc, zenith_error)
    weight = share * sine**2 * (zenith_error <= limit[arc])
    total = np.bincount(arc, weight)
    mean = np.bincount(arc, weight * values) / total
    return mean, np.sqrt(np.bincount(arc, weight * (values - mean[arc]) ** 2) / total)
