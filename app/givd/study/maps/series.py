"""Maps in order of time, from any number of NetCDF files. Only what a plot shows is read."""

import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr

from givd.errors import InputError
from givd.gnss.arrays import Floats, Ints
from givd.gnss.geometry import Site
from givd.gnss.timescales import DAY_S, format_time
from givd.models.maps import MAP_STEP_S
from givd.study.figures import FINAL, REAL_TIME, Provenance, files_among

AXES = ("time", "latitude", "longitude")
# The usual quiet reference is a 27-day running median: one rotation of the Sun.
REFERENCE_REACH_DAYS, MIN_REFERENCE_DAYS = 13, 2
_EPOCHS_AT_ONCE = 288


class Field(NamedTuple):
    variable: str
    name: str
    unit: str
    palette: str
    min_top: float  # of the colour scale, so that a quiet day's noise does not fill it


FIELDS = {
    "vtec": Field("vtec", "Vertical TEC", "TECU", "viridis", 5.0),
    "departure": Field("vtec", "Departure from other days", "TECU", "RdBu_r", 5.0),
    "sigma": Field("vtec_sigma", "Sigma of vertical TEC", "TECU", "YlGnBu", 1.0),
    "roti": Field("roti", "ROTI", "TECU/min", "magma_r", 1.0),
}


def parse_fields(names: str | Iterable[str], top: float | None = None) -> list[str]:
    """Such as `vtec,roti`. `top` is that of the colour scale, if one was asked for."""
    words = names.replace(",", " ").split() if isinstance(names, str) else list(names)
    for word in words or [""]:
        if word.lower() not in FIELDS:
            raise InputError(f"the field {word[:40]!r} is not one of {', '.join(FIELDS)}.")
    if top is not None and not (len(words) == 1 and 0 < top < math.inf):
        raise InputError("the top of the colour scale must be above zero, and for one field.")
    return list(dict.fromkeys(word.lower() for word in words))


class MapSeries:
    def __init__(self, datasets: Mapping[str, xr.Dataset]) -> None:
        """Each dataset is named by its source. Of two maps of one epoch, the first counts."""
        self._parts = [_checked(dataset, source) for source, dataset in datasets.items()]
        self.provenance = Provenance.shared_by(zip(datasets, map(_provenance, self._parts)))
        first = self._parts[0]
        for source, part in zip(datasets, self._parts):
            if not all(np.array_equal(part[axis], first[axis]) for axis in AXES[1:]):
                cause = f"its grid is not that of {next(iter(datasets))}. Plot them apart."
                raise InputError(cause, source)
        self.latitude_deg: Floats = first["latitude"].to_numpy()
        self.longitude_deg: Floats = first["longitude"].to_numpy()
        self.sites = {name: site for part in self._parts for name, site in _sites(part).items()}
        self._times_s = [
            part["time"].to_numpy().astype("datetime64[ms]").astype(float) / 1000
            for part in self._parts
        ]
        self.time_s: Floats = np.unique(np.concatenate(self._times_s))
        steps_s = [np.median(np.diff(own)) for own in self._times_s if len(own) > 1]
        self.step_s = float(max(steps_s, default=MAP_STEP_S))

    @property
    def _span(self) -> str:
        return f"The maps run from {format_time(self.time_s[0])} to {format_time(self.time_s[-1])}."

    def between(self, start_s: float | None, end_s: float | None) -> Floats:
        """The epochs in [start, end)."""
        inside = (self.time_s >= (start_s or -math.inf)) & (self.time_s < (end_s or math.inf))
        if not inside.any():
            raise InputError(f"no map lies between the start and the end. {self._span}")
        return self.time_s[inside]

    def nearest(self, time_s: float) -> float:
        epoch_s = float(self.time_s[np.abs(self.time_s - time_s).argmin()])
        if abs(epoch_s - time_s) > self.step_s:
            raise InputError(f"there is no map at {format_time(time_s)}. {self._span}")
        return epoch_s

    def read(self, field: str, time_s: Floats, columns: slice = slice(None)) -> Floats:
        """Shaped (time, latitude, longitude), at epochs of the series."""
        if field == "departure":
            return self._departure_tecu(time_s, columns)
        variable = FIELDS[field].variable
        shape = len(time_s), len(self.latitude_deg), len(self.longitude_deg[columns])
        values = np.full(shape, np.nan, np.float32)
        for part, own_s in reversed(list(zip(self._parts, self._times_s))):
            if not (held := np.isin(time_s, own_s)).any():
                continue
            if variable not in part:
                raise InputError(f"the maps have no {variable}.")
            epochs = np.searchsorted(own_s, time_s[held])
            # One slice is read much faster than a list of epochs.
            run = part[variable].isel(time=slice(epochs.min(), epochs.max() + 1), longitude=columns)
            values[held] = run.transpose(*AXES).to_numpy()[epochs - epochs.min()]
        return values

    def _departure_tecu(self, time_s: Floats, columns: slice) -> Floats:
        """Vertical TEC less its median at the same time on the other days nearby."""
        days = np.arange(-REFERENCE_REACH_DAYS, REFERENCE_REACH_DAYS + 1)
        others_s = time_s + DAY_S * days[days != 0, None]
        held = np.isin(others_s, self.time_s)
        if held.sum(axis=0).max() < MIN_REFERENCE_DAYS:
            raise InputError(
                f"a departure needs maps of the same hours on {MIN_REFERENCE_DAYS} other days, "
                f"within {REFERENCE_REACH_DAYS} days. {self._span}"
            )
        needed_s = np.union1d(time_s, others_s[held])
        vtec_tecu = self.read("vtec", needed_s, columns)
        vtec_tecu = np.append(vtec_tecu, np.nan * vtec_tecu[:1], axis=0)  # for a missing epoch
        others = np.where(held, np.searchsorted(needed_s, others_s), -1)[held.any(axis=1)]
        departure_tecu = vtec_tecu[np.searchsorted(needed_s, time_s)]
        for first in range(0, len(time_s), _EPOCHS_AT_ONCE):
            run = slice(first, first + _EPOCHS_AT_ONCE)
            departure_tecu[run] -= _median(vtec_tecu[others[:, run]])
        return departure_tecu


