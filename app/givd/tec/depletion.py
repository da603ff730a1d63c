"""The delay on one frequency through a plasma depletion, after Rethika et al.

Half of code minus carrier follows every change of the delay but has no level. A correction has
the level but misses depletions. The filter takes the level from the correction while a ray is calm.

Half of code minus carrier, smoothed and mended: the delay, plus one constant for a whole pass.

All lengths are slant TEC, so that one set of parameters serves every frequency.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from givd.errors import InputError
from givd.gnss.geometry import EARTH_RADIUS_KM
from givd.gnss.signals import SPEED_OF_LIGHT_M_S, metres_per_tecu, parse_frequency_hz

STEP_S = 30.0  # noise and roughness are judged at this spacing, whatever the receiver's rate
MULTIPATH_S = 10.0  # epochs closer than this repeat the same code error
NOISE_MEMORY_S = 1800.0
DOUBT_S = 300.0
ROUGHNESS_MEMORY_S = 180.0
RATE_MEMORY_S = 1800.0
RATE_SIGMA_TECU_S = 0.01  # of a calm ray: 0.6 TECU a minute
CALM_WALK_TECU2_S = 0.002
CALM_WALL_TECU_S = 0.3  # how suddenly a depletion can begin
ROUGH_WALL_TECU_S = 0.7  # and how steep its walls can be
_SURPRISE_SIGMAS = 2.5
_SLIP_SIGMAS = 4.0
_ROUGH_RATIO = 3.0  # of the recent scatter's variance to the usual


def memory_gain(step_s: float, memory_s: float) -> float:
    """The weight of a new value in a mean that forgets over `memory_s`."""
    return -math.expm1(-step_s / memory_s)


@dataclass(slots=True)
class Scatter:
    """Second differences. Their usual size is the code's noise; a burst is the ionosphere."""

    zenith_tecu2: float  # a guess, until the data overrule it
    recent_tecu2: float = 0.0
    known_s: float = 2 * STEP_S
    samples: tuple[tuple[float, float], ...] = ()

    @property
    def doubt(self) -> float:
        """How many times larger the noise's variance may be, while it is still being learned."""
        return 1 + (DOUBT_S / self.known_s) ** 2

    def noise_tecu2(self, sine: float) -> float:
        return self.zenith_tecu2 / sine

    def is_rough(self, sine: float) -> bool:
        return self.recent_tecu2 > _ROUGH_RATIO * self.noise_tecu2(sine)

    def walk_tecu2_s(self, sine: float) -> float:
        """The random walk that would explain the recent scatter beyond the noise."""
        return CALM_WALK_TECU2_S + 3 * max(self.recent_tecu2 - self.noise_tecu2(sine), 0) / STEP_S

    def add(self, time_s: float, value_tecu: float, sine: float) -> None:
        if self.samples and time_s - self.samples[-1][0] < 0.95 * STEP_S:
            return
        earlier, self.samples = self.samples, (*self.samples[-1:], (time_s, value_tecu))
        if len(earlier) < 2:
            return
        (first_s, first), (second_s, second) = earlier
        step_s = time_s - second_s
        reach = step_s / (second_s - first_s)
        bend_tecu = value_tecu - second - reach * (second - first)
        square = bend_tecu**2 / (1 + (1 + reach) ** 2 + reach**2)
        self.recent_tecu2 += memory_gain(step_s, ROUGHNESS_MEMORY_S) * (square - self.recent_tecu2)
        # Clipped, so that a depletion is slow to pass for noise.
        clipped = min(square * sine, _SURPRISE_SIGMAS**2 * self.doubt * self.zenith_tecu2)
        gain = memory_gain(step_s, self.known_s)
        self.zenith_tecu2 = max(self.zenith_tecu2 + gain * (clipped - self.zenith_tecu2), 1e-4)
        self.known_s = min(self.known_s + step_s, NOISE_MEMORY_S)


