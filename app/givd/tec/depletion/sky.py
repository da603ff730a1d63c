"""The rays' absolute levels, from one receiver's code minus carrier on all of its satellites.

A ray's delay is its slant factor times the vertical TEC, so the way it changes with elevation tells
its size. A Kalman filter holds the vertical TEC around the receiver as a polynomial that moves with
the Sun, and for each ray a level and a departure from the polynomial. Only its first state comes
from the correction. The two are then combined by least squares, in which most of the correction's
error is one scale error that all rays share.

The parameters were chosen on the days that docs/accuracy.md names.
"""

import math
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, fields
from operator import attrgetter
from typing import Generic, NamedTuple, TypeVar

import numpy as np

from givd.errors import InputError
from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.mapping import ThinShell
from givd.tec.depletion.tracker import memory_gain

INTERVAL_S = 120.0
MAX_ABSENCE_S = 900.0  # after which a ray leaves the state, or the whole sky starts afresh
IONOSPHERE, PLASMASPHERE = ThinShell(550.0), ThinShell(4500.0)
PLASMASPHERE_TECU = 7.5  # its prior mean, as a part of the vertical TEC

# Sigmas are fractions of the sky's size: the vertical TEC overhead plus this.
SIZE_FLOOR_TECU = 17.0
# By the powers of the pierce point's distance north and east, in units of _SPAN_DEG.
TERM_SIGMAS = {
    (0, 0): 0.13,
    (1, 0): 0.23,
    (0, 1): 0.3,
    (2, 0): 0.18,
    (1, 1): 0.15,
    (0, 2): 0.008,
    (3, 0): 0.055,
    (2, 1): 0.013,
    (0, 3): 0.012,
    (4, 0): 0.03,
}
PLASMASPHERE_SIGMA = 0.07
FIRST_SIGMA = 0.35  # of the vertical TEC, when only the correction has told it
TERM_MEMORY_S = 10 * 3600.0
OVERHEAD_MEMORY_S = 36 * 3600.0  # sets its random walk; it does not decay
DEPARTURE_SIGMA, DEPARTURE_MEMORY_S = 0.04, 4500.0
LEVEL_WALK_TECU2_S = 2 / 3600  # for undetected slips
NOISE_FACTOR = 1.2  # on the tracker's variance

# Activity is the departures' process noise beyond the calm one, in vertical TECU² an interval.
FIRST_ACTIVITY_TECU2, ACTIVITY_MEMORY_S, ACTIVITY_GAIN = 4.0, 600.0, 0.8
IRREGULAR_TECU2 = 0.31  # the innovations' excess variance at which irregularity is one half

# For the combination. The polynomial's errors last longer than the filter assumes.
VARIANCE_FACTOR = 5.0
COMMON_SIGMA, OWN_SIGMA = 0.02, 0.008
CORRECTION_CORRELATION = 0.8
SPREAD_FACTOR = 0.85  # on the combined variance, which is otherwise larger than the errors
MISFIT_WEIGHT = 0.2  # a correction's variance grows by this for each squared sigma of misfit
DEPLETION_SIGMAS = 0.12  # irregularities are mostly depletions, which put rays below a correction

_Number = TypeVar("_Number", float, Floats)
_SAME_EPOCH_S = 0.01
_SPAN_DEG = 10.0
_SUN_DEG_S = 1 / 240
_POWERS = np.array(list(TERM_SIGMAS))
_SIGMAS = np.array([*TERM_SIGMAS.values(), PLASMASPHERE_SIGMA])
_TERMS = len(_SIGMAS)
# The binomial expansion of (east + shift)ⁿ: how much each term's coefficient gives to each other's.
_BINOMIALS = np.array([[(i == k) * math.comb(n, j) for k, n in _POWERS] for i, j in _POWERS])
_SHIFT_POWERS = np.maximum(_POWERS[:, 1] - _POWERS[:, 1:], 0)


class Level(NamedTuple):
    """What to add to a tracker's value to get the slant TEC."""

    tecu: float
    variance: float


