"""Any product by name, as the bytes of a file: what `givd export` writes."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import NamedTuple

from givd.errors import InputError
from givd.gnss.signals import L5_HZ
from givd.gnss.timescales import format_time
from givd.models.catalogue import BIAS_MODEL, BIAS_MODELS, DEFAULT_MODEL, MODELS
from givd.service.app import Service
from givd.service.errors import NoValidFit
from givd.service.exports import documents
from givd.service.exports.broadcasts import transmit
from givd.service.exports.catalogue import BROADCASTS, FILES, write_file
from givd.service.exports.documents import GRID_FORMATS, Document, marked, to_json
from givd.service.exports.kinds import MAX_EXPORTED_DAYS, Span, limits_s
from givd.service.exports.rinex_nav import klobuchar_from_ionex
from givd.service.settings import COEFFICIENT_MODELS, GRID_MODELS, Settings, check_model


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
    from_ionex: Path | None = None
    layers: int | None = None

    def allow(self, product: str, options: tuple[str, ...]) -> None:
        """Refuse any other option, so that none is silently ignored."""
        for name, value in vars(self).items():
            if value is not None and name not in options:
                option = re.sub("_(s|deg|hz)$", "", name).replace("_", "-")
                raise InputError(f"{product} takes no --{option}.")


class Export(NamedTuple):
    write: Callable[[Service, Order, str], bytes]  # is also given one of `forms`
    options: tuple[str, ...]  # the fields of an order that it reads
    forms: tuple[str, ...] = ("text",)  # the first is the default


def _grid(service: Service, order: Order, form: str) -> bytes:
    model = check_model(order.model or DEFAULT_MODEL, GRID_MODELS)
    stored = service.fits.require(model, order.at_s)
    at_s = service.clock() if order.at_s is None else order.at_s
    document = documents.grid(stored.id, stored.fit, at_s, order.frequency_hz or L5_HZ)
    return GRID_FORMATS[form].write(marked(service.settings, document))


def _coefficients(service: Service, order: Order, _: str) -> bytes:
    model = check_model(order.model or "ashf", COEFFICIENT_MODELS)
    stored = service.fits.require(model, order.at_s)
    return _json(service, documents.coefficients(stored.id, stored.fit))


def _biases(service: Service, order: Order, _: str) -> bytes:
    stored = service.fits.require(check_model(order.model or BIAS_MODEL, BIAS_MODELS), order.at_s)
    return _json(service, documents.biases(stored.id, stored.fit))


def _broadcast(name: str, service: Service, order: Order, form: str) -> bytes:
    sent = transmit(service, name, order.at_s, order.message, order.layers)
    return sent.to_bytes() if form == "bytes" else _json(service, sent.document())


def _file(name: str, service: Service, order: Order, _: str) -> bytes:
    times_s = limits_s(order.at_s, order.start_s, order.end_s, service.clock(), MAX_EXPORTED_DAYS)
    span = Span(*times_s, order.interval_s, order.resolution_deg, order.model, order.version)
    return write_file(service, name, replace(span, is_local=True))


def _json(service: Service, document: Document) -> bytes:
    return to_json(marked(service.settings, document))


_SPAN = ("at_s", "start_s", "end_s", "model")
_FRAMES = ("at_s", "message", "layers")
EXPORTS = {
    "grid": Export(_grid, ("at_s", "model", "frequency_hz"), tuple(GRID_FORMATS)),
    "coefficients": Export(_coefficients, ("at_s", "model"), ("json",)),
    "biases": Export(_biases, ("at_s", "model"), ("json",)),
    **{name: Export(partial(_broadcast, name), _FRAMES, ("json", "bytes")) for name in BROADCASTS},
    **{
        name: Export(partial(_file, name), _SPAN + file.options, (file.form,))
        for name, file in FILES.items()
    },
}
_FORM_BY_EXTENSION = {".bin": "bytes", ".rtcm": "bytes", ".rtcm3": "bytes"}
# Extensions that promise a format, and the product that has it, if one has.
_PROMISES = {
    r"\d\di|inx|ionex": "ionex",
    r"nc4?|netcdf": "netcdf",
    r"bia|bsx": "bias-sinex",
    r"\d\d[np]|rnx|nav": "rinex-nav",
    r"ems": "sbas-ems",
    r"sbs": "sbas-sbs",
    r"(geo)?json|[ct]sv|bin|rtcm3?|cdf|h5|hdf5?|grib2?|mat|np[yz]|parquet|pkl|xlsx?|ods"
    r"|xml|ya?ml|html?|km[lz]|shp|gpkg|(geo)?tiff?|png|jpe?g|svg|pdf|sp3|dcb|\d\d[od]|crx": None,
}


def _form_of(name: str, extension: str) -> str:
    """The form that a file's extension asks for. One that promises another format is refused."""
    forms, ending = EXPORTS[name].forms, extension.lower().removeprefix(".")
    if (implied := _FORM_BY_EXTENSION.get(extension.lower(), ending)) in forms:
        return implied
    for pattern, product in _PROMISES.items():
        if product != name and re.fullmatch(pattern, ending):
            other = f"export {product}" if product else "choose another name"
            raise InputError(
                f"{name} is written as {' or '.join(forms)}, not as a {extension} file; "
                f"{other}, or insist with --format {forms[0]}."
            )
    return forms[0]


def export(
    settings: Settings, name: str, order: Order, form: str | None = None, extension: str = ""
) -> bytes:
    """With no `form`, the extension of the file to be written may choose one."""
    if name not in EXPORTS:
        raise InputError(f"no product is called {name[:40]!r}; choose from {', '.join(EXPORTS)}.")
    write, options, forms = EXPORTS[name]
    form = form.strip().lower() if form else _form_of(name, extension)
    order = replace(order, model=order.model and order.model.strip().lower())
    if form not in forms:
        raise InputError(f"{name} is written as {' or '.join(forms)}, not {form[:40]!r}.")
    if name == "rinex-nav" and order.from_ionex:
        order.allow("rinex-nav --from-ionex", ("from_ionex", "version"))
        return klobuchar_from_ionex(order.from_ionex, settings, order.version)
    order.allow(name, options)
    with Service.open(settings) as service:
        try:
            return write(service, order, form)
        except NoValidFit as error:
            raise InputError(f"{error} {_advice(service, error.model)}") from None


def _advice(service: Service, model: str) -> str:
    if newest := service.fits.list(model if model in MODELS else None, limit=1):
        issued = format_time(newest[0].issued_at_s)
        return f"The newest was issued at {issued}; choose the time with --at or --start."
    return "The database holds none: `givd replay` or `givd serve` makes them."
