"""From one station's tracks to rows of raw slant TEC."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace

import numpy as np

from givd.errors import Routine
from givd.gnss.arrays import Bools, Floats
from givd.gnss.geometry import Site
from givd.gnss.observations import Link, Observations
from givd.gnss.old_orbits import describe_old, find_moves, look
from givd.gnss.orbits import Orbits
from givd.gnss.signals import pair_frequencies_hz
from givd.gnss.tracks import Track, join_tracks
from givd.tec.code_jumps import CodeJump, Offsets, describe_jumps, find_code_jumps
from givd.tec.combinations import code_tecu, phase_tecu
from givd.tec.levelling import MIN_ARC_S, Levelling, Sighted, level_track
from givd.tec.live.leveller import LiveLeveller, PairChooser
from givd.tec.live.slips import offset_noise_tecu
from givd.tec.slips import find_arc_starts

ELEVATION_MASK_DEG = 5.0


def with_channel(track: Track, orbits: Orbits) -> Track:
    """A GLONASS track whose own file gave no channel takes the navigation file's, if any."""
    if not track.lacks_channel or not len(track):
        return track
    channel = orbits.glonass_channel(track.satellite, float(track.time_s[0]))
    if channel is None:
        return track
    high_hz, low_hz = pair_frequencies_hz("R", track.signals, channel)
    return replace(track, high_hz=high_hz, low_hz=low_hz, lacks_channel=False)


def above_mask(track: Track, azimuth_deg: Floats, elevation_deg: Floats) -> list[Sighted]:
    """The epochs at or above the elevation mask: a list of one track, or of none."""
    seen = elevation_deg >= ELEVATION_MASK_DEG
    return [Sighted(track[seen], azimuth_deg[seen], elevation_deg[seen])] if seen.any() else []


@dataclass(frozen=True)
class SlantTec:
    rows: Observations
    notes: list[str]  # the epochs that were left out
    jumps: list[CodeJump]


def slant_tec(
    station: str, site: Site, tracks: Iterable[Track], orbits: Orbits
) -> tuple[Observations, list[str]]:
    """The rows of whole arcs, and the notes."""
    tec = level_station(station, site, tracks, orbits)
    return tec.rows, tec.notes + describe_jumps(station, tec.jumps)


def level_station(
    station: str,
    site: Site,
    tracks: Iterable[Track],
    orbits: Orbits,
    levelling: Levelling = "final",
) -> SlantTec:
    """Raw slant TEC from a station's tracks: joined, masked, split at slips and levelled."""
    joined = join_tracks(with_channel(track, orbits) for track in tracks)
    sighted, no_orbit, no_channel, low_rows = [], Counter[str](), Counter[str](), 0
    chosen = []
    for track in PairChooser().choose(joined) if levelling == "live" else joined:
        if track.lacks_channel:
            no_channel[track.satellite] += len(track)
        else:
            chosen.append(track)
    looks = [look(orbits, track.satellite, track.time_s) for track in chosen]
    moved_s, old_ages_s = find_moves(site, chosen, looks), dict[str, float]()
    for track, (position_m, age_s) in zip(chosen, looks):
        is_dropped = (age_s > 0) & (track.satellite in moved_s)
        if levelling == "live":
            is_dropped &= track.time_s > moved_s.get(track.satellite, np.inf)
        if oldest_s := age_s[~is_dropped].max(initial=0):
            old_ages_s[track.satellite] = max(oldest_s, old_ages_s.get(track.satellite, 0))
        azimuth_deg, elevation_deg = site.look_angles_deg(position_m)
        elevation_deg = np.where(is_dropped, np.nan, elevation_deg)
        if unknown := int(np.isnan(elevation_deg).sum()):
            no_orbit[track.satellite] += unknown
        low_rows += int((elevation_deg < ELEVATION_MASK_DEG).sum())
        sighted += above_mask(track, azimuth_deg, elevation_deg)
    if levelling == "live":
        rows, jumps = LiveLeveller(station).extend(sighted)
        why = "at the start of an arc, after a possible slip or within 10 s of another"
    else:
        rows, jumps, short_arcs = _level_whole_arcs(station, sighted)
        why = f"in {short_arcs:,} arcs shorter than {MIN_ARC_S / 60:g} min"
    left_out = {
        f"with no orbit ({' '.join(no_orbit)})": no_orbit.total(),
        f"with no GLONASS channel ({' '.join(no_channel)})": no_channel.total(),
        f"below {ELEVATION_MASK_DEG:g}°": low_rows,
        why: sum(len(own.track) for own in sighted) - len(rows),
    }
    counts = ", ".join(f"{count:,} rows {why}" for why, count in left_out.items() if count)
    # Low rows and short arcs need no action, unless they leave nothing.
    kind = str if no_orbit or no_channel or not len(rows) else Routine
    notes: list[str] = [kind(f"{station}: skipped {counts}.")] if counts else []
    old = describe_old(old_ages_s, max(old_ages_s.values(), default=0.0), moved_s)
    notes += [f"{station}: {note}" for note in old]
    return SlantTec(rows, notes, jumps)


def _level_whole_arcs(
    station: str, sighted: Sequence[Sighted]
) -> tuple[Observations, list[CodeJump], int]:
    """The rows, the code jumps, and how many arcs were too short."""
    starts = [find_arc_starts(own.track) for own in sighted]
    pairs = defaultdict(list)
    for (track, _, _), own in zip(sighted, starts):
        pairs[track.satellite[0], track.signals].append(_offsets(track, own))
    jumps = {pair: find_code_jumps(*pair, offsets) for pair, offsets in pairs.items()}
    batches, short_arcs = [], 0
    for (track, azimuth_deg, elevation_deg), own in zip(sighted, starts):
        jumps_s = [j.time_s for j in jumps[track.satellite[0], track.signals] if not j.recurs]
        levelled = level_track(track, elevation_deg, own, jumps_s)
        rows = Observations(
            links=(Link(station, track.satellite, track.signals),),
            link=np.zeros(len(track), dtype=np.int64),
            time_s=track.time_s,
            azimuth_deg=azimuth_deg,
            elevation_deg=elevation_deg,
            stec_tecu=levelled.stec_tecu,
            is_raw=np.ones(len(track), dtype=bool),
            removed_bias_tecu=np.full(len(track), np.nan),
            arc=levelled.arc,
            sigma_tecu=levelled.sigma_tecu,
        )
        batches.append(rows if levelled.is_long.all() else rows[levelled.is_long])
        short_arcs += len(np.unique(levelled.arc[~levelled.is_long]))
    found = [jump for own in jumps.values() for jump in own]
    return Observations.concatenate(batches), found, short_arcs


def _offsets(track: Track, starts: Bools) -> Offsets:
    first = np.maximum.accumulate(np.arange(len(track)) * starts)
    offset_tecu = code_tecu(track) - phase_tecu(track)
    return Offsets(track.time_s, offset_tecu, offset_noise_tecu(track), first, first >= 0)