@dataclass(slots=True)
class Sample(Generic[_Number]):
    """One ray at one epoch or, as columns, several."""

    azimuth_deg: _Number
    elevation_deg: _Number
    value_tecu: _Number
    variance: _Number
    repairs_tecu2: _Number  # the variance of all slip repairs so far
    correction_level_tecu: _Number  # NaN if the ray has had no correction
    correction_variance: _Number


_Columns = Sample[Floats]
_FIELDS = attrgetter(*(field.name for field in fields(Sample)))


def _rows(samples: _Columns, chosen: Bools) -> _Columns:
    return Sample(*(column[chosen] for column in _FIELDS(samples)))


class Sky:
    """Call `advance` before each `add`. `levels` has the rays that have had a correction."""

    def __init__(self) -> None:
        self.levels: dict[Hashable, Level] = {}
        self._samples: dict[Hashable, Sample[float]] = {}  # of the newest epoch
        self._time_s = -math.inf
        self._filter: _JointFilter | None = None

    @property
    def irregularity(self) -> float:
        """From 0 in a smooth ionosphere to 1 among bubbles."""
        return self._filter.irregularity if self._filter else 0.0

    def add(self, ray: Hashable, sample: Sample[float]) -> None:
        self._samples[ray] = sample

    def advance(self, time_s: float) -> None:
        """At a new epoch, take in the one before if an interval has passed."""
        if time_s < self._time_s - _SAME_EPOCH_S:
            raise InputError(
                "with azimuths, give all satellites of an epoch before the next epoch."
            )
        if time_s < self._time_s + _SAME_EPOCH_S:
            return
        last_s = self._filter.time_s if self._filter else -math.inf
        if self._samples and self._time_s - last_s > 0.95 * INTERVAL_S:
            columns = np.array([_FIELDS(sample) for sample in self._samples.values()]).T
            self._take_in(list(self._samples), Sample(*columns))
        self._samples, self._time_s = {}, time_s

    def _take_in(self, rays: list[Hashable], samples: _Columns) -> None:
        known = np.isfinite(samples.correction_level_tecu)
        if not self._filter or self._time_s - self._filter.time_s > MAX_ABSENCE_S:
            self.levels = {}
            self._filter = (
                _JointFilter(self._time_s, _rows(samples, known)) if known.any() else None
            )
        if joint := self._filter:
            states = joint.update(self._time_s, rays, samples)
            combined = joint.combine(states[known], _rows(samples, known))
            corrected = [ray for ray, is_known in zip(rays, known) if is_known]
            self.levels = {ray: own for ray, own in self.levels.items() if ray in joint.rays}
            self.levels.update(zip(corrected, map(Level, *(c.tolist() for c in combined))))


def _geometry(samples: _Columns) -> tuple[Floats, Floats]:
    """Each ray's slant factor, and its slant TEC for a unit of each term."""
    slant = IONOSPHERE.slant_factor(samples.elevation_deg)
    distance = (90 - samples.elevation_deg - np.degrees(np.arccos(1 / slant))) / _SPAN_DEG
    azimuth = np.radians(samples.azimuth_deg)
    place = distance[:, None] * np.c_[np.cos(azimuth), np.sin(azimuth)]
    polynomial = np.prod(place[:, None, :] ** _POWERS, axis=2)
    raised = PLASMASPHERE.slant_factor(samples.elevation_deg) - slant
    return slant, np.c_[slant[:, None] * polynomial, raised]


@dataclass(slots=True)
class _Member:
    seen_s: float
    repairs_tecu2: float
    activity_tecu2: float