@dataclass(slots=True)
class Tracker:
    """A Kalman filter of value and rate, whose process noise follows the ray's roughness."""

    time_s: float
    offset_tecu: float  # the first measurement, and every jump since
    scatter: Scatter
    variance: float
    value_tecu: float = 0.0
    rate_tecu_s: float = 0.0
    jump_tecu: float = 0.0  # at the last epoch, if it was taken for an unflagged slip
    covariance: float = 0.0
    rate_variance: float = RATE_SIGMA_TECU_S**2

    def update(
        self, time_s: float, measured_tecu: float, sine: float, lost_lock: bool
    ) -> float | None:
        """Take in an epoch. At a break in the carrier, returns the variance of its mending."""
        step_s, self.time_s = time_s - self.time_s, time_s
        self._predict(step_s, self.scatter.walk_tecu2_s(sine))
        noise = self.scatter.noise_tecu2(sine)
        surprise_tecu = measured_tecu - self.offset_tecu - self.value_tecu
        expected = self.variance + noise
        doubted_tecu = math.sqrt(expected * self.scatter.doubt)
        wall_tecu_s = ROUGH_WALL_TECU_S if self.scatter.is_rough(sine) else CALM_WALL_TECU_S
        limit_tecu = math.hypot(_SLIP_SIGMAS * doubted_tecu, wall_tecu_s * step_s)
        jump_tecu, self.jump_tecu = self.jump_tecu, 0.0
        if not lost_lock and abs(surprise_tecu + jump_tecu) < min(limit_tecu, abs(surprise_tecu)):
            self.offset_tecu -= jump_tecu  # it has come back, so it was one wild code
            surprise_tecu += jump_tecu
        if lost_lock or abs(surprise_tecu) > limit_tecu:
            self.offset_tecu += surprise_tecu
            self.jump_tecu = 0.0 if lost_lock else surprise_tecu
            self.variance, self.covariance = noise, 0.0
            self.scatter.samples = ()
            return expected
        if surprise_tecu**2 > _SURPRISE_SIGMAS**2 * expected:
            self.variance += surprise_tecu**2 - _SURPRISE_SIGMAS**2 * expected
        self._correct(surprise_tecu, noise * max(MULTIPATH_S / step_s, 1))
        self.scatter.add(time_s, measured_tecu - self.offset_tecu, sine)
        return None

    def _predict(self, step_s: float, walk_tecu2_s: float) -> None:
        kept = math.exp(-step_s / RATE_MEMORY_S)
        self.value_tecu += step_s * self.rate_tecu_s
        self.rate_tecu_s *= kept
        self.variance += step_s * (2 * self.covariance + step_s * self.rate_variance + walk_tecu2_s)
        self.covariance = kept * (self.covariance + step_s * self.rate_variance)
        self.rate_variance = kept**2 * self.rate_variance + (1 - kept**2) * RATE_SIGMA_TECU_S**2

    def _correct(self, surprise_tecu: float, noise: float) -> None:
        total = self.variance + noise
        self.value_tecu += surprise_tecu * self.variance / total
        self.rate_tecu_s += surprise_tecu * self.covariance / total
        self.rate_variance -= self.covariance**2 / total
        self.covariance *= noise / total
        self.variance *= noise / total


LONGEST_GAP_S = 600.0  # after which a ray starts afresh
CORRECTION_MEMORY_S = 3 * 3600.0  # how long a correction keeps the same error
LOW_DEG = 20.0
RISING_MEMORY_S = 120.0  # below LOW_DEG, how closely the level follows an improving correction
UNSEEN_SLIPS_TECU2_S = 1 / 3600  # what slips within the noise do to the level
SETTLING_S = 1800.0  # a ray is calm this long after it was last rough or depleted
ONSET_TECU = 3.0  # depth at the zenith at which a ray is flagged; it is cleared at half of that
BACKGROUND_MEMORY_S = 600.0
LONGEST_DEPLETION_S = 3 * 3600.0
DEPLETED_MEMORY_S = 1800.0  # the background still yields, or a lasting fall would stay flagged
BACKGROUND_RATE_TECU_S = 0.05  # a correction that moves faster has been replaced by a new one
FIRST_NOISE_M = 0.3
_SHELL = EARTH_RADIUS_KM / (EARTH_RADIUS_KM + 350.0)
_CLOCK_STEP_M = 1e-3 * SPEED_OF_LIGHT_M_S
_LOWEST_SINE = 0.05


