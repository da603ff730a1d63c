"""Which layers a stored fit is sent as.

The first release stored two layers of degree 16, and no single layer. Such a fit still answers
rays as it did, but what is sent is fitted to those answers, within `MAX_SENT_DEGREE`.
"""

from threading import Lock

import numpy as np
from cachetools import LRUCache, cached

from givd.models.fit import Fit
from givd.models.grid.interpolation import GRID_SHELL
from givd.models.grid.trials import uniform_trial_rays
from givd.models.ssr.fitting import MAX_SENT_DEGREE
from givd.models.ssr.model import MAX_TRIALS, SsrModel, fit_to_model

_CANDIDATE_RAYS = 20_000  # a small network covers little of its region


def model_to_send(fit: Fit, *, one_layer: bool = False) -> SsrModel:
    """Raises `FitError` if the fit must be refitted and answers too few rays for that."""
    model = _model_of(fit)
    if model.one_layer is None or any(x.degree > MAX_SENT_DEGREE for x in model.layers):
        model = _refitted(fit)
    assert model.one_layer
    return model.one_layer if one_layer else model


def _model_of(fit: Fit) -> SsrModel:
    assert isinstance(fit.model, SsrModel)
    return fit.model


def _identity(fit: Fit) -> tuple[object, ...]:
    model = _model_of(fit)
    arrays = model.bound_tecu, *(layer.coefficients_tecu for layer in model.layers)
    return fit.issued_at_s, fit.region, *(array.tobytes() for array in arrays)


@cached(LRUCache(32), key=_identity, lock=Lock())
def _refitted(fit: Fit) -> SsrModel:
    """Rays weigh by the stored bound, which is least near the stations."""
    model = _model_of(fit)
    rays = uniform_trial_rays(fit.region.axes_deg(), fit.issued_at_s, _CANDIDATE_RAYS)
    covered = model.coverage.contains(*rays.pierce_points_deg(GRID_SHELL.height_km))
    rays = rays[np.flatnonzero(covered)[:MAX_TRIALS]]
    vertical_tecu = model.predict(rays).bound_tecu / GRID_SHELL.slant_factor(rays.elevation_deg)
    return fit_to_model(model, rays, 1 / vertical_tecu)
