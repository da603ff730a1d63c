"""Klobuchar coefficients as RINEX navigation files: the server's own, or fitted to an IONEX map."""

import time
from pathlib import Path

import numpy as np

from givd.formats.products.ionex import read_ionex
from givd.formats.rinex.klobuchar import format_rinex_nav
from givd.gnss.geometry import Rays
from givd.gnss.klobuchar import KlobucharSet
from givd.gnss.timescales import to_datetime
from givd.models.klobuchar.estimator import fit_klobuchar_to_map
from givd.models.klobuchar.model import KlobucharModel
from givd.service.app import Service
from givd.service.errors import NoValidFit
from givd.service.exports.kinds import FileProduct, Span
from givd.service.settings import Settings, check_model

DEFAULT_VERSION = 3
_MAP_SAMPLES = 25
_MODEL = "klobuchar"


def _write(service: Service, span: Span) -> bytes:
    check_model(span.model or _MODEL, [_MODEL])
    if not (sets := _sets_in_force(service, span)):
        raise NoValidFit(_MODEL, span.start_s)
    comment = "Fitted to simulated data" if service.settings.simulated else ""
    version = DEFAULT_VERSION if span.version is None else span.version
    return format_rinex_nav(sets, version, service.settings.navic_prn, service.clock(), comment)


def _sets_in_force(service: Service, span: Span) -> list[KlobucharSet]:
    """Those in force from the start until just before the end, each dated by its first use."""
    sets: list[KlobucharSet] = []
    at_s = max(span.start_s, span.end_s - 0.001)
    while at_s >= span.start_s and (stored := service.fits.newest(_MODEL, at_s)):
        fit = stored.fit
        assert isinstance(fit.model, KlobucharModel)
        if fit.valid_until_s > span.start_s:
            first_s = max(fit.issued_at_s, span.start_s)
            sets.append(fit.model.as_set(first_s))
        at_s = fit.issued_at_s - 0.001
    return sets[::-1]


def _file_name(span: Span) -> str:
    return f"GIVD00XXX_U_{to_datetime(span.start_s):%Y%j%H%M}_00U_IN.rnx"


def klobuchar_from_ionex(path: Path, settings: Settings, version: int | None = None) -> bytes:
    """A RINEX file with the one set that best fits the maps, over the region and all their span."""
    maps = read_ionex(path)
    times_s = np.unique(np.linspace(maps.time_s[0], maps.time_s[-1], _MAP_SAMPLES))
    latitude_deg, longitude_deg = settings.region.points_deg()
    points = Rays.of(
        np.repeat(times_s, len(latitude_deg)),
        np.tile(latitude_deg, len(times_s)),
        np.tile(longitude_deg, len(times_s)),
    )
    vtec_tecu = maps.vtec_tecu(points.time_s, points.latitude_deg, points.longitude_deg)
    fitted = fit_klobuchar_to_map(points, vtec_tecu)
    return format_rinex_nav(
        [KlobucharSet("I", float(times_s[0]), fitted.alpha, fitted.beta)],
        DEFAULT_VERSION if version is None else version,
        settings.navic_prn,
        time.time(),
        "Fitted to an IONEX map",
    )


RINEX_NAV = FileProduct(_write, _file_name)
