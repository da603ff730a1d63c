"""Receiver files and observation tables in; one batch of slant TEC out."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from givd.errors import InputError
from givd.formats.observation_table import Table
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.published_biases import PublishedBias
from givd.gnss.signals import SYSTEM_NAMES
from givd.gnss.timescales import DAY_S
from givd.gnss.tracks import DEFAULT_SYSTEMS, Recording
from givd.station.inputs import ReadOptions, read_biases, read_observations, read_orbits
from givd.tec.debias import debias_published, describe_raw
from givd.tec.slant import slant_tec

FAR_FROM_HEADER_M = 1000.0
STALE_BIASES_S = 31 * DAY_S
_REJECTIONS_SHOWN = 5


@dataclass
class Converted:
    observations: Observations
    sites: dict[str, Site]  # the positions given, and header positions for the other stations
    notes: list[str] = field(default_factory=list)  # what was skipped, and why
    failed: dict[Path, str] = field(default_factory=dict)  # unreadable files, with `keep_going`

    def summary(self) -> str:
        rows, raw = len(self.observations), int(self.observations.is_raw.sum())
        stations = self.observations.station_names()
        who = " ".join(stations) if 0 < len(stations) <= 4 else f"{len(stations)} stations"
        return f"{rows:,} rows from {who}: {rows - raw:,} debiased, {raw:,} raw."

    def require_rows(self) -> None:
        if not len(self.observations):
            raise InputError(" ".join(["no slant TEC came of these files.", *self.notes[:5]]))


def convert_files(
    paths: Sequence[Path],
    *,
    orbits: Sequence[Path] = (),
    biases: Sequence[Path] = (),
    sites: Mapping[str, Site] | None = None,
    systems: str | None = None,
    on_file: Callable[[Path], None] | None = None,
    find_site: Callable[[str], Site | None] | None = None,
    options: ReadOptions | None = None,
    jobs: int | None = None,
    keep_going: bool = False,
) -> Converted:
    """Convert files of any stations, in any order. Arcs run on from one file into the next.

    `systems` defaults to GPS and NavIC for receiver files, and to every row of a table.
    `on_file` is called as each file has been read. `find_site` is asked for the position of a
    receiver that is not in `sites`, before its header is believed.
    """
    systems = _check_systems(systems or (options and options.systems))
    ephemeris, published = read_orbits(orbits), read_biases(biases)
    known, notes, batches = dict(sites or {}), list[str](), []
    recordings: dict[str, list[Recording]] = {}
    for path in paths:
        content = read_observations(path, systems or DEFAULT_SYSTEMS)
        if isinstance(content, Recording):
            if not orbits:
                raise InputError("receiver files need orbits. Give them with --orbits.", str(path))
            recordings.setdefault(content.station, []).append(content)
            notes += [f"{path}: {note}" for note in content.notes]
        else:
            batches.append(_of_systems(content.observations, systems))
            notes += _describe_rejections(content, path)
        if on_file:
            on_file(path)
    for station, own in recordings.items():
        given = known.get(station) or (find_site(station) if find_site else None)
        known[station] = site = given or _header_site(own)
        tracks = [track for recording in own for track in recording.tracks]
        batch, skipped = slant_tec(station, site, tracks, ephemeris)
        batches.append(batch)
        notes += _describe_moves(own, site) + skipped
    observations = Observations.concatenate(batches)
    if published and len(observations):
        observations = debias_published(observations, published)
        notes += _describe_age(observations, published)
        notes += describe_raw(observations, "the bias files")
    return Converted(observations.sorted(), known, notes)


def _check_systems(systems: str | None) -> str:
    letters = "".join(dict.fromkeys((systems or "").upper().replace(",", "").replace(" ", "")))
    if not set(letters) <= SYSTEM_NAMES.keys():
        choices = ", ".join(f"{letter} ({name})" for letter, name in SYSTEM_NAMES.items())
        raise InputError(f"systems {systems!r} must be letters among {choices}.")
    return letters


def _of_systems(observations: Observations, systems: str) -> Observations:
    wanted = [not systems or link.system in systems for link in observations.links]
    return observations[observations.per_row(wanted, bool)]


def _header_site(recordings: Sequence[Recording]) -> Site:
    if site := next((recording.site for recording in recordings if recording.site), None):
        return site
    first = recordings[0]
    raise InputError(
        "the header position is missing, 0 0 0 or not on the ground. "
        f"Give {first.station}'s position with --stations.",
        first.source,
        first.site_line,
    )


def _describe_moves(recordings: Sequence[Recording], site: Site) -> list[str]:
    return [
        f"{recording.source}: the header position is {distance_m / 1000:,.1f} km from "
        f"{recording.station}'s known one, which is used."
        for recording in recordings
        if recording.site
        and (distance_m := np.linalg.norm(recording.site.ecef_m - site.ecef_m)) > FAR_FROM_HEADER_M
    ]


def _describe_rejections(table: Table, path: Path) -> list[str]:
    shown = table.rejected[:_REJECTIONS_SHOWN]
    notes = [f"{path}: row {rejection.row} skipped: {rejection.reason}" for rejection in shown]
    if more := len(table.rejected) - len(shown):
        notes.append(f"{path}: {more:,} more rows skipped.")
    return notes


def _describe_age(observations: Observations, published: Sequence[PublishedBias]) -> list[str]:
    middle_s = float(np.median(observations.time_s))
    age_s = min(bias.distance_s(middle_s) for bias in published)
    stale = f"the bias files are {age_s / DAY_S:,.0f} days from the observations."
    return [stale] if age_s > STALE_BIASES_S else []
