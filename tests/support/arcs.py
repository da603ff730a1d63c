"""Real receivers' tracks, and what levelling makes of them with and without planted slips."""

from collections import Counter
from dataclasses import replace

import numpy as np
from scipy.ndimage import maximum_filter1d

from givd.convert.inputs import read_orbits
from givd.formats.files import read_bytes
from givd.formats.rinex.observations import parse_rinex_obs
from givd.gnss.tracks import join_tracks
from givd.tec.combinations import phase_tecu
from givd.tec.levelling import level_track
from givd.tec.live.leveller import LiveLeveller
from givd.tec.slant import above_mask, with_channel

# Folder: its observation files and its orbits.
REAL_FILES = {
    "europe-2020-10-29": ("obs/*", "*.EPH.Z"),
    "india-2026-01": ("obs/*", "*.[sS][pP]3.gz"),
    "solar-maximum-2024-01-10": ("*[oO].*gz", "BRDC*"),
    "south-america-2020-01-03": ("obs/*", "*.SP3.gz"),
    "storm-2015-03-17": ("*.15O.gz", "brdm*"),
    "navic-delhi-2024-01-01": ("*.24O.gz", "*.24N.gz"),
}
SLIPS = ((1, 1), (1, 0), (5, 4), (9, 7))
HIGH_DEG, MAX_STEP_TECU = 20.0, 0.3
CALM_ROTI_TECU_MIN = 0.25
_SPACING, _AFTER = 90, 12  # epochs between planted slips, and epochs watched after each


def orbits_of(folder):
    return read_orbits(sorted(folder.glob(REAL_FILES[folder.name][1])))


def read_sky(path, orbits):
    """A file's site, and its tracks above the mask."""
    recording, sky = parse_rinex_obs(read_bytes(path), path.name), []
    for track in join_tracks(with_channel(track, orbits) for track in recording.tracks):
        if not track.lacks_channel:
            position_m = orbits.position_ecef_m(track.satellite, track.time_s)
            sky += above_mask(track, *recording.site.look_angles_deg(position_m))
    return recording.site, sky


def levelled(own, levelling):
    """Each epoch's slant TEC, less its running level, and its arc; NaN where there is no row."""
    if levelling == "final":
        rows = level_track(own.track, own.elevation_deg)
        return np.where(rows.is_long, [rows.stec_tecu, rows.arc], np.nan)
    rows, columns = LiveLeveller("").extend([own])[0], np.full((2, len(own.track)), np.nan)
    at = np.searchsorted(own.track.time_s, rows.time_s)
    columns[:, at] = rows.stec_tecu - rows.level_tecu, rows.arc
    return columns


def kept_by_day(site, sky, levelling):
    """The share of the epochs above 20°, from 06 to 18 h local time, that give rows."""
    kept = []
    for own in sky:
        hour = (own.track.time_s / 3600 + site.longitude_deg / 15) % 24
        wanted = (own.elevation_deg > HIGH_DEG) & (hour >= 6) & (hour < 18)
        if wanted.any():
            kept.append(np.isfinite(levelled(own, levelling)[0][wanted]))
    return np.concatenate(kept).mean()


def calm_epochs(own):
    """Those with a low rate-of-TEC index and no gap within ten epochs, at any elevation."""
    step_s = np.diff(own.track.time_s, prepend=-np.inf)
    rate = 60 * np.diff(phase_tecu(own.track), prepend=0) / step_s
    if len(rate) < 21:
        return np.zeros(len(rate), dtype=bool)
    index = np.lib.stride_tricks.sliding_window_view(np.pad(rate, 10, "edge"), 21).std(axis=1)
    return (index < CALM_ROTI_TECU_MIN) & ~maximum_filter1d(
        step_s > 120, 21, cval=1, mode="constant"
    )


def planted_slips(sky, levelling, cycles, flagged, seed=0, choose=calm_epochs):
    """Counts of the slips planted, of those cut, and of those that leave a step in an arc."""
    random, counts = np.random.default_rng(seed), Counter()
    for own in sky:
        track = own.track
        at = np.arange(random.integers(10, _SPACING), len(track), _SPACING)
        if not len(at := at[choose(own)[at]]):
            continue
        signs = np.zeros(len(track))
        signs[at] = random.choice([-1, 1], len(at))
        slipped = replace(
            track,
            phase_high_cycles=track.phase_high_cycles + cycles[0] * np.cumsum(signs),
            phase_low_cycles=track.phase_low_cycles + cycles[1] * np.cumsum(signs),
            lost_lock=track.lost_lock | (flagged & (signs != 0)),
        )
        stec_tecu, arc = levelled(own._replace(track=slipped), levelling)
        rows = np.flatnonzero(np.isfinite(arc))
        same_arc = np.diff(arc[rows]) == 0
        stepped = same_arc & (
            np.abs(np.diff((stec_tecu - phase_tecu(track))[rows])) > MAX_STEP_TECU
        )
        for epoch in at:
            near = (rows[1:] >= epoch) & (rows[:-1] < epoch + _AFTER)
            counts.update(planted=1, cut=int(not same_arc[near].all()))
            counts.update(stepped=int(stepped[near].any()))
    return counts