class _JointFilter:
    """The state is the terms, and then each ray's level and vertical departure in turn."""

    def __init__(self, time_s: float, first: _Columns) -> None:
        self.time_s, self.rays = time_s, dict[Hashable, _Member]()
        self._activity_tecu2, self._excess_tecu2, self._updates = FIRST_ACTIVITY_TECU2, 0.0, 0
        slant, design = _geometry(first)
        stec_tecu = first.value_tecu + first.correction_level_tecu
        self._state = np.zeros(_TERMS)
        self._state[[0, -1]] = np.median(stec_tecu / slant), PLASMASPHERE_TECU
        self._covariance = np.diag((self._size_tecu * np.r_[FIRST_SIGMA, _SIGMAS[1:]]) ** 2)
        # The correction gives the first state and no certainty, or it would be counted twice.
        gain, _ = self._gain(design, first.correction_variance / 4)
        self._state += gain @ (stec_tecu - design @ self._state)

    @property
    def irregularity(self) -> float:
        square = max(self._excess_tecu2, 0.0) ** 2
        return square / (square + IRREGULAR_TECU2**2)

    @property
    def _size_tecu(self) -> float:
        return max(float(self._state[0]), 0.0) + SIZE_FLOOR_TECU

    def update(self, time_s: float, rays: list[Hashable], samples: _Columns) -> Ints:
        """Returns the place of each ray's level in the state."""
        step_s, self.time_s = time_s - self.time_s, time_s
        self._prune_absent_rays()
        self._predict(step_s)
        is_old = np.array([ray in self.rays for ray in rays])
        if is_old.any():
            self._measure([ray for ray in rays if ray in self.rays], _rows(samples, is_old), step_s)
        if not is_old.all():
            self._admit([ray for ray in rays if ray not in self.rays], _rows(samples, ~is_old))
        return self._places(rays)

    def combine(self, places: Ints, samples: _Columns) -> tuple[Floats, Floats]:
        """The least-squares mean of these levels and the correction's, and its variance."""
        eye, size_tecu = np.eye(len(places)), self._size_tecu
        own = VARIANCE_FACTOR * self._covariance[np.ix_(places, places)]
        own += size_tecu**2 * (COMMON_SIGMA**2 + OWN_SIGMA**2 * eye)
        variance = samples.correction_variance
        sigma_tecu = np.sqrt(variance)
        misfit_tecu = samples.correction_level_tecu - self._state[places]
        misfit_tecu -= DEPLETION_SIGMAS * self.irregularity * sigma_tecu
        inflation = MISFIT_WEIGHT * misfit_tecu**2 / (variance + own.diagonal())
        other = CORRECTION_CORRELATION * np.outer(sigma_tecu, sigma_tecu)
        other += eye * variance * (1 - CORRECTION_CORRELATION + inflation)
        gain = np.linalg.solve(own + other, own).T
        return self._state[places] + gain @ misfit_tecu, SPREAD_FACTOR * (gain @ other).diagonal()

    def _places(self, rays: list[Hashable]) -> Ints:
        order = {ray: at for at, ray in enumerate(self.rays)}
        return _TERMS + 2 * np.array([order[ray] for ray in rays], int)

    def _prune_absent_rays(self) -> None:
        kept = [ray for ray, own in self.rays.items() if self.time_s - own.seen_s <= MAX_ABSENCE_S]
        if len(kept) < len(self.rays):
            places = np.r_[:_TERMS, (self._places(kept)[:, None] + [0, 1]).ravel()]
            self._state = self._state[places]
            self._covariance = self._covariance[np.ix_(places, places)]
            self.rays = {ray: self.rays[ray] for ray in kept}

    def _added_noise_tecu2(self, members: Iterable[_Member]) -> Floats:
        """Half of a ray's activity is its own and half the sky's, as bubbles come in groups."""
        own_tecu2 = np.array([member.activity_tecu2 for member in members])
        return ACTIVITY_GAIN * np.maximum(own_tecu2 + self._activity_tecu2, 0) / 2

    def _predict(self, step_s: float) -> None:
        count = len(self.rays)
        memory_s = np.r_[OVERHEAD_MEMORY_S, [TERM_MEMORY_S] * (_TERMS - 1)]
        decay = np.exp(-step_s / np.r_[memory_s, [np.inf, DEPARTURE_MEMORY_S] * count])
        noise = (self._size_tecu * np.r_[_SIGMAS, [0, DEPARTURE_SIGMA] * count]) ** 2
        noise *= 1 - decay**2
        noise[_TERMS::2] += LEVEL_WALK_TECU2_S * step_s
        noise[_TERMS + 1 :: 2] += self._added_noise_tecu2(self.rays.values()) * step_s / INTERVAL_S
        decay[0] = 1.0
        transition = np.eye(len(decay))
        shift = step_s * _SUN_DEG_S / _SPAN_DEG
        transition[: len(_POWERS), : len(_POWERS)] = _BINOMIALS * shift**_SHIFT_POWERS
        transition *= decay[:, None]
        self._state = transition @ self._state
        self._state[_TERMS - 1] += (1 - decay[_TERMS - 1]) * PLASMASPHERE_TECU
        self._covariance = transition @ self._covariance @ transition.T + np.diag(noise)

    def _gain(self, design: Floats, noise: Floats) -> tuple[Floats, Floats]:
        """Kalman's gain, and the innovations' covariance."""
        cross = design @ self._covariance
        total = cross @ design.T + np.diag(noise)
        return np.linalg.solve(total, cross).T, total

    def _measure(self, rays: list[Hashable], samples: _Columns, step_s: float) -> None:
        """A tracker's value is terms + slant factor × departure − level."""
        members, places = [self.rays[ray] for ray in rays], self._places(rays)
        repairs_tecu2 = samples.repairs_tecu2 - [member.repairs_tecu2 for member in members]
        self._covariance[places, places] += repairs_tecu2
        slant, terms = _geometry(samples)
        design, rows = np.zeros((len(rays), len(self._state))), np.arange(len(rays))
        design[:, :_TERMS], design[rows, places], design[rows, places + 1] = terms, -1, slant
        gain, total = self._gain(design, NOISE_FACTOR * samples.variance)
        innovation_tecu = samples.value_tecu - design @ self._state
        self._state += gain @ innovation_tecu
        covariance = self._covariance - gain @ total @ gain.T
        self._covariance = (covariance + covariance.T) / 2

        # Covariance matching: the process noise that would have explained these innovations.
        needed_tecu2 = (innovation_tecu**2 - total.diagonal()) / slant**2
        needed_tecu2 += self._added_noise_tecu2(members)
        rate, weights = memory_gain(step_s, ACTIVITY_MEMORY_S), slant**-2 / np.sum(slant**-2)
        for member, needed, repairs in zip(members, needed_tecu2, samples.repairs_tecu2):
            member.activity_tecu2 += rate * (needed - member.activity_tecu2)
            member.seen_s, member.repairs_tecu2 = self.time_s, repairs
        self._activity_tecu2 += rate * (float(weights @ needed_tecu2) - self._activity_tecu2)
        self._updates += 1
        excess_tecu2 = float(weights @ ((innovation_tecu**2 - samples.variance) / slant**2))
        self._excess_tecu2 += max(rate, 1 / self._updates) * (excess_tecu2 - self._excess_tecu2)

    def _admit(self, rays: list[Hashable], samples: _Columns) -> None:
        """A new ray's level is what the terms predict for it, less its value."""
        slant, terms = _geometry(samples)
        departure_tecu2 = (DEPARTURE_SIGMA * self._size_tecu) ** 2
        renewal = memory_gain(2 * INTERVAL_S, DEPARTURE_MEMORY_S)
        departure_tecu2 += ACTIVITY_GAIN * max(self._activity_tecu2, 0) / renewal
        old = len(self._state)
        places = old + 2 * np.arange(len(rays))
        growth = np.eye(old + 2 * len(rays), old)
        growth[places, :_TERMS] = terms
        self._state, covariance = growth @ self._state, growth @ self._covariance @ growth.T
        self._state[places] -= samples.value_tecu
        covariance[places, places] += slant**2 * departure_tecu2 + NOISE_FACTOR * samples.variance
        covariance[places, places + 1] = covariance[places + 1, places] = slant * departure_tecu2
        covariance[places + 1, places + 1] = departure_tecu2
        self._covariance = covariance
        for ray, repairs_tecu2 in zip(rays, samples.repairs_tecu2):
            self.rays[ray] = _Member(self.time_s, repairs_tecu2, self._activity_tecu2)
