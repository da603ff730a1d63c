"""Three ways to tell a receiver's code bias from the ionosphere above it."""

from typing import NamedTuple, Protocol

import numpy as np

from givd.gnss.arrays import Floats, Numbers
from givd.gnss.geometry import Rays
from givd.gnss.mapping import ModifiedSingleLayer
from givd.gnss.timescales import HOUR_S
from givd.tec.calibration_samples import EPOCH_S, Samples

UNKNOWN_SIGMA_NS = 100.0
AFTERNOON_PEAK_H = (12.0, 17.0)
# Errors of levelling and of the model last about an hour: that many samples count as one.
_SAMPLES_PER_ERROR = HOUR_S / EPOCH_S
_MODEL_ERROR_SHARE = 0.1  # of the slant TEC
_REWEIGHTINGS = 3
_FIRST_GUESS_TECU = 20.0
_MAP_LEVEL_SIGMA_TECU = 1.0  # vertical; analysis centres differ by about this much
# Vertical TEC in TECU, and its north and east gradients in TECU per degree.
_SKY_SIGMAS = np.array([100.0, 3.0, 3.0])
_SKY_WALK_PER_ROOT_HOUR = np.array([10.0, 0.5, 0.5])


class VtecMap(Protocol):
    @property
    def height_km(self) -> float: ...

    def vtec_tecu(self, time_s: Numbers, latitude_deg: Numbers, longitude_deg: Numbers) -> Floats:
        """NaN outside the map."""


class Estimate(NamedTuple):
    """For each unknown; the sigma is what the method's own noise model gives."""

    dcb_ns: Floats
    sigma_ns: Floats


def fit_scatter(samples: Samples, shell: ModifiedSingleLayer) -> Estimate:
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
    return Estimate(dcb_ns, np.sqrt(np.diag(covariance)))


def filter_five_states(samples: Samples, shell: ModifiedSingleLayer) -> Estimate:
    """A Kalman filter, started from the fitted bias.

    A ray sees five states: vertical TEC overhead, its north and east gradients, the receiver's
    bias, and the error in its satellite's bias.
    """
    start_ns = fit_scatter(samples, shell).dcb_ns
    factor, count = shell.slant_factor(samples.rays.elevation_deg), len(start_ns)
    variance = _variance_tecu2(samples, factor * _overhead_tecu(samples, factor, start_ns))
    _, first, link = np.unique(samples.link, return_index=True, return_inverse=True)
    state = np.concatenate([np.zeros(3), start_ns, np.zeros(len(first))])
    sigmas = [_SKY_SIGMAS, np.full(count, UNKNOWN_SIGMA_NS), samples.satellite_sigma_ns[first]]
    covariance = np.diag(np.concatenate(sigmas) ** 2)
    sky = factor[:, None] * _plane(samples, shell)
    previous_s = samples.rays.time_s[0]
    for rows in np.split(np.arange(len(samples)), np.flatnonzero(np.diff(samples.epoch)) + 1):
        now_s = samples.rays.time_s[rows[0]]
        covariance[:3, :3] += np.diag(_SKY_WALK_PER_ROOT_HOUR**2 * (now_s - previous_s) / HOUR_S)
        previous_s = now_s
        design = np.zeros((len(rows), len(state)))
        design[:, :3] = sky[rows]
        for column in (3 + samples.unknown[rows], 3 + count + link[rows]):
            design[np.arange(len(rows)), column] = -samples.tecu_per_ns[rows]
        cross = design @ covariance
        gain = np.linalg.solve(cross @ design.T + np.diag(variance[rows]), cross).T
        state += gain @ (samples.stec_tecu[rows] - design @ state)
        covariance -= gain @ cross
        covariance = (covariance + covariance.T) / 2
    return Estimate(state[3 : 3 + count], np.sqrt(np.diag(covariance)[3 : 3 + count]))


def compare_with_map(samples: Samples, shell: ModifiedSingleLayer, vtec_map: VtecMap) -> Estimate:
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
    return Estimate(dcb_ns, np.sqrt(1 / total + level_ns**2))


def _variance_tecu2(samples: Samples, slant_tecu: Floats) -> Floats:
    """A model's error grows with the TEC, so the night counts for most."""
    own = samples.level_sigma_tecu**2 + (_MODEL_ERROR_SHARE * slant_tecu) ** 2
    return _SAMPLES_PER_ERROR * own


def _overhead_tecu(samples: Samples, factor: Floats, dcb_ns: Floats) -> Floats:
    """The mean vertical TEC of each sample's epoch."""
    vertical = (samples.stec_tecu + samples.tecu_per_ns * dcb_ns[samples.unknown]) / factor
    epoch = samples.epoch
    return (np.bincount(epoch, vertical) / np.bincount(epoch))[epoch]


def _plane(samples: Samples, shell: ModifiedSingleLayer) -> Floats:
    """Columns of 1, and of the pierce point's degrees north and east of the station."""
    rays = samples.rays
    from_origin = Rays.of(rays.time_s, 0.0, 0.0, rays.azimuth_deg, rays.elevation_deg)
    return np.column_stack([np.ones(len(rays)), *from_origin.pierce_points_deg(shell.height_km)])
