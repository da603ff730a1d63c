"""A receiver's code biases from its own observations, given the satellites'.

Three methods separate the bias from the ionosphere: least scatter of vertical TEC and a five-state
Kalman filter (both after Bhardwaj et al., 2021), and comparison with a map.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Literal, NamedTuple, Protocol, Self, TypeAlias, get_args

import numpy as np

from givd.errors import InputError, TooFewDataError
from givd.gnss.arrays import Bools, Floats, Ints, Numbers, factorize
from givd.gnss.biases import Biases, ReceiverBias
from givd.gnss.geometry import Rays, Site, dipole_pole_deg, rotate_to_pole_deg
from givd.gnss.mapping import ModifiedSingleLayer
from givd.gnss.observations import Link, Observations
from givd.gnss.signals import tecu_per_ns
from givd.gnss.timescales import HOUR_S

EPOCH_S = 300.0
ELEVATION_MASK_DEG = 20.0
_DEFAULT_LEVEL_SIGMA_TECU = 1.0

UNKNOWN_SIGMA_NS = 100.0
AFTERNOON_PEAK_H = (12.0, 17.0)
# Errors of levelling and of the model last about an hour: that many samples count as one.
_SAMPLES_PER_ERROR = HOUR_S / EPOCH_S
_MODEL_ERROR_SHARE = 0.1  # of the slant TEC
_REWEIGHTINGS = 3
_FIRST_GUESS_TECU = 20.0
_MAP_LEVEL_SIGMA_TECU = 1.0  # vertical; analysis centres differ by about this much
# Vertical TEC in TECU, and its north and east gradients in TECU per degree.
_VTEC_SIGMAS = np.array([100.0, 3.0, 3.0])
_VTEC_WALK_PER_ROOT_HOUR = np.array([10.0, 0.5, 0.5])

Method: TypeAlias = Literal["fitted", "kalman", "map"]
METHODS: tuple[Method, ...] = get_args(Method)
MIN_SPAN_S = 2 * HOUR_S
MAX_SIGMA_NS = 20.0
_JACKKNIFE_BLOCKS = 6
_EQUATORIAL_ERROR_TECU, _EQUATORIAL_WIDTH_DEG = 8.0, 25.0
_SHELL = ModifiedSingleLayer()
_HIGHER_SHELL = replace(_SHELL, mapping_height_km=_SHELL.mapping_height_km + 100)


class Unknown(NamedTuple):
    """What shares one receiver bias: a system's code pair or, for GLONASS, one satellite's."""

    system: str
    signals: str
    satellite: str | None

    @classmethod
    def of(cls, link: Link) -> Self:
        """The receiver bias that a link's rows contain."""
        return cls(link.system, link.signals, link.satellite if link.system == "R" else None)


