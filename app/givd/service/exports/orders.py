"""Any product by name, as the bytes of a file: what `givd export` writes."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from functools import partial
from typing import NamedTuple

from givd.errors import InputError
from givd.gnss.signals import L5_HZ
from givd.models.catalogue import BIAS_MODEL, DEFAULT_MODEL, MODELS
from givd.service.app import Service
from givd.service.exports import documents
from givd.service.exports.broadcasts import transmit
from givd.service.exports.catalogue import BROADCASTS, FILES
from givd.service.exports.documents import GRID_FORMATS, Document, marked, to_json
from givd.service.exports.kinds import Span
from givd.service.exports.spans import MAX_EXPORTED_DAYS, limits_s
from givd.service.settings import check_model

COEFFICIENTS_MODEL = "ashf"


@dataclass(frozen=True)
class Order:
    """Each field is an option of `givd export`, and None where it was left out."""

    at_s: float | None = None
    start_s: float | None = None
    end_s: float | None = None
    model: str | None = None
    interval_s: int | None = None
    resolution_deg: float | None = None
    version: int | None = None
    frequency_hz: float | None = None
    message: str | None = None


class Export(NamedTuple):
    write: Callable[[Service, Order, str], bytes]  # is also given one of `forms`
    options: tuple[str, ...]  # the fields of an order that it reads, besides `at_s`
    forms: tuple[str, ...]  # the first is the default

    def check(self, name: str, order: Order, form: str) -> None:
        """An option that would have no effect is refused, lest it seem to have had one."""
        for field in fields(order):
            if getattr(order, field.name) is not None and field.name not in ("at_s", *self.options):
                raise InputError(f"{name} takes no --{field.name.partition('_')[0]}.")
        if form not in self.forms:
            raise InputError(f"{name} is written as {' or '.join(self.forms)}, not {form[:40]!r}.")


def _grid(service: Service, order: Order, form: str) -> bytes:
    model = check_model(order.model or DEFAULT_MODEL, [m for m in MODELS if MODELS[m].has_grid])
    stored = service.fits.require(model, order.at_s)
    at_s = service.clock() if order.at_s is None else order.at_s
    document = documents.grid(stored.id, stored.fit, at_s, order.frequency_hz or L5_HZ)
    return GRID_FORMATS[form].write(marked(service.settings, document))


def _coefficients(service: Service, order: Order, _: str) -> bytes:
    known = [name for name in MODELS if MODELS[name].has_coefficients]
    stored = service.fits.require(check_model(order.model or COEFFICIENTS_MODEL, known), order.at_s)
    return _json(service, documents.coefficients(stored.id, stored.fit))


def _biases(service: Service, order: Order, _: str) -> bytes:
    stored = service.fits.require(BIAS_MODEL, order.at_s)
    return _json(service, documents.biases(stored.id, stored.fit))


def _broadcast(name: str, service: Service, order: Order, form: str) -> bytes:
    sent = transmit(service, name, order.at_s, order.message)
    return sent.to_bytes() if form == "bytes" else _json(service, sent.document())


def _file(name: str, service: Service, order: Order, _: str) -> bytes:
    times_s = limits_s(order.at_s, order.start_s, order.end_s, service.clock(), MAX_EXPORTED_DAYS)
    span = Span(*times_s, order.interval_s, order.resolution_deg, order.model, order.version)
    return FILES[name].write(service, span)


def _json(service: Service, document: Document) -> bytes:
    return to_json(marked(service.settings, document))


_SPAN = ("start_s", "end_s", "interval_s", "resolution_deg", "model", "version")
EXPORTS = {
    "grid": Export(_grid, ("model", "frequency_hz"), tuple(GRID_FORMATS)),
    "coefficients": Export(_coefficients, ("model",), ("json",)),
    "biases": Export(_biases, (), ("json",)),
    **{n: Export(partial(_broadcast, n), ("message",), ("json", "bytes")) for n in BROADCASTS},
    **{name: Export(partial(_file, name), _SPAN, ("text",)) for name in FILES},
}
_FORM_BY_EXTENSION = {".bin": "bytes", ".rtcm": "bytes", ".rtcm3": "bytes"}


def prepare(
    name: str, order: Order, form: str | None = None, extension: str = ""
) -> Callable[[Service], bytes]:
    """Check an order before any database is opened. With no `form`, the extension may choose."""
    if name not in EXPORTS:
        raise InputError(f"no product is called {name[:40]!r}; choose from {', '.join(EXPORTS)}.")
    export = EXPORTS[name]
    implied = _FORM_BY_EXTENSION.get(extension.lower(), extension.lower().removeprefix("."))
    chosen = form or (implied if implied in export.forms else export.forms[0])
    export.check(name, order, chosen)
    return lambda service: export.write(service, order, chosen)
