"""Stations' names and positions, from station lists and from receiver files' headers."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from givd.convert.identity import station_names
from givd.convert.inputs import read_observations, read_sites
from givd.errors import InputError
from givd.formats.files import read_head
from givd.formats.readers import Kind, ReadOptions, detect
from givd.formats.tables.stations import station_name
from givd.gnss.geometry import Site
from givd.gnss.tracks import Recording

_RINEX = Kind.RINEX_OBSERVATIONS, Kind.RINEX_2_OBSERVATIONS


def read_positions(paths: Sequence[Path]) -> dict[str, Site]:
    """Named as `convert_files` names them. Lists overrule headers; later files, earlier."""
    listed, recordings = dict[str, Site](), list[Recording]()
    for path in paths:
        if _is_rinex(path):
            content = read_observations(path, ReadOptions())
            assert isinstance(content, Recording)
            recordings += [replace(own, tracks=(), later=()) for own in (content, *content.later)]
        else:
            listed |= read_sites(path)
    named = list(zip(map(station_name, station_names(recordings)), recordings))
    sites = {name: own.site for name, own in named if own.site} | listed
    for name, own in named:
        if name not in sites:
            raise InputError(f"its header gives no position for {name}.", own.source)
    return sites


def _is_rinex(path: Path) -> bool:
    return detect(read_head(path)) in _RINEX