class Estimate(NamedTuple):
    """The delay and its sigma are NaN until the ray has had a correction.

    A poor level can put the delay below zero. It is left there, so that its changes stay right.
    """

    delay_m: float
    sigma_m: float
    depleted: bool


@dataclass(slots=True)
class _Level:
    """What to add to the tracker's value to get the delay."""

    tecu: float = math.nan
    variance: float = math.nan

    def learn(self, tecu: float, variance: float, step_s: float, is_early: bool) -> None:
        if is_early and variance < self.variance:
            # Near the horizon a correction improves by the minute, so the newest is the best.
            gain = memory_gain(step_s, RISING_MEMORY_S)
            self.variance += gain * (variance - self.variance)
        else:
            # A correction repeats its error, so it counts once in twice its memory; one that is
            # much surer than the level is news, and counts sooner.
            memory_s = 2 * CORRECTION_MEMORY_S * min(variance / self.variance, 1)
            gain = self.variance / (self.variance + variance * max(memory_s / step_s, 1))
            self.variance *= 1 - gain
        self.tecu += gain * (tecu - self.tecu)


@dataclass(slots=True)
class _Detector:
    """The background moves with the correction, and learns the ray's own trend beside it."""

    background_tecu: float = 0.0
    trend_tecu_s: float = 0.0  # never a rise, which is as often the far wall of a depletion
    expected_tecu: float = math.nan  # the last correction, at the present elevation
    slant: float = math.nan
    depleted: bool = False
    lasted_s: float = 0.0

    def follow(self, correction_tecu: float, slant: float, step_s: float) -> None:
        if math.isnan(correction_tecu):
            correction_tecu = self.expected_tecu * slant / self.slant
        change_tecu = correction_tecu - self.expected_tecu
        if abs(change_tecu) <= BACKGROUND_RATE_TECU_S * step_s:
            self.background_tecu += change_tecu
        self.background_tecu += self.trend_tecu_s * step_s
        self.expected_tecu, self.slant = correction_tecu, slant

    def judge(self, value_tecu: float, sigma_tecu: float, step_s: float, is_short: bool) -> None:
        """`is_short`: the delay is below the correction by more than their errors explain."""
        depth_tecu = self.background_tecu - value_tecu
        # Faster than the slant factor, since a low ray also sweeps through more gradients.
        onset_tecu = math.hypot(ONSET_TECU * self.slant**1.5, 3 * sigma_tecu)
        if self.depleted:
            self.lasted_s += step_s
            is_held = is_short and self.lasted_s < LONGEST_DEPLETION_S
            self.depleted = is_held or depth_tecu > onset_tecu / 2
        else:
            self.depleted, self.lasted_s = depth_tecu > onset_tecu, 0.0
        memory_s = DEPLETED_MEMORY_S if self.depleted else BACKGROUND_MEMORY_S
        shift_tecu = -memory_gain(step_s, memory_s) * depth_tecu
        self.background_tecu += shift_tecu
        self.trend_tecu_s = min(self.trend_tecu_s + shift_tecu / (2 * memory_s), 0)


@dataclass(slots=True)
class _Ray:
    tracker: Tracker
    level: _Level
    detector: _Detector
    disturbed_s: float = -math.inf

    def weigh(self, correction_tecu: float, variance: float, sine: float, step_s: float) -> None:
        """Judge the tracker's newest value, and take a level from the correction if it is fit."""
        tracker, level, detector = self.tracker, self.level, self.detector
        level_tecu, variance = correction_tecu - tracker.value_tecu, variance + tracker.variance
        is_short = level_tecu - level.tecu > 2 * math.sqrt(variance + level.variance)
        detector.follow(correction_tecu, 1 / math.sqrt(1 - _SHELL**2 * (1 - sine**2)), step_s)
        sigma_tecu = math.sqrt(tracker.variance * tracker.scatter.doubt)
        detector.judge(tracker.value_tecu, sigma_tecu, step_s, is_short)
        is_rough, is_low = tracker.scatter.is_rough(sine), sine < math.sin(math.radians(LOW_DEG))
        if detector.depleted or is_rough:
            self.disturbed_s = tracker.time_s
        # Low down, multipath passes for roughness and gradients for depletions: both must show.
        is_calm = tracker.time_s - self.disturbed_s > SETTLING_S or (
            is_low and not (detector.depleted and is_rough)
        )
        if math.isnan(level.tecu):
            level.tecu, level.variance = level_tecu, variance
        elif is_calm and not math.isnan(level_tecu):
            # A level set from a ray's first, noisy code is replaced as the tracker settles.
            is_settling = tracker.scatter.doubt > 2 and variance < 0.9 * level.variance
            level.learn(level_tecu, variance, step_s, is_low or is_settling)


