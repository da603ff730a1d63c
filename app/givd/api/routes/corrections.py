"""What users fetch: the grid, coefficients, biases and the delays on their own rays."""

from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Request, Response

from givd.api import schemas
from givd.api.conditional import conditional
from givd.api.context import TheService, answer
from givd.api.negotiation import preferred
from givd.api.parameters import At, CoefficientModelName
from givd.gnss.geometry import Rays
from givd.gnss.timescales import format_time
from givd.models.catalogue import BIAS_MODEL, RAY_MODELS
from givd.service.exports import documents
from givd.service.fits import NO_FIT

router = APIRouter(prefix="/v1", tags=["Corrections"])

_MEDIA_TYPES = {name: form.media_type for name, form in documents.GRID_FORMATS.items()}


@router.get(
    "/grid",
    response_model=schemas.Grid,
    summary="Grid of vertical delays",
    responses={200: {"content": {media_type: {} for media_type in _MEDIA_TYPES.values()}}},
)
def grid(
    service: TheService, query: Annotated[schemas.GridQuery, Query()], request: Request
) -> Response:
    """Vertical delays and their bounds every 5°, as chosen by `format` or else by `Accept`."""
    stored = service.fits.require(query.model, query.at)
    at_s = service.clock() if query.at is None else query.at
    document = documents.grid(stored.id, stored.fit, at_s, query.frequency)
    name = query.format or preferred(request.headers.get("accept", ""), _MEDIA_TYPES)
    media_type, write = documents.GRID_FORMATS[name]
    content = write(documents.marked(service.settings, document))
    return conditional(request, Response(content, 200, {"Vary": "Accept"}, media_type))


@router.get("/delay", response_model=schemas.Delay)
def delay(service: TheService, ray: Annotated[schemas.RayQuery, Query()]) -> Response:
    """The slant delay on one line of sight."""
    ray_model = RAY_MODELS[ray.model]
    stored = service.fits.require(ray_model.source_model, ray.at)
    at_s = service.clock() if ray.at is None else ray.at
    prediction = ray_model.answer(stored.fit, Rays.of(at_s, *ray.angles_deg))
    (result,) = documents.ray_delays(prediction, [stored.id], ray.frequency)
    asked = _asked(ray) | {"time": format_time(at_s)}
    return answer(service, documents.provenance(stored.id, stored.fit) | asked | result)


@router.post("/delays", response_model=schemas.Delays)
def delays(service: TheService, batch: schemas.RayBatch) -> Response:
    """Up to 10,000 rays, answered in order, each from the fit valid at its own time."""
    now_s = service.clock()
    rows = [(now_s if ray.time is None else ray.time, *ray.angles_deg) for ray in batch.rays]
    found = service.delays(batch.model, Rays.of(*np.reshape(rows, (-1, 5)).T))
    fit_ids = [None if fit_id == NO_FIT else fit_id for fit_id in found.fit_id.tolist()]
    rays = documents.ray_delays(found.prediction, fit_ids, batch.frequency)
    return answer(service, _asked(batch) | {"rays": rays})


def _asked(choice: schemas.RayChoice) -> documents.Document:
    source_model = RAY_MODELS[choice.model].source_model
    return {"model": choice.model, "source_model": source_model, "frequency_hz": choice.frequency}


@router.get("/coefficients/{model}", response_model=schemas.Coefficients)
def coefficients(
    service: TheService, request: Request, model: CoefficientModelName, at: At = None
) -> Response:
    """A model's coefficients, with all that is needed to evaluate them."""
    stored = service.fits.require(model, at)
    return conditional(request, answer(service, documents.coefficients(stored.id, stored.fit)))


@router.get("/biases", response_model=schemas.Biases)
def biases(service: TheService, request: Request, at: At = None) -> Response:
    """Differential code biases. Those of the satellites in each `datum` entry sum to zero."""
    stored = service.fits.require(BIAS_MODEL, at)
    return conditional(request, answer(service, documents.biases(stored.id, stored.fit)))
