"""Where a plot's numbers come from: the database, rows read from files, or final products."""

import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
import polars as pl

from givd.convert.files import Converted
from givd.errors import InputError
from givd.formats.files import read_bytes, read_head
from givd.formats.readers import Kind, detect
from givd.formats.tables.parquet import parse_parquet
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.timescales import HOUR_S
from givd.service.app import Service
from givd.service.settings import Settings
from givd.study.figures import FINAL, REAL_TIME, Provenance, files_among
from givd.tec.statistics.local import solar_zone
from givd.tec.statistics.views import (
    ALL_VIEWS,
    Question,
    ViewTable,
    choose_station,
    from_means,
    from_rows,
    means_for,
)

AS_SUPPLIED = "levelled as supplied"
_ROW_FILES = "givd_final_*_rows.parquet"
_LEVELLED_ALREADY = (Kind.TABLE, Kind.PARQUET, Kind.CMN)


def in_local_time(question: Question, site: Site | None) -> Question:
    """In the station's solar time, to the half hour for views that are made of half-hour means."""
    if site is None:
        return question
    step_min = 30 if ALL_VIEWS[question.view].long_term else 1
    return replace(question, zone=solar_zone(site.longitude_deg, step_min))


def from_files(
    rows: Observations,
    station: str | None,
    question: Question,
    start_s: float | None,
    end_s: float | None,
) -> ViewTable:
    return from_rows(within(rows, start_s, end_s), station, question)


def within(rows: Observations, start_s: float | None, end_s: float | None) -> Observations:
    return rows[(rows.time_s >= (start_s or -math.inf)) & (rows.time_s < (end_s or math.inf))]


def timing_of(converted: Converted) -> str:
    """Of the levelling of rows that were read with `final`, the default."""
    if np.isfinite(converted.observations.level_tecu).all():
        return f"{REAL_TIME} levelling"
    kinds = {detect(read_head(path)) for path in converted.inputs.observations}
    return f"{FINAL} levelling" if kinds.isdisjoint(_LEVELLED_ALREADY) else AS_SUPPLIED


def final_row_files(paths: Sequence[Path]) -> list[Path]:
    """The calibrated rows of `givd reprocess`, if every path is such a file or a folder of them."""

    def is_final(path: Path) -> bool:
        if path.is_dir():
            return any(path.glob(_ROW_FILES))
        with suppress(pl.exceptions.PolarsError, OSError):
            is_parquet = path.is_file() and detect(read_head(path)) is Kind.PARQUET
            return is_parquet and pl.read_parquet_metadata(path).get("product") == FINAL
        return False

    return files_among(paths, _ROW_FILES, "rows") if paths and all(map(is_final, paths)) else []


def final_provenance(files: Sequence[Path]) -> Provenance:
    def of(path: Path) -> Provenance:
        first = pl.scan_parquet(path, glob=False).head(1).collect()
        return Provenance(FINAL, "simulated" in first.columns and first["simulated"].any())

    return Provenance.shared_by((path, of(path)) for path in files)


def from_final_rows(
    files: Sequence[Path],
    station: str | None,
    question: Question,
    start_s: float | None,
    end_s: float | None,
    is_local: bool = False,
) -> ViewTable:
    """Each day is averaged as it is read, so that years of them fit in memory."""
    sites, names, days = dict[str, Site](), set[str](), list[pl.DataFrame]()
    for path in files:
        table = parse_parquet(read_bytes(path), str(path))
        rows = within(table.observations, start_s, end_s)
        sites |= table.sites
        names.update(rows.station_names())
        if len(rows) and (station or choose_station(sorted(names), None)) in names:
            days.append(means_for(rows, station or min(names), question.view))
    station = choose_station(sorted(names), station)
    question = in_local_time(question, sites.get(station)) if is_local else question
    return from_means(station, pl.concat(days), question)


def from_database(
    settings: Settings,
    station: str | None,
    question: Question,
    start_s: float | None,
    end_s: float | None,
    is_local: bool = False,
) -> ViewTable:
    """With no span, the one that ends with the station's newest row."""
    if station is None:
        raise InputError("give files to plot, or --station for stored data.")
    with Service.open(settings) as service:
        stored = service.stations.get(station)
        question = in_local_time(question, stored.site) if is_local else question
        newest_s = stored.last_observation_s
        if start_s is None and end_s is None and newest_s is not None:
            end_s = (newest_s // HOUR_S + 1) * HOUR_S
        start_s, end_s = service.station_tec.span_s(question.view, start_s, end_s)
        # No worker may be running. The other views need only the biases.
        service.station_tec.roll_up(end_s if ALL_VIEWS[question.view].long_term else 0)
        return service.station_tec.ask(station, question, start_s, end_s)
