"""A fit's products as documents. Each depends only on its arguments, so it can be cached."""

import csv
import io
import math
from collections.abc import Callable
from dataclasses import asdict
from typing import Any, NamedTuple, cast

import numpy as np
import orjson

from givd.gnss.arrays import Floats, Ints
from givd.gnss.biases import Biases
from givd.gnss.signals import metres_per_tecu
from givd.gnss.timescales import format_time
from givd.models.catalogue import APPLIED_BIAS_MODEL
from givd.models.fit import Fit, HasCoefficients
from givd.models.prediction import Prediction, Status
from givd.service.settings import Settings

Document = dict[str, Any]

DECIMALS = 6
_LABELS = {status.value: status.label for status in Status}


def to_json(document: Document) -> bytes:
    return orjson.dumps(document, option=orjson.OPT_SERIALIZE_NUMPY)


def marked(settings: Settings, document: Document) -> Document:
    return {"simulated": settings.simulated} | document


def optional_time(time_s: float | None) -> str | None:
    return None if time_s is None else format_time(time_s)


def page(name: str, found: list[Document], limit: int, offset: int) -> Document:
    """`found` holds one entry past the limit if there is another page."""
    return {name: found[:limit], "next_offset": offset + limit if len(found) > limit else None}


def provenance(fit_id: int, fit: Fit) -> Document:
    return {
        "model": fit.name,
        "fit_id": fit_id,
        "issued_at": format_time(fit.issued_at_s),
        "valid_until": format_time(fit.valid_until_s),
        "newest_data_at": optional_time(fit.newest_data_s),
    }


def grid(fit_id: int, fit: Fit, at_s: float, frequency_hz: float) -> Document:
    sampled = fit.grid(at_s)
    delays = sampled.delays(frequency_hz)
    latitude_deg, longitude_deg = sampled.region.points_deg()
    return provenance(fit_id, fit) | {
        "epoch": format_time(sampled.epoch_s),
        "frequency_hz": frequency_hz,
        "points": _records(
            latitude_deg=latitude_deg.tolist(),
            longitude_deg=longitude_deg.tolist(),
            vtec_tecu=_numbers(np.where(delays.status == Status.OK, sampled.vtec_tecu, np.nan)),
            givd_m=_numbers(delays.givd_m),
            give_m=_numbers(delays.give_m),
            givei=delays.givei.tolist(),
            status=_labels(delays.status),
        ),
    }


def coefficients(fit_id: int, fit: Fit) -> Document:
    document = cast(HasCoefficients, fit.model).describe() | provenance(fit_id, fit)
    document["window_start"] = format_time(fit.window_start_s)
    # The nowcast's document has a limit on its size, and residuals grow with the network.
    return document if fit.name == "nowcast" else document | {"residuals": asdict(fit.residuals)}


def biases(fit_id: int, fit: Fit) -> Document:
    found = asdict(fit.biases or Biases())
    document = provenance(fit_id, fit) | {n: found[n] for n in ("satellites", "receivers", "datum")}
    if fit.name != APPLIED_BIAS_MODEL:
        return document
    for jump in found["jumps"]:
        jump.update(after=format_time(jump.pop("after_s")), by=format_time(jump.pop("by_s")))
    return document | {name: found[name] for name in ("jumps", "common_sigma_tecu")}


def ray_delays(
    prediction: Prediction,
    fit_ids: list[int | None],
    frequency_hz: float,
    data_age_s: Floats | None = None,
) -> list[Document]:
    scale = metres_per_tecu(frequency_hz)
    return _records(
        status=_labels(prediction.status),
        stec_tecu=_numbers(prediction.stec_tecu),
        delay_m=_numbers(prediction.stec_tecu * scale),
        bound_m=_numbers(prediction.bound_tecu * scale),
        fit_id=fit_ids,
        data_age_s=[None] * len(fit_ids) if data_age_s is None else _numbers(data_age_s),
    )


def _grid_csv(document: Document) -> bytes:
    """Every row names its fit, so that a saved file stands alone."""
    shared = {name: value for name, value in document.items() if name != "points"}
    shared["simulated"] = str(shared["simulated"]).lower()
    # Last, for readers that count columns.
    shared["newest_data_at"] = shared.pop("newest_data_at", None)
    text = io.StringIO()
    writer = csv.DictWriter(text, [*document["points"][0], *shared])
    writer.writeheader()
    writer.writerows(point | shared for point in document["points"])
    return text.getvalue().encode()


def _grid_geojson(document: Document) -> bytes:
    shared = {name: value for name, value in document.items() if name != "points"}
    features = [
        {
            "type": "Feature",
            "geometry": {"type": "Point", "coordinates": [p["longitude_deg"], p["latitude_deg"]]},
            "properties": p,
        }
        for p in document["points"]
    ]
    return to_json({"type": "FeatureCollection", **shared, "features": features})


class GridFormat(NamedTuple):
    media_type: str
    write: Callable[[Document], bytes]


GRID_FORMATS = {
    "json": GridFormat("application/json", to_json),
    "csv": GridFormat("text/csv", _grid_csv),
    "geojson": GridFormat("application/geo+json", _grid_geojson),
}


def _records(**columns: list[Any]) -> list[Document]:
    return [dict(zip(columns, row)) for row in zip(*columns.values())]


def _numbers(values: Floats) -> list[float | None]:
    return [v if math.isfinite(v) else None for v in values.round(DECIMALS).tolist()]


def _labels(status: Ints) -> list[str]:
    return [_LABELS[value] for value in status.tolist()]
