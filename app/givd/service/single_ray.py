"""The delay on one ray, without arrays where the model allows."""

import math
from typing import Any

import numpy as np

from givd.gnss.geometry import Rays
from givd.gnss.signals import metres_per_tecu
from givd.models.catalogue import RAY_MODELS
from givd.models.fit import Fit
from givd.service.exports.documents import DECIMALS, Document, ray_delays
from givd.service.fits import StoredFit


def is_quick(ray_model: str, fit: Fit) -> bool:
    return ray_model == fit.name and hasattr(fit.model, "predict_one")


def ray_delay(
    ray_model: str,
    stored: StoredFit,
    at_s: float,
    angles_deg: tuple[float, float, float, float],
    frequency_hz: float,
) -> Document:
    """One entry of `ray_delays`."""
    data_s = stored.fit.newest_data_s
    age_s = math.nan if data_s is None else at_s - data_s
    if not is_quick(ray_model, stored.fit):
        prediction = RAY_MODELS[ray_model].answer(stored.fit, Rays.of(at_s, *angles_deg))
        return ray_delays(prediction, [stored.id], frequency_hz, np.array([age_s]))[0]
    model: Any = stored.fit.model
    status, stec_tecu, bound_tecu = model.predict_one(at_s, *angles_deg)
    scale = metres_per_tecu(frequency_hz)
    return {
        "status": status.label,
        "stec_tecu": _number(stec_tecu),
        "delay_m": _number(stec_tecu * scale),
        "bound_m": _number(bound_tecu * scale),
        "fit_id": stored.id,
        "data_age_s": _number(age_s),
    }


def _number(value: float) -> float | None:
    return round(value, DECIMALS) if math.isfinite(value) else None
