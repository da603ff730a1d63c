"""One station's recordings, of any formats, to levelled slant TEC."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from givd.errors import InputError, Routine, about
from givd.formats.readers import StreamRecording
from givd.formats.receivers.accord import AccordFile, pair_bands
from givd.formats.receivers.sightings import (
    SightedOrbits,
    SightedRecording,
    Sightings,
    continuous_tracks,
)
from givd.formats.tables.observations import MAX_TECU
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.orbits import CombinedOrbits, Orbits
from givd.gnss.tracks import Recording
from givd.tec.code_jumps import CodeJump
from givd.tec.levelling import Levelling
from givd.tec.slant import level_station

FAR_FROM_HEADER_M = 1000.0
_ARBITRARY_SITE = Site(0, 0)  # look angles turned into positions come back the same from any site


@dataclass(frozen=True)
class LevelledStation:
    observations: Observations
    site: Site | None  # None if the files gave look angles and no position
    notes: list[str]
    jumps: list[CodeJump] = field(default_factory=list)


def station_tec(
    files: Sequence[Recording | AccordFile],
    given: Site | None,
    orbits: Sequence[Orbits],
    levelling: Levelling = "final",
) -> LevelledStation:
    """Orbit files overrule the look angles in the files, if the station's position is known."""
    station, notes, batches, jumps = files[0].station, list[str](), [], []
    recordings = [file for file in files if isinstance(file, Recording)]
    if accord := [file for file in files if isinstance(file, AccordFile)]:
        recordings.append(pair_bands(accord))
        notes += [about(station, note) for note in recordings[-1].notes]
    sighted = [recording for recording in recordings if isinstance(recording, SightedRecording)]
    sightings = Sightings.merge([recording.sightings for recording in sighted])
    stream_orbits = [r.orbits for r in recordings if isinstance(r, StreamRecording) and r.orbits]
    site = given or next((recording.site for recording in recordings if recording.site), None)
    if site:
        notes += _describe_moves(recordings, site)
    else:
        _require_look_angles(recordings)
        orbits = stream_orbits = []
        if site := sightings.locate():
            notes.append(
                f"{station}: placed at {site.latitude_deg:.2f}°, {site.longitude_deg:.2f}° by its "
                f"look angles. {_how_to_place(station)}"
            )
    viewpoint = site or _ARBITRARY_SITE
    all_orbits = CombinedOrbits(
        [*orbits, CombinedOrbits.of(stream_orbits), SightedOrbits(sightings, viewpoint)]
    )
    for (is_raw, phase_step_s), alike in _group(recordings).items():
        tracks = [track for recording in alike for track in recording.tracks]
        if phase_step_s:
            tracks = continuous_tracks(tracks, phase_step_s)
        tec = level_station(station, viewpoint, tracks, all_orbits, levelling)
        batches.append(replace(tec.rows, is_raw=np.full(len(tec.rows), is_raw)))
        notes += tec.notes
        jumps += tec.jumps
        if not is_raw:
            note = f"{station}: counted as debiased, though the receiver's bias may remain."
            notes.append(Routine(note))
    rows = Observations.concatenate(batches)
    in_range = (np.abs(rows.stec_tecu) <= MAX_TECU) & (rows.sigma_tecu <= MAX_TECU)
    if out_of_range := int((~in_range).sum()):
        notes.append(f"{station}: skipped {out_of_range:,} rows beyond ±{MAX_TECU:,} TECU.")
        rows = rows[in_range]
    return LevelledStation(rows, site, notes, jumps)


def needs_orbits(recording: Recording) -> bool:
    return not isinstance(recording, SightedRecording | StreamRecording)


def _group(recordings: Sequence[Recording]) -> dict[tuple[bool, float | None], list[Recording]]:
    """Only recordings with the same calibration and kind of phase can share an arc."""
    groups: dict[tuple[bool, float | None], list[Recording]] = defaultdict(list)
    for r in recordings:
        kind = (r.is_raw, r.phase_step_s) if isinstance(r, SightedRecording) else (True, None)
        groups[kind].append(r)
    return groups


def _require_look_angles(recordings: Sequence[Recording]) -> None:
    for recording in recordings:
        if not isinstance(recording, SightedRecording):
            cause = "the header position is missing, 0 0 0 or not on the ground."
        elif recording.tracks and not recording.sightings.has_angles():
            cause = "there is neither a position nor a look angle."
        else:
            continue
        fix = _how_to_place(recording.station)
        raise InputError(f"{cause} {fix}", recording.source, recording.site_line)


def _how_to_place(station: str) -> str:
    return (
        f"Give {station}'s position with --stations or, for `givd push`, register it on the server."
    )


def _describe_moves(recordings: Sequence[Recording], site: Site) -> list[str]:
    return [
        f"{recording.source}: the header position is {distance_m / 1000:,.1f} km from "
        f"{recording.station}'s known one, which is used."
        for recording in recordings
        if recording.site
        and (distance_m := np.linalg.norm(recording.site.ecef_m - site.ecef_m)) > FAR_FROM_HEADER_M
    ]
