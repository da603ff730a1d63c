"""What users fetch: the grid, coefficients, biases and the delays on their own rays."""

import gzip
from collections.abc import Callable
from functools import partial
from itertools import chain
from typing import Annotated

import numpy as np
from fastapi import APIRouter, Query, Request, Response
from starlette.concurrency import run_in_threadpool

from givd.api.cache.conditional import accepts_gzip
from givd.api.context import TheProducts, TheService, answer
from givd.api.limits.parsing import ThreadedBodyRoute
from givd.api.schemas import corrections as schemas
from givd.api.schemas.parameters import At, BiasModelName, CoefficientModelName, preferred
from givd.gnss.geometry import Rays
from givd.gnss.timescales import DAY_S, format_time
from givd.models.catalogue import BIAS_MODEL, RAY_MODELS
from givd.models.fit import Fit
from givd.models.prediction import Status
from givd.service.app import Service
from givd.service.exports import documents
from givd.service.fits import BEST_MODEL, NO_FIT, StoredFit, ray_delay, source_models

router = APIRouter(prefix="/v1", tags=["Corrections"], route_class=ThreadedBodyRoute)

_USUAL_BIASES = BiasModelName(BIAS_MODEL)
_MEDIA_TYPES = {name: form.media_type for name, form in documents.GRID_FORMATS.items()}


@router.get(
    "/grid",
    response_model=schemas.Grid,
    summary="Grid of vertical delays",
    responses={200: {"content": {media_type: {} for media_type in _MEDIA_TYPES.values()}}},
)
async def grid(
    products: TheProducts, query: Annotated[schemas.GridQuery, Query()], request: Request
) -> Response:
    """Vertical delays and their bounds every 5°, as chosen by `format` or else by `Accept`."""
    name = query.format or preferred(request.headers.get("accept", ""), _MEDIA_TYPES)
    media_type, write = documents.GRID_FORMATS[name]

    def make(service: Service) -> Response:
        stored = service.fits.require(query.model, query.at)
        at_s = service.clock() if query.at is None else query.at
        document = documents.grid(stored.id, stored.fit, at_s, query.frequency)
        content = write(documents.marked(service.settings, document))
        return Response(content, 200, {"Vary": "Accept"}, media_type)

    return await products.serve(request.scope, source_models(query.model), query.at, make)


@router.get("/delay", response_model=schemas.Delay)
async def delay(
    service: TheService, products: TheProducts, ray: Annotated[schemas.RayQuery, Query()]
) -> Response:
    """The slant delay on one line of sight."""
    models = source_models(ray.model)

    def make(service: Service) -> Response:
        at_s = service.clock() if ray.at is None else ray.at
        if ray.model == BEST_MODEL:
            return answer(service, _best_delay(service, ray, at_s))
        return delay_answer(service, ray, service.fits.require(models[0], ray.at), at_s)

    if ray.at is None:
        return await products.from_memory(models, make)
    return await run_in_threadpool(make, service)


def delay_answer(
    service: Service, ray: schemas.RayQuery, stored: StoredFit, at_s: float
) -> Response:
    return answer(service, _delay(ray, stored, at_s))


def _best_delay(service: Service, ray: schemas.RayQuery, at_s: float) -> documents.Document:
    """The answer of the first model that monitors the ray, or else of the first with a fit."""

    def ask(stored: StoredFit) -> documents.Document:
        return _delay(ray.model_copy(update={"model": stored.fit.name}), stored, at_s)

    first = ask(service.fits.require(BEST_MODEL, ray.at))
    models = source_models(BEST_MODEL)
    others = (service.fits.in_force(m, ray.at) for m in models[models.index(first["model"]) + 1 :])
    answers = chain([first], map(ask, filter(None, others)))
    return next((each for each in answers if each["status"] != Status.NOT_MONITORED.label), first)


def _delay(ray: schemas.RayQuery, stored: StoredFit, at_s: float) -> documents.Document:
    result = ray_delay(ray.model, stored, at_s, ray.angles_deg, ray.frequency)
    asked = _describe_choice(ray) | {"time": format_time(at_s)}
    return documents.provenance(stored.id, stored.fit) | asked | result


@router.post("/delays", response_model=schemas.Delays)
async def delays(service: TheService, products: TheProducts, batch: schemas.RayBatch) -> Response:
    """Up to 10,000 rays, answered in order, each from the fit valid at its own time."""

    def make(service: Service) -> Response:
        now_s = service.clock()
        rows = [(now_s if ray.time is None else ray.time, *ray.angles_deg) for ray in batch.rays]
        found = service.delays(batch.model, Rays.of(*np.reshape(rows, (-1, 5)).T))
        fit_ids = [None if fit_id == NO_FIT else fit_id for fit_id in found.fit_id.tolist()]
        rays = documents.ray_delays(found.prediction, fit_ids, batch.frequency, found.data_age_s)
        if found.model is not None:
            rays = [ray | {"model": name} for ray, name in zip(rays, found.model.tolist())]
        return answer(service, _describe_choice(batch) | {"rays": rays})

    if all(ray.time is None for ray in batch.rays):
        service = await products.present(source_models(batch.model))
    return await run_in_threadpool(make, service)


def _describe_choice(choice: schemas.RayChoice) -> documents.Document:
    is_best = choice.model == BEST_MODEL
    source_model = BEST_MODEL if is_best else RAY_MODELS[choice.model].source_model
    return {"model": choice.model, "source_model": source_model, "frequency_hz": choice.frequency}


@router.get("/coefficients/{model}", response_model=schemas.Coefficients)
async def coefficients(
    products: TheProducts, request: Request, model: CoefficientModelName, at: At = None
) -> Response:
    """A model's coefficients, with all that is needed to evaluate them.

    The nowcast's are gzipped for a client that accepts it.
    """
    make = partial(_describe, documents.coefficients, model, at)
    if model != "nowcast":
        return await products.serve(request.scope, [model], at, make, DAY_S)

    def make_packed(service: Service) -> Response:
        content, headers = make(service).body, {"Vary": "Accept-Encoding"}
        if accepts_gzip(request.scope):
            content, headers["Content-Encoding"] = gzip.compress(content, 6, mtime=0), "gzip"
        return Response(content, 200, headers, "application/json")

    return await products.serve(request.scope, [model], at, make_packed, DAY_S, is_slow=True)


@router.get("/biases", response_model=schemas.Biases)
async def biases(
    products: TheProducts, request: Request, at: At = None, model: BiasModelName = _USUAL_BIASES
) -> Response:
    """Differential code biases. Those of the satellites in each `datum` entry sum to zero.

    The `layered` ones are those that the fits remove.
    """
    make = partial(_describe, documents.biases, model, at)
    return await products.serve(request.scope, [model], at, make, DAY_S)


def _describe(
    write: Callable[[int, Fit], documents.Document],
    model: str,
    at_s: float | None,
    service: Service,
) -> Response:
    stored = service.fits.require(model, at_s)
    return answer(service, write(stored.id, stored.fit))
