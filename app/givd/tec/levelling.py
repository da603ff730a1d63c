"""Slant TEC with the precision of the carriers and the level of the codes."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from givd.gnss.arrays import Bools, Floats, Ints, group_median
from givd.gnss.tracks import Track
from givd.tec.combinations import code_tecu, phase_tecu
from givd.tec.slips import find_arc_starts

Levelling = Literal["live", "final"]

SHORTEST_ARC_S = 600.0
FEWEST_ARC_EPOCHS = 5
MULTIPATH_CORRELATION_S = 300.0
LEVEL_FLOOR_TECU = 0.5  # what averaging leaves: slow multipath and drift of the receiver's bias
ZENITH_PHASE_NOISE_TECU = 0.03
_OUTLIER_SIGMAS = 4.0
_SIGMAS_PER_MEDIAN = 1.4826
ARC_NUMBERS = 2**31


@dataclass(frozen=True)
class Levelled:
    """One value for each epoch of a track."""

    stec_tecu: Floats
    sigma_tecu: Floats
    arc: Ints  # the second at which the arc began, so that it is the same on every conversion
    is_long: Bools  # the arc is long enough for its level to be trusted


def level_track(track: Track, elevation_deg: Floats) -> Levelled:
    """Level each arc by the mean of code minus phase, weighted by sin² of the elevation."""
    starts = find_arc_starts(track)
    arc, first = np.cumsum(starts) - 1, np.flatnonzero(starts)
    epochs = np.bincount(arc)
    span_s = track.time_s[first + epochs - 1] - track.time_s[first]
    sine = np.sin(np.radians(elevation_deg))
    phase = phase_tecu(track)
    level_tecu, scatter_tecu = _robust_means(arc, code_tecu(track) - phase, sine)
    independent = np.minimum(epochs, 1 + span_s / MULTIPATH_CORRELATION_S)
    level_sigma_tecu = np.hypot(scatter_tecu / np.sqrt(independent), LEVEL_FLOOR_TECU)
    return Levelled(
        phase + level_tecu[arc],
        np.hypot(level_sigma_tecu[arc], ZENITH_PHASE_NOISE_TECU / sine),
        (track.time_s[first].astype(np.int64) % ARC_NUMBERS)[arc],
        ((span_s >= SHORTEST_ARC_S) & (epochs >= FEWEST_ARC_EPOCHS))[arc],
    )


def _robust_means(arc: Ints, values: Floats, sine: Floats) -> tuple[Floats, Floats]:
    """Each arc's weighted mean and weighted scatter, without its outliers."""
    arcs = int(arc[-1]) + 1
    zenith_error = np.abs(values - group_median(arc, values, arcs)[arc]) * sine
    limit = _OUTLIER_SIGMAS * _SIGMAS_PER_MEDIAN * group_median(arc, zenith_error, arcs)
    weight = sine**2 * (zenith_error <= limit[arc])
    total = np.bincount(arc, weight)
    mean = np.bincount(arc, weight * values) / total
    return mean, np.sqrt(np.bincount(arc, weight * (values - mean[arc]) ** 2) / total)
