"""givd for notebooks: files to a table, a table to final maps, and pictures of both.

Tables are Polars frames, and pandas frames are taken too. Maps are xarray Datasets.
"""

import glob
import re
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import astuple
from datetime import UTC
from os import PathLike, fspath
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import polars as pl
import xarray as xr
from matplotlib.figure import Figure

from givd.client.arguments import Instant, instant_s
from givd.convert.files import convert_files
from givd.convert.inputs import read_sites
from givd.errors import FitError, InputError, Routine
from givd.formats.products.netcdf import MapProvenance, maps_dataset, station_attributes
from givd.formats.tables.frames import frame_csv, frame_parquet
from givd.formats.tables.observations import OPTIONAL, REQUIRED
from givd.formats.tables.parquet import parse_parquet
from givd.formats.tables.stations import SITE_RANGES, parse_station_list
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.region import Region, choose_region
from givd.gnss.timescales import DAY_S, to_datetime
from givd.models.final import calibration
from givd.models.final.estimator import FinalDay, Interval
from givd.models.final.products import final_maps
from givd.models.settings import ModelSettings
from givd.study.climatology import sources
from givd.study.climatology.plots import draw
from givd.study.figures import FINAL
from givd.study.maps.plots import draw_maps, draw_section, usual_epochs_s
from givd.study.maps.series import MapSeries, open_datasets, parse_fields
from givd.tec.statistics.local import parse_zone
from givd.tec.statistics.views import Question, choose_station, from_rows, parse_satellites
from givd.tec.vertical import vertical_table

__all__ = [
    "calibrate",
    "make_maps",
    "plot_maps",
    "plot_section",
    "plot_station",
    "read_maps",
    "read_table",
]

Files: TypeAlias = str | PathLike[str] | Iterable[str | PathLike[str]]
Table: TypeAlias = Any  # a Polars or pandas frame; pandas is no dependency of givd's
Positions: TypeAlias = str | PathLike[str] | Mapping[str, Sequence[float]]

_POSITION = [f"station_{name}" for name in SITE_RANGES]
_MIN_DAY_S = 300  # a day of GPS time holds one epoch of the UTC day before


@contextmanager
def _naming_arguments() -> Iterator[None]:
    """Errors name a function's arguments, in place of the commands' options."""
    try:
        yield
    except InputError as error:
        cause = re.sub(r"--(orbits|biases|stations?|satellites|systems)\b", r"\1=", error.cause)
        raise type(error)(cause, error.source, error.line) from None


@_naming_arguments()
def read_table(
    files: Files,
    *,
    orbits: Files = (),
    biases: Files = (),
    stations: Positions | None = None,
    systems: str | None = None,
    simulated: bool = False,
) -> pl.DataFrame:
    """Slant and vertical TEC from anything that `givd stec` reads, or `givd reprocess`'s folder.

    Files may be named by patterns. Without `biases`, a receiver's rows are raw and have no
    vertical TEC until `calibrate`. What was skipped is told as a warning.
    """
    if not (paths := _paths(files)):
        raise InputError("give at least one file.")
    final = sources.final_row_files(paths)
    converted = convert_files(
        final or paths,
        orbits=_paths(orbits),
        biases=_paths(biases),
        sites=_positions(stations),
        systems=systems,
    )
    converted.require_rows()
    for note in converted.notes:
        if not isinstance(note, Routine):
            warnings.warn(note, stacklevel=3)
    timing = FINAL if final else sources.timing_of(converted)
    simulated |= bool(final) and sources.final_provenance(final).simulated
    return _table(converted.observations, converted.sites, timing, simulated)


@_naming_arguments()
def calibrate(table: Table, *, stations: Positions | None = None) -> pl.DataFrame:
    """The table less the biases that each whole UTC day's rows give. The result is final."""
    frame = _frame(table)
    rows, sites = _rows(frame), _sites(frame, stations)
    settings, days = _settings(rows, sites, None), list[Observations]()
    day_s = rows.time_s // DAY_S * DAY_S
    for start_s in np.unique(day_s).tolist():
        own = rows[day_s == start_s].compact()
        found = calibration.estimate_biases(start_s, own, sites, settings)
        days.append(calibration.calibrate(own, sites, found).rows)
        if days[-1].is_raw.all() and np.ptp(own.time_s) >= _MIN_DAY_S:
            cause = found.failure or "their biases are too uncertain."
            warnings.warn(f"{to_datetime(start_s):%Y-%m-%d} stays raw: {cause}", stacklevel=3)
    return _table(Observations.concatenate(days).sorted(), sites, FINAL, _is_simulated(frame))


