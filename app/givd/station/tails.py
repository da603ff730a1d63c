"""The last hours of each track, kept so that its arc can run on into the next file."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from givd.formats.accord_pairing import Carrier
from givd.gnss.arrays import Bools
from givd.gnss.orbits import Orbits
from givd.gnss.tracks import Track, join_tracks
from givd.station.ledger import LATE_SLIP_S

TAIL_S = 8 * 3600.0  # nearly the whole of a pass, so that its last level is its best
THINNED_INTERVAL_S = 30.0
_DENSE_S = 1.5 * LATE_SLIP_S
_GAP_SAMPLES = 8


def with_orbits(tracks: Iterable[Track], orbits: Orbits) -> list[Track]:
    """The epochs that can be used now."""
    usable = (t[_is_known(orbits, t.satellite, t.time_s)] for t in tracks if not t.lacks_channel)
    return [track for track in usable if len(track)]


def orbit_gaps(series: Iterable[Track | Carrier], orbits: Orbits) -> dict[str, list[float]]:
    """For each satellite, a few of the epochs that cannot be used yet."""
    gaps = {}
    for own in series:
        unknown = ~_is_known(orbits, own.satellite, own.time_s)
        if len(time_s := own.time_s[unknown | getattr(own, "lacks_channel", False)]):
            picks = np.linspace(0, len(time_s) - 1, _GAP_SAMPLES).astype(int)
            gaps[own.satellite] = np.unique(time_s[picks]).tolist()
    return gaps


def fills_a_gap(orbits: Orbits, gaps: dict[str, list[float]]) -> bool:
    return any(_is_known(orbits, name, times_s).any() for name, times_s in gaps.items())


def trim(tail: Sequence[Track], new: Sequence[Track]) -> list[Track]:
    """The hours before the newest epoch, and before the end of the new tracks if those came late.

    All but the last minutes serve only for the level, and so can be thinned.
    """
    ends_s = {max(track.time_s[-1] for track in own) for own in (new, [*tail, *new]) if own}
    trimmed = []
    for track in join_tracks([*tail, *new]):
        sample = np.diff(track.time_s // THINNED_INTERVAL_S, prepend=-1) != 0
        keep = np.zeros(len(track), dtype=bool)
        for end_s in ends_s:
            age_s = end_s - track.time_s
            keep |= (age_s >= 0) & (age_s <= np.where(sample, TAIL_S, _DENSE_S))
        if keep.any():
            trimmed.append(track[keep])
    return trimmed


def _is_known(orbits: Orbits, satellite: str, time_s: ArrayLike) -> Bools:
    return np.isfinite(orbits.position_ecef_m(satellite, np.asarray(time_s))[:, 0])
