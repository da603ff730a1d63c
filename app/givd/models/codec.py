"""The stored form of a fit: a zip of NumPy arrays and one JSON document that arranges them.

The names in `_TYPES` and their fields are a stored format. A field may be added if it has a
default; renaming or removing one needs a new `FORMAT_VERSION` and a reader for the old one.
"""

import io
import json
from dataclasses import fields, is_dataclass
from typing import Any

import numpy as np

from givd.errors import GivdError
from givd.gnss.biases import Biases, Datum, Jump, ReceiverBias, SatelliteBias
from givd.gnss.geometry import Rays
from givd.gnss.mapping import SHELLS
from givd.gnss.region import Region
from givd.models.alerts import Alert
from givd.models.coverage import Coverage
from givd.models.fit import Fit, Residuals, StationResiduals
from givd.models.forecast.maps import Lattice
from givd.models.forecast.model import Forecast, Persistence
from givd.models.grid.model import Grid
from givd.models.harmonic.frames import CapFrame, SolarMagneticFrame
from givd.models.harmonic.model import HarmonicModel, Misfit
from givd.models.klobuchar.model import KlobucharModel
from givd.models.layered.model import Layered, Subnetwork
from givd.models.layered.priors import Served
from givd.models.margins import Margins
from givd.models.nowcast.basis import Basis
from givd.models.nowcast.irregularities import Roughness
from givd.models.nowcast.kernel import Kernel, Term
from givd.models.nowcast.model import Nowcast, TiledNowcast
from givd.models.nowcast.tiles import Tile
from givd.models.ssr.layers import SsrLayer
from givd.models.ssr.model import SsrModel

FORMAT_VERSION = 2  # 1 had no layered model, and none of the fields that came with it

_TYPES: dict[str, type] = {
    kind.__name__: kind
    for kind in (
        *(Fit, Alert, Residuals, StationResiduals, Region, Grid, Coverage, *SHELLS.values()),
        *(TiledNowcast, Tile, Nowcast, Basis, Kernel, Term, Rays, Roughness, Margins),
        *(Layered, Subnetwork, Served, Jump),
        *(Forecast, Lattice, Persistence),
        *(SsrModel, SsrLayer),
        *(Biases, Datum, ReceiverBias, SatelliteBias),
        *(HarmonicModel, Misfit, CapFrame, SolarMagneticFrame, KlobucharModel),
    )
}


def encode_fit(fit: Fit) -> bytes:
    """The bytes that are stored for a fit."""
    return encode_value(fit)


def encode_value(whole: Any) -> bytes:
    """Any nest of dataclasses, arrays, sequences and mappings by name."""
    arrays: dict[str, Any] = {}

    def encode(value: Any) -> Any:
        if type(value) in (str, float, int):
            return value
        if isinstance(value, np.ndarray):
            name = f"array{len(arrays)}"
            arrays[name] = value
            return {"array": name}
        if isinstance(value, np.generic):
            return value.item()
        if is_dataclass(value):
            members = {field.name: getattr(value, field.name) for field in fields(value)}
            return {"type": type(value).__name__, "fields": encode(members)["mapping"]}
        if isinstance(value, dict):
            return {"mapping": {key: encode(item) for key, item in value.items()}}
        return [encode(item) for item in value] if isinstance(value, tuple | list) else value

    document = json.dumps({"version": FORMAT_VERSION, "fit": encode(whole)})
    buffer = io.BytesIO()
    np.savez(buffer, document=np.frombuffer(document.encode(), np.uint8), **arrays)
    return buffer.getvalue()


def decode_fit(data: bytes) -> Fit:
    """A stored fit, of this format version or an earlier one."""
    return decode_value(data)


def decode_value(data: bytes, *more_types: type) -> Any:
    """Sequences come back as tuples. Only the fits' dataclasses, and those given, are made."""
    types = _TYPES | {kind.__name__: kind for kind in more_types}
    arrays = np.load(io.BytesIO(data), allow_pickle=False)
    document = json.loads(arrays["document"].tobytes())
    if document["version"] > FORMAT_VERSION:
        raise GivdError(f"this fit is in format {document['version']}, from a newer givd. Upgrade.")

    def decode(value: Any) -> Any:
        match value:
            case {"array": name}:
                return arrays[name]
            case {"type": name, "fields": members}:
                return types[name](**decode({"mapping": members}))
            case {"mapping": members}:
                return {key: decode(item) for key, item in members.items()}
            case list():
                return tuple(decode(item) for item in value)
        return value

    return decode(document["fit"])