@dataclass(frozen=True)
class CalibrationSamples:
    """One station's rays, thinned and with the satellites' biases removed, in time order.

    stec = true − tecu_per_ns × the bias of `unknowns[unknown]`.
    """

    unknowns: tuple[Unknown, ...]
    rays: Rays
    unknown: Ints
    link: Ints
    arc: Ints
    stec_tecu: Floats
    tecu_per_ns: Floats
    level_sigma_tecu: Floats
    satellite_sigma_ns: Floats

    def require_span(self, station: str) -> None:
        """Raise `TooFewDataError` unless the samples cover long enough to calibrate from."""
        if (span_s := len(np.unique(self.epoch)) * EPOCH_S) < MIN_SPAN_S:
            raise TooFewDataError(
                f"{station}: calibration needs {MIN_SPAN_S / HOUR_S:g} h of raw slant TEC above "
                f"{ELEVATION_MASK_DEG:g}° from satellites of known bias, and has "
                f"{span_s / 60:g} min."
            )

    @classmethod
    def of(cls, rows: Observations, site: Site, biases: Biases) -> Self:
        """Each link's first raw row in each epoch, above the mask and of known satellite bias."""
        has_bias = rows.per_row([bool(biases.of_satellite(link)) for link in rows.links], bool)
        rows = rows[
            has_bias & np.isfinite(rows.raw_tecu) & (rows.elevation_deg >= ELEVATION_MASK_DEG)
        ].sorted()
        rows = rows[factorize(rows.time_s // EPOCH_S, rows.link)[1]]
        satellites = [bias for link in rows.links if (bias := biases.of_satellite(link))]
        unknowns = tuple(dict.fromkeys(map(Unknown.of, rows.links)))
        scale = rows.per_row([tecu_per_ns(link.system, link.signals) for link in rows.links])
        return cls(
            unknowns,
            rows.rays({link.station: site for link in rows.links}),
            rows.per_row([unknowns.index(Unknown.of(link)) for link in rows.links], np.int64),
            rows.link,
            factorize(rows.link, rows.arc)[0],
            rows.raw_tecu + scale * rows.per_row([bias.dcb_ns for bias in satellites]),
            scale,
            np.where(rows.sigma_tecu > 0, rows.sigma_tecu, _DEFAULT_LEVEL_SIGMA_TECU),
            rows.per_row([bias.sigma_ns for bias in satellites]),
        )

    def __len__(self) -> int:
        return len(self.stec_tecu)

    def __getitem__(self, rows: Bools) -> Self:
        columns = {name: column for name, column in vars(self).items() if name != "unknowns"}
        return replace(self, **{name: column[rows] for name, column in columns.items()})

    @property
    def epoch(self) -> Ints:
        """Each sample's epoch, numbered from 0 with no gaps."""
        return factorize(self.rays.time_s // EPOCH_S)[0]

    def total(self, values: Floats) -> Floats:
        """The sum over the samples of each unknown."""
        return np.bincount(self.unknown, values, len(self.unknowns)).astype(float)


class VtecMap(Protocol):
    @property
    def height_km(self) -> float:
        """The height of the map's shell."""

    def vtec_tecu(self, time_s: Numbers, latitude_deg: Numbers, longitude_deg: Numbers) -> Floats:
        """Vertical TEC at pierce points; NaN outside the map."""


class BiasEstimate(NamedTuple):
    """For each unknown; the sigma is what the method's own noise model gives."""

    dcb_ns: Floats
    sigma_ns: Floats


def fit_scatter(samples: CalibrationSamples, shell: ModifiedSingleLayer) -> BiasEstimate:
    """The biases that make vertical TEC agree best between the satellites of each epoch."""
    factor, epoch = shell.slant_factor(samples.rays.elevation_deg), samples.epoch
    vertical, slope = samples.stec_tecu / factor, samples.tecu_per_ns / factor
    count, epochs = len(samples.unknowns), epoch[-1] + 1
    variance = _variance_tecu2(samples, factor * _FIRST_GUESS_TECU)
    for _ in range(_REWEIGHTINGS):
        weight = factor**2 / variance
        epoch_weight = np.bincount(epoch, weight)
        # Each epoch's own vertical TEC is eliminated from the normal equations.
        shared = np.bincount(epoch * count + samples.unknown, weight * slope, epochs * count)
        shared = shared.reshape(epochs, count)
        normal = np.diag(samples.total(weight * slope**2) + UNKNOWN_SIGMA_NS**-2)
        covariance = np.linalg.inv(normal - (shared.T / epoch_weight) @ shared)
        mean = np.bincount(epoch, weight * vertical) / epoch_weight
        dcb_ns = covariance @ samples.total(weight * slope * (mean[epoch] - vertical))
        variance = _variance_tecu2(samples, factor * _overhead_tecu(samples, factor, dcb_ns))
    return BiasEstimate(dcb_ns, np.sqrt(np.diag(covariance)))


def filter_five_states(samples: CalibrationSamples, shell: ModifiedSingleLayer) -> BiasEstimate:
    """A Kalman filter, started from the fitted bias.

    A ray sees five states: vertical TEC overhead, its north and east gradients, the receiver's
    bias, and the error in its satellite's bias.
    """
    start_ns = fit_scatter(samples, shell).dcb_ns
    factor, count = shell.slant_factor(samples.rays.elevation_deg), len(start_ns)
    variance = _variance_tecu2(samples, factor * _overhead_tecu(samples, factor, start_ns))
    _, first, link = np.unique(samples.link, return_index=True, return_inverse=True)
    state = np.concatenate([np.zeros(3), start_ns, np.zeros(len(first))])
    sigmas = [_VTEC_SIGMAS, np.full(count, UNKNOWN_SIGMA_NS), samples.satellite_sigma_ns[first]]
    covariance = np.diag(np.concatenate(sigmas) ** 2)
    vtec_design = factor[:, None] * _plane(samples, shell)
    previous_s = samples.rays.time_s[0]
    for rows in np.split(np.arange(len(samples)), np.flatnonzero(np.diff(samples.epoch)) + 1):
        now_s = samples.rays.time_s[rows[0]]
        covariance[:3, :3] += np.diag(_VTEC_WALK_PER_ROOT_HOUR**2 * (now_s - previous_s) / HOUR_S)
        previous_s = now_s
        design = np.zeros((len(rows), len(state)))
        design[:, :3] = vtec_design[rows]
        for column in (3 + samples.unknown[rows], 3 + count + link[rows]):
            design[np.arange(len(rows)), column] = -samples.tecu_per_ns[rows]
        cross = design @ covariance
        gain = np.linalg.solve(cross @ design.T + np.diag(variance[rows]), cross).T
        state += gain @ (samples.stec_tecu[rows] - design @ state)
        covariance -= gain @ cross
        covariance = (covariance + covariance.T) / 2
    return BiasEstimate(state[3 : 3 + count], np.sqrt(np.diag(covariance)[3 : 3 + count]))


def compare_with_map(
    samples: CalibrationSamples, shell: ModifiedSingleLayer, vtec_map: VtecMap
) -> BiasEstimate:
    """The mean of the map's slant TEC less the measured one, outside the afternoon peak."""
    rays = samples.rays
    factor = shell.slant_factor(rays.elevation_deg)
    mapped_tecu = factor * vtec_map.vtec_tecu(
        rays.time_s, *rays.pierce_points_deg(vtec_map.height_km)
    )
    local_h = (rays.time_s / HOUR_S + rays.longitude_deg / 15) % 24
    is_peak = (local_h >= AFTERNOON_PEAK_H[0]) & (local_h < AFTERNOON_PEAK_H[1])
    is_used = np.isfinite(mapped_tecu) & ~is_peak
    mapped_tecu = np.nan_to_num(mapped_tecu)
    weight = is_used * samples.tecu_per_ns**2 / _variance_tecu2(samples, mapped_tecu)
    total = samples.total(weight) + UNKNOWN_SIGMA_NS**-2
    dcb_ns, level_ns = (
        samples.total(weight * tecu / samples.tecu_per_ns) / total
        for tecu in (mapped_tecu - samples.stec_tecu, factor * _MAP_LEVEL_SIGMA_TECU)
    )
    return BiasEstimate(dcb_ns, np.sqrt(1 / total + level_ns**2))


def _variance_tecu2(samples: CalibrationSamples, slant_tecu: Floats) -> Floats:
    """A model's error grows with the TEC, so night-time samples get the most weight."""
    own = samples.level_sigma_tecu**2 + (_MODEL_ERROR_SHARE * slant_tecu) ** 2
    return _SAMPLES_PER_ERROR * own


def _overhead_tecu(samples: CalibrationSamples, factor: Floats, dcb_ns: Floats) -> Floats:
    """The mean vertical TEC of each sample's epoch."""
    vertical = (samples.stec_tecu + samples.tecu_per_ns * dcb_ns[samples.unknown]) / factor
    epoch = samples.epoch
    return (np.bincount(epoch, vertical) / np.bincount(epoch))[epoch]


def _plane(samples: CalibrationSamples, shell: ModifiedSingleLayer) -> Floats:
    """Columns of 1, and of the pierce point's degrees north and east of the station."""
    rays = samples.rays
    from_origin = Rays.of(rays.time_s, 0.0, 0.0, rays.azimuth_deg, rays.elevation_deg)
    return np.column_stack([np.ones(len(rays)), *from_origin.pierce_points_deg(shell.height_km)])


_Solver: TypeAlias = Callable[[CalibrationSamples, ModifiedSingleLayer], BiasEstimate]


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
    samples = CalibrationSamples.of(rows, site, satellite_biases)
    samples.require_span(station)
    estimate = solve(samples, _SHELL)
    sigma_ns = _total_sigma_ns(samples, solve, estimate)
    if method != "map":
        sigma_ns = np.hypot(sigma_ns, _equatorial_error_ns(samples, site))
    receivers = {
        own: ReceiverBias(station, own.system, own.signals, value, sigma, satellite=own.satellite)
        for own, value, sigma in zip(samples.unknowns, estimate.dcb_ns.tolist(), sigma_ns.tolist())
        if sigma <= MAX_SIGMA_NS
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


def _total_sigma_ns(samples: CalibrationSamples, solve: _Solver, estimate: BiasEstimate) -> Floats:
    """Noise as modelled or as seen, whichever is larger, and the errors that do not average out."""
    noise_ns = np.maximum(estimate.sigma_ns, _jackknife_ns(samples, solve, estimate))
    mapping_ns = solve(samples, _HIGHER_SHELL).dcb_ns - estimate.dcb_ns
    satellites_ns = _shared_error_ns(samples, samples.link, samples.satellite_sigma_ns)
    arcs_ns = _shared_error_ns(samples, samples.arc, samples.level_sigma_tecu / samples.tecu_per_ns)
    return np.sqrt(noise_ns**2 + mapping_ns**2 + satellites_ns**2 + arcs_ns**2)


def _jackknife_ns(samples: CalibrationSamples, solve: _Solver, estimate: BiasEstimate) -> Floats:
    """From how far each bias moves when a part of the day is left out."""
    epoch = samples.epoch
    block = epoch * _JACKKNIFE_BLOCKS // (epoch[-1] + 1)
    squares = np.zeros(len(samples.unknowns))
    for left_out in range(_JACKKNIFE_BLOCKS):
        part = solve(samples[block != left_out], _SHELL)
        squares += (part.sigma_ns <= MAX_SIGMA_NS) * (part.dcb_ns - estimate.dcb_ns) ** 2
    return np.sqrt(squares * (1 - 1 / _JACKKNIFE_BLOCKS))


def _shared_error_ns(samples: CalibrationSamples, group: Ints, sigma_ns: Floats) -> Floats:
    """The sigma of each unknown's mean, if the samples of a group share one error."""
    variance = samples.total(sigma_ns * np.bincount(group, sigma_ns)[group])
    return np.sqrt(variance) / np.bincount(samples.unknown)


def _equatorial_error_ns(samples: CalibrationSamples, site: Site) -> Floats:
    """Near the magnetic equator TEC is curved all day, which from one site looks like a bias."""
    pole_deg = dipole_pole_deg(float(samples.rays.time_s[0]))
    latitude_deg = 90 - rotate_to_pole_deg(site.latitude_deg, site.longitude_deg, *pole_deg)[0]
    error_tecu = _EQUATORIAL_ERROR_TECU * np.exp(-((latitude_deg / _EQUATORIAL_WIDTH_DEG) ** 2))
    return error_tecu / np.array([tecu_per_ns(own.system, own.signals) for own in samples.unknowns])
