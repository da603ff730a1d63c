"""One UTC day's final products, as the bytes of files."""

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import polars as pl

from givd.formats.products.bias_sinex import MAX_STATION_NAME_LENGTH, Solution
from givd.formats.products.ionex import IonexProvenance, write_ionex
from givd.formats.products.netcdf import MapProvenance, write_netcdf
from givd.formats.tables.frames import frame_csv
from givd.formats.tables.parquet import write_parquet
from givd.gnss.biases import Biases
from givd.gnss.observations import Observations
from givd.gnss.timescales import DAY_S, to_datetime
from givd.models.final.calibration import DayBiases
from givd.models.final.estimator import FINAL_MODEL, NODE_STEP_S, FinalDay, Interval
from givd.models.final.products import final_depletions, final_maps
from givd.models.grid.interpolation import GRID_SHELL
from givd.models.nowcast.depletions import Depletion
from givd.models.settings import ModelSettings
from givd.service.exports import bias_sinex, ionex
from givd.tec.table import numbers, utc_times
from givd.tec.vertical import shell_metadata, vertical_table

_DATED = "The file is dated at the end of its day, so that reruns give the same bytes."


@dataclass(frozen=True)
class DayFiles:
    files: dict[str, bytes]  # by name
    notes: list[str]  # what was left out


def day_files(
    day: FinalDay, biases: DayBiases, settings: ModelSettings, simulated: bool = False
) -> DayFiles:
    """The same inputs give the same bytes. An IONEX or bias file with no value is left out."""
    stem = f"givd_{FINAL_MODEL}_{to_datetime(day.start_s):%Y%m%d}"
    fits, rows = _Fits(day.start_s, settings), day.own_rows
    maps = final_maps(day, settings, fits.add)
    provenance = MapProvenance(True, simulated, tuple(fits.stations), sites=day.sites)
    files = {
        f"{stem}.nc": write_netcdf(maps, provenance),
        f"{stem}_rows.parquet": _rows_file(rows, day, simulated),
        f"{stem}_depletions.csv": frame_csv(_marked(_events(final_depletions(day)), simulated)),
    }
    notes = [*fits.notes(), *_describe_raw(rows)]
    solutions = [Solution(*span) for span in biases.spans()]
    if fits.maps.is_empty:
        notes.append("No IONEX file: no map has a value in the region.")
    else:
        # RTKLIB passes over a file with any other ending.
        name = f"{stem}.{to_datetime(day.start_s):%y}i"
        whole_day = solutions[0].biases if solutions else Biases()
        files[name] = _ionex_file(fits, whole_day, settings, simulated)
    if bias_sinex.has_totals(solutions):
        comments = ["FINAL: each solution uses the whole day's data.", _DATED]
        end_s = day.start_s + DAY_S
        files[f"{stem}.BIA"] = bias_sinex.write_solutions(solutions, end_s, comments, simulated)
        if names := bias_sinex.long_names(solutions):
            limit = f"names over {MAX_STATION_NAME_LENGTH} characters"
            notes.append(f"Not in the Bias-SINEX file, for {limit}: {' '.join(sorted(names))}.")
    else:
        cause = biases.failure or "the rows came debiased, without their raw values."
        notes.append(f"No Bias-SINEX file: {cause}")
    return DayFiles(files, notes)