@_naming_arguments()
def make_maps(
    table: Table, *, region: str | Sequence[float] | None = None, stations: Positions | None = None
) -> xr.Dataset:
    """Final maps over the table's span, every 5 minutes at 0.5°, from raw or debiased rows.

    `region` is south, north, west and east in degrees. A day takes about 20 s for three stations
    and 70 MB; `givd reprocess` is for more than a few days.
    """
    frame = _frame(table)
    rows, sites = _rows(frame), _sites(frame, stations)
    settings, days = _settings(rows, sites, region), list[xr.Dataset]()
    used, causes = dict[str, Site](), list[str]()

    def note(interval: Interval) -> None:
        node = interval.after
        fitted = node.residuals.stations if node.residuals else ()
        used.update({own.station: sites[own.station] for own in fitted if not own.excluded})
        causes.extend([str(node.error)] * bool(node.error))

    first_s, last_s = rows.time_s.min(), rows.time_s.max()
    wanted = (
        d for d in FinalDay.each(rows, sites, settings) if first_s <= d.start_s + DAY_S - _MIN_DAY_S
    )
    drawn = [final_maps(day, settings, note) for day in wanted]
    provenance = MapProvenance(True, _is_simulated(frame), tuple(used), sites=used)
    for maps in drawn:
        inside = np.flatnonzero((maps.time_s >= first_s) & (maps.time_s <= last_s))
        days += [maps_dataset(maps[inside], provenance)] if len(inside) else []
    if not any(day["vtec"].notnull().any() for day in days):
        cause = f"the stations see nothing of the region {settings.region}."
        if not used:
            cause = f"{min(set(causes), key=causes.count, default='the span is too short.')}"
            cause += " Raw rows need some hours for their biases." * bool(rows.is_raw.any())
        raise FitError(f"no map could be made: {cause}")
    return xr.concat(days, "time")


@_naming_arguments()
def read_maps(files: Files) -> xr.Dataset:
    """The NetCDF files of `givd reprocess` or `givd export netcdf`, joined and held in memory."""
    with open_datasets(_paths(files)) as datasets:
        sites = MapSeries(datasets).sites
        maps = xr.concat(list(datasets.values()), "time").load()
    maps = maps.drop_duplicates("time").sortby("time")
    return maps.assign_attrs(station_attributes(sites, sites) if sites else {})


def plot_maps(
    maps: xr.Dataset,
    at: Instant | Sequence[Instant] | None = None,
    *,
    field: str | Sequence[str] = "vtec",
    zone: str | None = None,
    top: float | None = None,
) -> Figure:
    """Maps with coastlines at some UTC instants, or at six over the span."""
    series = _series(maps)
    time_s = usual_epochs_s(series.time_s)
    if at is not None and len(instants := np.atleast_1d(at)):  # type: ignore[arg-type]
        time_s = np.array([series.nearest(instant_s(instant)) for instant in instants])
    return draw_maps(
        series, time_s, parse_fields(field, top), parse_zone(zone) if zone else None, top
    )


def plot_section(
    maps: xr.Dataset,
    longitude_deg: float | None = None,
    *,
    field: str | Sequence[str] = "vtec",
    zone: str | None = None,
    top: float | None = None,
) -> Figure:
    """Latitude against time, along a meridian: by default, that of the stations."""
    series, fields = _series(maps), parse_fields(field, top)
    own_zone = parse_zone(zone) if zone else None
    return draw_section(series, series.time_s, fields, longitude_deg, own_zone, top)


@_naming_arguments()
def plot_station(
    table: Table,
    station: str | None = None,
    *,
    view: str = "mean",
    satellites: str | None = None,
    zone: str | None = None,
) -> Figure:
    """Any of `givd plot`'s views of one station, in its solar time unless `zone` is given."""
    frame = _frame(table)
    rows = _rows(frame)
    station = choose_station(rows.station_names(), station and station.upper())
    own_zone = parse_zone(zone) if zone else UTC
    question = Question(view, zone=own_zone, satellites=parse_satellites(satellites))
    if not zone:
        question = sources.in_local_time(question, _sites(frame, None).get(station))
    marks = frame["product"].unique().to_list() if "product" in frame.columns else []
    timing = str(marks[0]) if len(marks) == 1 else sources.AS_SUPPLIED
    return draw(from_rows(rows, station, question), _is_simulated(frame), timing)


def _paths(files: Files) -> list[Path]:
    paths = []
    for name in [files] if isinstance(files, str | PathLike) else files:
        path = Path(fspath(name)).expanduser()
        # `Path.glob` takes no absolute pattern.
        found = [path] if path.exists() else sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
        if not found:
            raise InputError("no such file or folder.", str(path))
        paths += found
    return paths


