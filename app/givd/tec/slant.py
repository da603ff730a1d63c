"""From one station's tracks to rows of raw slant TEC."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from givd.gnss.geometry import Site
from givd.gnss.observations import Link, Observations
from givd.gnss.orbits import Orbits
from givd.gnss.signals import pair_frequencies_hz
from givd.gnss.tracks import Track, join_tracks
from givd.tec.levelling import SHORTEST_ARC_S, level_track

ELEVATION_MASK_DEG = 5.0


def with_channel(track: Track, orbits: Orbits) -> Track:
    """A GLONASS track whose own file gave no channel takes the navigation file's, if any."""
    if not track.lacks_channel or not len(track):
        return track
    channel = orbits.glonass_channel(track.satellite, float(np.median(track.time_s)))
    if channel is None:
        return track
    high_hz, low_hz = pair_frequencies_hz("R", track.signals, channel)
    return replace(track, high_hz=high_hz, low_hz=low_hz, lacks_channel=False)


def slant_tec(
    station: str, site: Site, tracks: Iterable[Track], orbits: Orbits
) -> tuple[Observations, list[str]]:
    """The rows, and a note for each kind of epoch that was left out."""
    batches, no_orbit, no_channel = [], {}, {}
    low_rows = short_rows = short_arcs = 0
    for track in join_tracks(with_channel(track, orbits) for track in tracks):
        if track.lacks_channel:
            no_channel[track.satellite] = len(track)
            continue
        position_m = orbits.position_ecef_m(track.satellite, track.time_s)
        azimuth_deg, elevation_deg = site.look_angles_deg(position_m)
        if unknown := int(np.isnan(elevation_deg).sum()):
            no_orbit[track.satellite] = unknown
        low_rows += int((elevation_deg < ELEVATION_MASK_DEG).sum())
        seen = elevation_deg >= ELEVATION_MASK_DEG
        if not seen.any():
            continue
        levelled = level_track(track[seen], elevation_deg[seen])
        count = len(levelled.arc)
        rows = Observations(
            links=(Link(station, track.satellite, track.signals),),
            link=np.zeros(count, dtype=np.int64),
            time_s=track.time_s[seen],
            azimuth_deg=azimuth_deg[seen],
            elevation_deg=elevation_deg[seen],
            stec_tecu=levelled.stec_tecu,
            is_raw=np.ones(count, dtype=bool),
            removed_bias_tecu=np.full(count, np.nan),
            arc=levelled.arc,
            sigma_tecu=levelled.sigma_tecu,
        )
        batches.append(rows if levelled.is_long.all() else rows[levelled.is_long])
        short_rows += int((~levelled.is_long).sum())
        short_arcs += len(np.unique(levelled.arc[~levelled.is_long]))
    left_out = {
        f"with no orbit ({' '.join(no_orbit)})": sum(no_orbit.values()),
        f"with no GLONASS channel ({' '.join(no_channel)})": sum(no_channel.values()),
        f"below {ELEVATION_MASK_DEG:g}°": low_rows,
        f"in {short_arcs:,} arcs shorter than {SHORTEST_ARC_S / 60:g} min": short_rows,
    }
    counts = ", ".join(f"{count:,} rows {why}" for why, count in left_out.items() if count)
    return Observations.concatenate(batches), [f"{station}: skipped {counts}."] if counts else []
