"""Maps of vertical TEC as NetCDF-4, by the CF conventions (version 1.11).

xarray is imported on use: it brings pandas, which a server that writes no map should not load.
"""

import tempfile
import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Protocol

import numpy as np

from givd.gnss.arrays import Floats
from givd.gnss.geometry import Site
from givd.installs import version

if TYPE_CHECKING:
    import xarray

MEDIA_TYPE = "application/x-netcdf"
_TECU = "1e16 m-2"  # UDUNITS has no name for it
_PLANE = ("time", "latitude", "longitude")
_EPOCHS_PER_CHUNK = 12
_WRITING = threading.Lock()  # the NetCDF library is not thread-safe

# CF's table has no standard name for electron content, so the maps have long names alone.
_ATTRIBUTES = {
    "time": {
        "standard_name": "time",
        "long_name": "UTC",
        "axis": "T",
        "units_metadata": "leap_seconds: none",
    },
    "height": {
        "standard_name": "height",
        "long_name": "height of the shell above a sphere of 6371 km",
        "units": "km",
        "positive": "up",
        "axis": "Z",
    },
    "latitude": {
        "standard_name": "latitude",
        "long_name": "latitude",
        "units": "degrees_north",
        "axis": "Y",
    },
    "longitude": {
        "standard_name": "longitude",
        "long_name": "longitude",
        "units": "degrees_east",
        "axis": "X",
    },
    "vtec": {
        "long_name": "vertical TEC",
        "units": _TECU,
        "ancillary_variables": "vtec_sigma",
        "comment": "In TECU, up to the satellites. Missing where the stations did not see.",
    },
    "vtec_sigma": {
        "long_name": "standard deviation of vertical TEC",
        "units": _TECU,
        "comment": "In TECU: the model's 99.9 % bound over 3.29.",
    },
    "vtec_layer": {
        "long_name": "vertical TEC of each shell",
        "units": _TECU,
        "comment": "In TECU. The shells sum to vtec where it is positive. They are terms of a "
        "model, not a density profile: rays constrain their sum far better, and one may be "
        "negative.",
    },
    "roti": {
        "long_name": "rate of TEC index",
        "units": f"{_TECU} min-1",
        "comment": "In TECU a minute: the mean slant ROTI of the rays above 20 degrees that "
        "pierce a shell at 350 km within a degree. Missing where none did.",
    },
}
_DECIMALS = {"vtec": 2, "vtec_sigma": 2, "vtec_layer": 2, "roti": 3}


class MapArrays(Protocol):
    """Maps are (time, latitude, longitude), and layers (time, height, latitude, longitude)."""

    @property
    def time_s(self) -> Floats: ...
    @property
    def latitude_deg(self) -> Floats: ...
    @property
    def longitude_deg(self) -> Floats: ...
    @property
    def heights_km(self) -> Floats: ...
    @property
    def vtec_tecu(self) -> Floats: ...
    @property
    def sigma_tecu(self) -> Floats: ...
    @property
    def layers_tecu(self) -> Floats: ...
    @property
    def roti_tecu_per_min(self) -> Floats: ...


@dataclass(frozen=True)
class MapProvenance:
    is_final: bool
    simulated: bool = False
    stations: tuple[str, ...] = ()
    model: str = "nowcast"  # of maps that are not final
    comments: tuple[str, ...] = ()
    sites: Mapping[str, Site] = field(default_factory=dict)  # of the stations, at least

    def attributes(self) -> dict[str, Any]:
        """The global ones. None is a clock's reading, so the same maps give the same bytes."""
        kind = "Final" if self.is_final else "Real-time"
        method = (
            "Final: made with hindsight, from whole-day biases and data on both sides of each "
            "epoch."
            if self.is_final
            else f"Real-time, not final: each map is from the {self.model} fit in force at its "
            "epoch, which used only earlier data."
        )
        warning = ["SIMULATED DATA: not the real ionosphere."] if self.simulated else []
        return {
            "Conventions": "CF-1.11",
            "title": f"{kind} maps of vertical TEC{' (simulated)' * self.simulated}",
            "product": "final" if self.is_final else self.model,
            "simulated": str(self.simulated).lower(),
            "source": f"{'Simulated' if self.simulated else 'Dual-frequency'} GNSS slant TEC",
            "history": f"Made by givd {version()}",
            **station_attributes(self.stations, self.sites),
            "comment": " ".join([*warning, method, *self.comments]),
        }


def station_attributes(stations: Iterable[str], sites: Mapping[str, Site]) -> dict[str, Any]:
    """The names, and their positions in the same order if all are known."""
    names = sorted(stations)
    attributes: dict[str, Any] = {"stations": " ".join(names)}
    if names and sites.keys() >= set(names):
        for axis in ("latitude_deg", "longitude_deg"):
            places_deg = [getattr(sites[name], axis) for name in names]
            attributes[f"station_{axis}"] = np.round(np.array(places_deg, float), 4)
    return attributes


def maps_dataset(maps: MapArrays, provenance: MapProvenance) -> "xarray.Dataset":
    """With the encodings set, so that its own `to_netcdf` writes what `write_netcdf` does."""
    import xarray

    time = np.round(maps.time_s * 1e6).astype("datetime64[us]").astype("datetime64[ns]")
    dataset = xarray.Dataset(
        {
            "vtec": (_PLANE, maps.vtec_tecu),
            "vtec_sigma": (_PLANE, maps.sigma_tecu),
            "vtec_layer": (("time", "height", *_PLANE[1:]), maps.layers_tecu),
            "roti": (_PLANE, maps.roti_tecu_per_min),
        },
        {
            "time": time,
            "height": maps.heights_km.astype(float),
            "latitude": maps.latitude_deg.astype(float),
            "longitude": maps.longitude_deg.astype(float),
        },
        provenance.attributes(),
    )
    for name, attributes in _ATTRIBUTES.items():
        dataset[name].attrs = dict(attributes)
        dataset[name].encoding = _encoding(name, dataset[name].shape)
    return dataset


def write_netcdf(maps: MapArrays, provenance: MapProvenance) -> bytes:
    """A compressed file, with TEC kept to 0.01 TECU."""
    dataset = maps_dataset(maps, provenance)
    # Through a file: the library's in-memory images cannot be opened for appending.
    with _WRITING, tempfile.TemporaryDirectory(prefix="givd-") as folder:
        dataset.to_netcdf(path := Path(folder, "maps.nc"), engine="netcdf4")
        return path.read_bytes()


def _encoding(name: str, shape: tuple[int, ...]) -> dict[str, Any]:
    if name == "time":
        units = "seconds since 1970-01-01 00:00:00"
        return {"units": units, "calendar": "standard", "dtype": "float64", "_FillValue": None}
    if name not in _DECIMALS:
        return {"_FillValue": None}  # CF allows a coordinate no missing value
    return {
        "dtype": "float32",
        "zlib": True,
        "complevel": 4,
        "shuffle": True,
        "least_significant_digit": _DECIMALS[name],
        "chunksizes": (min(shape[0], _EPOCHS_PER_CHUNK), *[1] * (len(shape) - 3), *shape[-2:]),
    }
