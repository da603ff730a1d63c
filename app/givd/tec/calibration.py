"""A receiver's code biases from its own observations, given the satellites'."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal, TypeAlias, get_args

import numpy as np

from givd.errors import InputError, TooFewDataError
from givd.gnss.arrays import Floats, Ints
from givd.gnss.biases import Biases, ReceiverBias
from givd.gnss.geomagnetic import dipole_pole_deg
from givd.gnss.geometry import Site, rotate_to_pole_deg
from givd.gnss.mapping import ModifiedSingleLayer
from givd.gnss.observations import Observations
from givd.gnss.signals import tecu_per_ns
from givd.gnss.timescales import HOUR_S
from givd.tec.calibration_methods import (
    Estimate,
    VtecMap,
    compare_with_map,
    filter_five_states,
    fit_scatter,
)
from givd.tec.calibration_samples import ELEVATION_MASK_DEG, EPOCH_S, Samples, Unknown

Method: TypeAlias = Literal["fitted", "kalman", "map"]
METHODS: tuple[Method, ...] = get_args(Method)
SHORTEST_SPAN_S = 2 * HOUR_S
LARGEST_SIGMA_NS = 20.0
_JACKKNIFE_BLOCKS = 6
_EQUATORIAL_ERROR_TECU, _EQUATORIAL_WIDTH_DEG = 8.0, 25.0
_SHELL = ModifiedSingleLayer()
_HIGHER_SHELL = replace(_SHELL, mapping_height_km=_SHELL.mapping_height_km + 100)

_Solver: TypeAlias = Callable[[Samples, ModifiedSingleLayer], Estimate]


def calibrate(
    rows: Observations,
    site: Site,
    satellite_biases: Biases,
    method: Method,
    vtec_map: VtecMap | None = None,
) -> Biases:
    """One station's biases, with the satellite biases whose datum they share.

    Receiver values in `satellite_biases` are ignored. A bias that the rows do not determine is
    left out.
    """
    solve, station = _solver(method, vtec_map), _only_station(rows)
    samples = Samples.of(rows, site, satellite_biases)
    if (span_s := len(np.unique(samples.epoch)) * EPOCH_S) < SHORTEST_SPAN_S:
        raise TooFewDataError(
            f"{station}: calibration needs {SHORTEST_SPAN_S / HOUR_S:g} h of raw slant TEC above "
            f"{ELEVATION_MASK_DEG:g}° from satellites of known bias, and has {span_s / 60:g} min."
        )
    estimate = solve(samples, _SHELL)
    sigma_ns = _whole_sigma_ns(samples, solve, estimate)
    if method != "map":
        sigma_ns = np.hypot(sigma_ns, _equatorial_error_ns(samples, site))
    receivers = {
        own: ReceiverBias(station, own.system, own.signals, value, sigma, satellite=own.satellite)
        for own, value, sigma in zip(samples.unknowns, estimate.dcb_ns.tolist(), sigma_ns.tolist())
        if sigma <= LARGEST_SIGMA_NS
    }
    if not receivers:
        needs = "more hours, or satellites that move across the sky"
        if method == "map":
            needs = "a map of the same place and day, and hours outside the afternoon"
        raise TooFewDataError(f"{station}: the {method} method finds no bias. It needs {needs}.")
    links = [link for link in rows.compact().links if Unknown.of(link) in receivers]
    satellites = tuple(filter(None, map(satellite_biases.of_satellite, links)))
    return Biases(satellites, tuple(receivers.values()))


def _solver(method: Method, vtec_map: VtecMap | None) -> _Solver:
    if method not in METHODS:
        raise InputError(f"method {method[:40]!r} is not one of {', '.join(METHODS)}.")
    if method != "map":
        return fit_scatter if method == "fitted" else filter_five_states
    if vtec_map is None:
        raise InputError("the map method needs a map of the same day. Give it with --map.")
    return partial(compare_with_map, vtec_map=vtec_map)


def _only_station(rows: Observations) -> str:
    if len(stations := rows.station_names()) != 1:
        raise InputError(f"calibration takes the rows of one station, not {len(stations)}.")
    return stations[0]


def _whole_sigma_ns(samples: Samples, solve: _Solver, estimate: Estimate) -> Floats:
    """Noise as modelled or as seen, whichever is larger, and the errors that do not average out."""
    noise_ns = np.maximum(estimate.sigma_ns, _jackknife_ns(samples, solve, estimate))
    mapping_ns = solve(samples, _HIGHER_SHELL).dcb_ns - estimate.dcb_ns
    satellites_ns = _shared_error_ns(samples, samples.link, samples.satellite_sigma_ns)
    arcs_ns = _shared_error_ns(samples, samples.arc, samples.level_sigma_tecu / samples.tecu_per_ns)
    return np.sqrt(noise_ns**2 + mapping_ns**2 + satellites_ns**2 + arcs_ns**2)


def _jackknife_ns(samples: Samples, solve: _Solver, estimate: Estimate) -> Floats:
    """From how far each bias moves when a part of the day is left out."""
    epoch = samples.epoch
    block = epoch * _JACKKNIFE_BLOCKS // (epoch[-1] + 1)
    squares = np.zeros(len(samples.unknowns))
    for left_out in range(_JACKKNIFE_BLOCKS):
        part = solve(samples[block != left_out], _SHELL)
        squares += (part.sigma_ns <= LARGEST_SIGMA_NS) * (part.dcb_ns - estimate.dcb_ns) ** 2
    return np.sqrt(squares * (1 - 1 / _JACKKNIFE_BLOCKS))


def _shared_error_ns(samples: Samples, group: Ints, sigma_ns: Floats) -> Floats:
    """The sigma of each unknown's mean, if the samples of a group share one error."""
    variance = samples.total(sigma_ns * np.bincount(group, sigma_ns)[group])
    return np.sqrt(variance) / np.bincount(samples.unknown)


def _equatorial_error_ns(samples: Samples, site: Site) -> Floats:
    """Near the magnetic equator TEC is curved all day, which from one site looks like a bias."""
    pole_deg = dipole_pole_deg(float(samples.rays.time_s[0]))
    latitude_deg = 90 - rotate_to_pole_deg(site.latitude_deg, site.longitude_deg, *pole_deg)[0]
    error_tecu = _EQUATORIAL_ERROR_TECU * np.exp(-((latitude_deg / _EQUATORIAL_WIDTH_DEG) ** 2))
    return error_tecu / np.array([tecu_per_ns(own.system, own.signals) for own in samples.unknowns])
