"""Every broadcast and every file product, by the name that routes and `givd export` give it."""

from typing import NamedTuple

from givd.errors import InputError
from givd.service.app import Service
from givd.service.exports import ashf, bias_sinex, ionex, navic, netcdf, rinex_nav, sbas, ssr
from givd.service.exports.kinds import Broadcast, FileProduct, Span


class Part(NamedTuple):
    """The messages of a broadcast that come from one fit."""

    source: Broadcast
    messages: tuple[str, ...]
    by_default: bool = True  # or else only when asked for by message
    layers: int | None = None  # where there is a choice; the first listed is the default


class File(NamedTuple):
    product: FileProduct
    options: tuple[str, ...] = ()  # the fields of a span that it reads, besides times and model
    form: str = "text"


BROADCASTS: dict[str, tuple[Part, ...]] = {
    "navic": (Part(navic.GRID, messages=("5",)), Part(navic.COEFFICIENTS, messages=("11",))),
    "sbas": (Part(sbas.SBAS, messages=("18", "26")),),
    "ssr": (
        Part(ssr.IGS_SSR, messages=("4076.201",), layers=2),
        Part(ssr.RTCM_1264, messages=("1264",), by_default=False, layers=2),
        Part(ssr.IGS_SSR_ONE_LAYER, messages=("4076.201",), layers=1),
        Part(ssr.RTCM_1264_ONE_LAYER, messages=("1264",), by_default=False, layers=1),
    ),
    "ashf": (Part(ashf.ASHF, messages=("ashf",)),),
}
FILES = {
    "ionex": File(ionex.IONEX, ("interval_s", "resolution_deg")),
    "netcdf": File(netcdf.NETCDF, ("interval_s", "resolution_deg"), "netcdf"),
    "bias-sinex": File(bias_sinex.BIAS_SINEX),
    "rinex-nav": File(rinex_nav.RINEX_NAV, ("version",)),
    "sbas-ems": File(sbas.SBAS_EMS, ("interval_s",)),
    "sbas-sbs": File(sbas.SBAS_SBS, ("interval_s",)),
}


def write_file(service: Service, name: str, span: Span) -> bytes:
    product, options, _ = FILES[name]
    for option in ("interval_s", "resolution_deg", "version"):
        if getattr(span, option) is not None and option not in options:
            raise InputError(f"{name} takes no {option}.")
    return product.write(service, span)
