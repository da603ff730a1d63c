"""Stations' names and positions, from station lists and from receiver files' headers."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

from givd.convert.identity import station_names
from givd.errors import InputError
from givd.formats.files import read_bytes
from givd.formats.readers import OBSERVATION_READERS, Kind, ReadOptions, detect
from givd.formats.tables.stations import parse_station_list, station_name
from givd.gnss.geometry import Site
from givd.gnss.tracks import Recording

_RINEX = Kind.RINEX_OBSERVATIONS, Kind.RINEX_2_OBSERVATIONS


def read_positions(paths: Sequence[Path]) -> dict[str, Site]:
    """Named as `convert_files` names them. Lists overrule headers; later files, earlier."""
    listed, recordings = dict[str, Site](), list[Recording]()
    for path in paths:
        if (kind := detect(data := read_bytes(path))) in _RINEX:
            content = OBSERVATION_READERS[kind](data, str(path), ReadOptions())
            assert isinstance(content, Recording)
            recordings += [replace(own, tracks=(), later=()) for own in (content, *content.later)]
        else:
            listed |= parse_station_list(data, str(path))
    named = list(zip(map(station_name, station_names(recordings)), recordings))
    sites = {name: own.site for name, own in named if own.site} | listed
    for name, own in named:
        if name not in sites:
            raise InputError(f"its header gives no position for {name}.", own.source)
    return sites
