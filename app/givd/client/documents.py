"""Corrections from the JSON of the grid, coefficient and broadcast routes."""

from collections.abc import Mapping
from dataclasses import fields, replace
from typing import Any

import numpy as np

from givd.client.correction import Correction
from givd.client.frames import FRAME_KINDS, from_frames
from givd.errors import InputError
from givd.gnss.mapping import SHELLS
from givd.gnss.timescales import parse_time_s
from givd.models.coverage import Coverage
from givd.models.grid.points import Point, grid_of
from givd.models.harmonic.frames import CapFrame, SolarMagneticFrame
from givd.models.harmonic.model import HarmonicModel, Misfit
from givd.models.klobuchar.model import KlobucharModel
from givd.models.nowcast.offline import OfflineNowcast
from givd.models.nowcast.tiles import Mosaic, Tile
from givd.models.prediction import Model, Status

Document = Mapping[str, Any]

# Their grids are snapshots of a map that moves with the Sun, and age faster than the fit.
_SAMPLED_MODELS = ("shf", "ashf", "forecast")
_SNAPSHOT_VALIDITY_S = 300


def from_json(document: Document) -> Correction:
    """The parsed JSON of a grid, a model's coefficients or a broadcast; NavIC's gives its grid."""
    try:
        if "frames" in document:
            return _broadcast(document)
        if "points" in document:
            return _grid(document)
        return _correction(document["model"], document, _model(document))
    except InputError:
        raise
    except (LookupError, TypeError, ValueError, AttributeError) as error:
        cause = f"this is not a givd grid, set of coefficients or broadcast ({error!r})."
        raise InputError(cause) from error


def _model(document: Document) -> Model:
    if "tiles" in document:
        tiles = tuple(Tile(**own["box"]) for own in document["tiles"])
        return Mosaic(tiles, tuple(map(OfflineNowcast.of, document["tiles"])))
    if "bound" in document:
        return OfflineNowcast.of(document)
    return _klobuchar(document) if "alpha" in document else _harmonic(document)


def _correction(name: str, document: Document, model: Model) -> Correction:
    validity_s = parse_time_s(document["issued_at"]), parse_time_s(document["valid_until"])
    newest = document.get("newest_data_at")
    data_s = None if newest is None else parse_time_s(newest)
    fit_id, simulated, source = document["fit_id"], document["simulated"], document.get("model")
    return Correction(name, *validity_s, model, fit_id, simulated, data_s, source)


def _grid(document: Document) -> Correction:
    points = {
        (round(p["latitude_deg"]), round(p["longitude_deg"])): Point(
            Status[p["status"].upper()], p["givd_m"], p["give_m"]
        )
        for p in document["points"]
    }
    epoch_s = parse_time_s(document["epoch"])
    correction = _correction("grid", document, grid_of(points, document["frequency_hz"], epoch_s))
    if document["model"] not in _SAMPLED_MODELS:
        return correction
    return replace(
        correction,
        valid_from_s=max(correction.valid_from_s, epoch_s - _SNAPSHOT_VALIDITY_S),
        valid_until_s=min(correction.valid_until_s, epoch_s + _SNAPSHOT_VALIDITY_S),
    )


def _harmonic(document: Document) -> HarmonicModel:
    shell, frame = dict(document["shell"]), dict(document["frame"])
    if "epoch" in frame:
        frame["epoch_s"] = parse_time_s(frame["epoch"])
    kind: Any = {"cap": CapFrame, "solar_magnetic": SolarMagneticFrame}[frame["name"]]
    terms = (document["degree"] + 1) ** 2
    return HarmonicModel(
        SHELLS[shell.pop("mapping")](**shell),
        kind(*(float(frame[field.name]) for field in fields(kind))),
        np.array(document["coefficients"], dtype=float).reshape(terms),
        np.array(document["covariance_tecu2"], dtype=float).reshape(terms, terms),
        *_misfit_and_coverage(document),
    )


def _klobuchar(document: Document) -> KlobucharModel:
    alpha, beta = np.array([document["alpha"], document["beta"]], dtype=float).reshape(2, 4)
    return KlobucharModel(tuple(alpha), tuple(beta), *_misfit_and_coverage(document))


def _misfit_and_coverage(document: Document) -> tuple[Misfit, Coverage]:
    misfit = document["misfit"]
    return (
        Misfit(parse_time_s(misfit["epoch"]), misfit["sigma_tecu"], misfit["growth_tecu_per_hour"]),
        Coverage(np.array(document["coverage"]["cells"], dtype=int)),
    )


def _broadcast(document: Document) -> Correction:
    """The document names its fit, so the correction also expires when that fit does."""
    first = document["frames"][0]
    name = document["broadcast"]
    kind = name if name in FRAME_KINDS else f"{name}-{first['message']}"
    frames = [bytes.fromhex(frame["hex"]) for frame in document["frames"]]
    received = from_frames(kind, frames, document["time"])
    fitted = _correction(kind, {**document, **first}, received.model)
    return replace(fitted, valid_until_s=min(fitted.valid_until_s, received.valid_until_s))