def _positions(stations: Positions | None) -> dict[str, Site]:
    if not isinstance(stations, Mapping):
        return read_sites(_paths(stations)[0] if stations else None)
    places = {n: astuple(p) if isinstance(p, Site) else np.ravel(p) for n, p in stations.items()}
    if any(len(place) not in (2, 3) for place in places.values()):
        raise InputError("a position is (latitude_deg, longitude_deg), and height_m if known.")
    rows = [[str(cell) for cell in (name, *place, 0)[:4]] for name, place in places.items()]
    return _listed(pl.DataFrame(rows, ["station", *SITE_RANGES], orient="row"), "stations")


def _listed(positions: pl.DataFrame, source: str) -> dict[str, Site]:
    """Checked as a file of positions is."""
    try:
        return parse_station_list(frame_csv(positions), source) if len(positions) else {}
    except InputError as error:
        raise InputError(error.cause, source) from None


def _table(
    rows: Observations, sites: Mapping[str, Site], timing: str, simulated: bool
) -> pl.DataFrame:
    """With positions and provenance in columns, which outlive filters, joins and pandas."""
    table = vertical_table(rows, sites, keep_low=True)
    positions = [(name, *map(float, astuple(site))) for name, site in sites.items()]
    places = pl.DataFrame(positions, ["station", *_POSITION], orient="row")
    table = table.join(places, "station", "left", maintain_order="left")
    return table.with_columns(product=pl.lit(timing), simulated=pl.lit(simulated))


def _frame(table: Table) -> pl.DataFrame:
    if isinstance(table, pl.LazyFrame | pl.DataFrame):
        return table.lazy().collect()
    if not (hasattr(table, "iloc") and hasattr(table, "columns")):
        kind = type(table).__name__
        raise InputError(f"expected a Polars or pandas table, not {kind}. read_table makes one.")
    table = table.reset_index(drop=not set(filter(None, table.index.names)) - set(table.columns))
    wanted = {*REQUIRED, *OPTIONAL, *_POSITION, "product", "simulated"}
    return pl.DataFrame({n: _column(table[n]) for n in table.columns if str(n).lower() in wanted})


def _column(column: Any) -> pl.Series:
    """From pandas. `pl.from_pandas` would need PyArrow."""
    if column.dtype.kind == "M":
        return pl.Series(column.to_numpy("datetime64[us]"))
    if column.dtype.kind in "fiu":
        return pl.Series(column.to_numpy(float, na_value=np.nan)).fill_nan(None)
    return pl.Series(column.astype(object).where(column.notna(), None).tolist(), strict=False)


def _rows(frame: pl.DataFrame) -> Observations:
    """Checked as a file's are, but one bad row refuses the table."""
    if frame.is_empty():
        raise InputError("the table has no rows.")
    known = [name for name in frame.columns if name.lower() in (*REQUIRED, *OPTIONAL)]
    table = parse_parquet(frame_parquet(frame.select(known or frame.columns), {}), "the table")
    if table.rejected:
        (row, reason), count = table.rejected[0], len(table.rejected)
        others = f" {count:,} rows are bad in all." * (count > 1)
        raise InputError(f"{reason}{others}", f"the table, row {row - 1}")
    return table.observations.sorted()


def _sites(frame: pl.DataFrame, stations: Positions | None) -> dict[str, Site]:
    own = {}
    if {"station", *_POSITION[:2]} <= set(frame.columns):
        names = {column: name for column, name in zip(_POSITION, SITE_RANGES) if column in frame}
        places = frame.select("station", *names).drop_nulls(_POSITION[:2]).rename(names)
        own = _listed(places.unique("station", keep="first"), "the table")
    return own | _positions(stations)


def _is_simulated(frame: pl.DataFrame) -> bool:
    return "simulated" in frame.columns and frame["simulated"].cast(pl.Boolean).any()


def _settings(
    rows: Observations, sites: Mapping[str, Site], region: str | Sequence[float] | None
) -> ModelSettings:
    rows.rays(sites)  # raises for a station with no position
    if region is not None:
        text = region if isinstance(region, str) else ",".join(map(str, region))
        return ModelSettings.load(region=Region.parse(text))
    settings = ModelSettings.load()
    if "region" in settings.model_fields_set:
        return settings
    return ModelSettings.load(region=choose_region(sites[name] for name in rows.station_names()))


def _series(maps: xr.Dataset) -> MapSeries:
    if not isinstance(maps, xr.Dataset):
        kind = type(maps).__name__
        raise InputError(
            f"expected an xarray Dataset, not {kind}. make_maps or read_maps gives one."
        )
    return MapSeries({"the Dataset": maps})