class _Fits:
    """What is kept of a day's fits as they pass: IONEX maps, the stations, and the failures."""

    def __init__(self, start_s: float, settings: ModelSettings) -> None:
        # Both midnights, as in the analysis centres' daily files.
        epochs_s = start_s + np.arange(0.0, DAY_S + 1, NODE_STEP_S)
        self.maps = ionex.ShellMaps(epochs_s, settings.region, ionex.DEFAULT_RESOLUTION_DEG)
        self.stations: set[str] = set()
        self._quarantined = Counter[str]()
        self._failed: dict[str, list[float]] = {}  # epochs, by cause

    def add(self, interval: Interval) -> None:
        epochs_s = self.maps.epochs_s
        is_first = interval.before.epoch_s == epochs_s[0]
        for node in (interval.before, interval.after) if is_first else (interval.after,):
            if node.model is None or node.residuals is None:
                self._failed.setdefault(str(node.error), []).append(node.epoch_s)
                continue
            self.maps.draw(int(np.searchsorted(epochs_s, node.epoch_s)), interval)
            self.stations.update(s.station for s in node.residuals.stations if not s.excluded)
            self._quarantined.update(s.station for s in node.residuals.stations if s.excluded)

    def notes(self) -> Iterator[str]:
        for cause, epochs_s in self._failed.items():
            runs_s = np.split(epochs_s, np.flatnonzero(np.diff(epochs_s) > NODE_STEP_S) + 1)
            spans = ("–".join(dict.fromkeys(map(self._clock, run[[0, -1]]))) for run in runs_s)
            yield f"No fit at {', '.join(spans)} UTC: {cause}"
        for station, count in sorted(self._quarantined.items()):
            yield f"{station} was quarantined in {count} of {len(self.maps.epochs_s)} fits."

    def _clock(self, epoch_s: float) -> str:
        hours, minutes = divmod(round(epoch_s - self.maps.epochs_s[0]) // 60, 60)
        return f"{hours:02}:{minutes:02}"


def _ionex_file(fits: _Fits, biases: Biases, settings: ModelSettings, simulated: bool) -> bytes:
    start_s, end_s = fits.maps.epochs_s[[0, -1]].tolist()
    comments = (
        *[ionex.SIMULATED_COMMENT] * simulated,
        "FINAL: each map uses data from both sides of its epoch (UTC), and is fitted to the "
        "final model's slant TEC with this file's shell and mapping function.",
        _DATED,
    )
    provenance = IonexProvenance(end_s, settings.nowcast.mask_deg, len(fits.stations), comments)
    return write_ionex(fits.maps.with_biases(biases, start_s, end_s), provenance)


def _rows_file(rows: Observations, day: FinalDay, simulated: bool) -> bytes:
    table = _marked(vertical_table(rows, day.sites, keep_low=True), simulated)
    return write_parquet(table, day.sites, {"product": FINAL_MODEL, **shell_metadata()})


def _events(events: Sequence[Depletion]) -> pl.DataFrame:
    """The direction and the pierce point are those of each event's last row."""

    def values(event: Depletion) -> list[float]:
        ray, end_s = event.ray, np.nan if event.end_s is None else event.end_s
        place_deg = ray.azimuth_deg, ray.elevation_deg, *ray.pierce_points_deg(GRID_SHELL.height_km)
        return [event.start_s, end_s, event.depth_tecu, *np.concatenate(place_deg)]

    start_s, end_s, *others = np.reshape([values(event) for event in events], (-1, 7)).T
    names = "depth_tecu azimuth_deg elevation_deg pierce_latitude_deg pierce_longitude_deg"
    table = pl.DataFrame(
        {
            "station": pl.Series([event.station for event in events], dtype=pl.String),
            "satellite": pl.Series([event.satellite for event in events], dtype=pl.String),
            "start": utc_times(start_s),
            "end": utc_times(end_s),
            **{name: numbers(column) for name, column in zip(names.split(), others)},
        }
    )
    return table.sort("start", "station", "satellite")


def _marked(table: pl.DataFrame, simulated: bool) -> pl.DataFrame:
    """In columns, which outlive joining tables and saving them again."""
    return table.with_columns(product=pl.lit(FINAL_MODEL), simulated=pl.lit(simulated))


def _describe_raw(rows: Observations) -> Iterator[str]:
    raw = rows[rows.is_raw]
    if len(raw):
        stations = " ".join(raw.station_names())
        yield (
            f"{len(raw):,} of {len(rows):,} rows stay raw, with no vertical TEC, "
            f"as their biases could not be estimated: {stations}."
        )