class DepletionFilter:
    """Feed it each satellite's epochs in time order. It uses nothing later than the epoch given."""

    def __init__(self, frequency: str | float = "L1") -> None:
        """`frequency` is `L1`, `L5`, `S` or hertz."""
        self.frequency_hz = parse_frequency_hz(str(frequency))
        self._metres = metres_per_tecu(self.frequency_hz)
        self._rays: dict[str, _Ray] = {}

    def update(
        self,
        satellite: str,
        time_s: float,
        *,
        code_m: float,
        phase_cycles: float,
        elevation_deg: float,
        correction_m: float = math.nan,
        correction_sigma_m: float = math.nan,
        lost_lock: bool = False,
    ) -> Estimate:
        """The slant delay now. The carrier grows with range, as in RINEX.

        Without a correction, the ray keeps the level it has. Without a code or a carrier (NaN),
        the answer is the correction itself.
        """
        if not math.isfinite(time_s + elevation_deg):
            raise InputError(f"{satellite} needs a finite time and elevation.")
        if not math.isfinite(correction_m):
            correction_m = correction_sigma_m = math.nan
        elif not 0 < correction_sigma_m < math.inf:
            raise InputError(f"{satellite}'s correction needs a sigma above zero.")
        half_m = (code_m - phase_cycles * SPEED_OF_LIGHT_M_S / self.frequency_hz) / 2
        if not math.isfinite(half_m):
            return Estimate(correction_m, correction_sigma_m, False)

        sine = max(math.sin(math.radians(elevation_deg)), _LOWEST_SINE)
        ray, step_s = self._track(satellite, time_s, half_m / self._metres, sine, lost_lock)
        variance = (correction_sigma_m / self._metres) ** 2
        ray.weigh(correction_m / self._metres, variance, sine, step_s)
        return Estimate(
            self._metres * (ray.tracker.value_tecu + ray.level.tecu),
            self._metres * math.sqrt(ray.tracker.variance + ray.level.variance),
            ray.detector.depleted,
        )

    def _track(
        self, satellite: str, time_s: float, measured_tecu: float, sine: float, lost_lock: bool
    ) -> tuple[_Ray, float]:
        """The satellite's state with this epoch in its tracker, and the time since the last."""
        ray = self._rays.get(satellite)
        if ray is None or time_s - ray.tracker.time_s > LONGEST_GAP_S:
            scatter = Scatter((FIRST_NOISE_M / self._metres) ** 2)
            tracker = Tracker(time_s, measured_tecu, scatter, scatter.noise_tecu2(sine))
            ray = self._rays[satellite] = _Ray(tracker, _Level(), _Detector())
            return ray, 0.0
        tracker = ray.tracker
        if (step_s := time_s - tracker.time_s) <= 0:
            raise InputError(f"{satellite}'s epochs must come in time order, each once.")
        # Receivers step their clocks by whole milliseconds, often in the code and not the carrier.
        clock_tecu = _CLOCK_STEP_M / 2 / self._metres
        jump_tecu = measured_tecu - tracker.offset_tecu - tracker.value_tecu
        tracker.offset_tecu += clock_tecu * round(jump_tecu / clock_tecu)
        mending = tracker.update(time_s, measured_tecu, sine, lost_lock)
        ray.level.variance += UNSEEN_SLIPS_TECU2_S * step_s + (mending or 0.0)
        return ray, step_s