def _median(days: Floats) -> Floats:
    """Over the first axis, ignoring NaN; NaN with too few days. `nanmedian` warns, and is slow."""
    count, rising = np.isfinite(days).sum(axis=0), np.sort(days, axis=0)
    middles: Ints = np.stack([(count - 1) // 2, count // 2])
    median = np.take_along_axis(rising, middles, axis=0).mean(axis=0)
    return np.where(count >= MIN_REFERENCE_DAYS, median, np.nan)


@contextmanager
def open_datasets(paths: Sequence[Path]) -> Iterator[dict[str, xr.Dataset]]:
    """NetCDF files, or folders of them, by name and not yet read."""
    with ExitStack() as stack:
        datasets = {}
        for path in files_among(paths, "*.nc", "NetCDF file of maps"):
            try:
                datasets[str(path)] = stack.enter_context(xr.open_dataset(path, engine="netcdf4"))
            except (OSError, ValueError):
                raise InputError(
                    "this is not a whole NetCDF file. `givd reprocess` and `givd export netcdf` "
                    "write maps.",
                    str(path),
                ) from None
        try:
            yield datasets
        except RuntimeError as error:
            if not str(error).startswith("NetCDF"):
                raise
            raise InputError(f"one of the files of maps is damaged ({error}).") from None


def _checked(dataset: xr.Dataset, source: str) -> xr.Dataset:
    if "time" in dataset.coords and "time" not in dataset.dims:
        dataset = dataset.expand_dims("time")  # one epoch, as `sel(time=...)` leaves it
    has_axes = all(axis in dataset.indexes for axis in AXES)
    if not (has_axes and "vtec" in dataset and dataset["time"].dtype.kind == "M"):
        raise InputError(f"these are not givd's maps: there is no vtec({', '.join(AXES)}).", source)
    if not dataset.sizes["time"] or min(dataset.sizes[axis] for axis in AXES[1:]) < 2:
        raise InputError("the maps need an epoch, two latitudes and two longitudes.", source)
    falling = [axis for axis in AXES if not dataset.indexes[axis].is_monotonic_increasing]
    return dataset.sortby(falling) if falling else dataset


def _provenance(dataset: xr.Dataset) -> Provenance:
    product = dataset.attrs.get("product")
    timing = f"{REAL_TIME} {product}" if product else f"not marked {FINAL} or {REAL_TIME}"
    simulated = dataset.attrs.get("simulated") == "true"
    return Provenance(FINAL if product == FINAL else timing, simulated)


def _sites(dataset: xr.Dataset) -> dict[str, Site]:
    names = str(dataset.attrs.get("stations", "")).split()
    places_deg = (np.ravel(dataset.attrs.get(f"station_{axis}_deg", [])) for axis in AXES[1:])
    return {name: Site(*place_deg) for name, *place_deg in zip(names, *places_deg)}
