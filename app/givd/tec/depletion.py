"""The delay on one frequency through a plasma depletion, after Rethika et al.

Half of code minus carrier is the delay plus an ambiguity that is constant over a pass. A correction
has the absolute level but misses depletions. A Kalman filter smooths the first and repairs its
slips, and takes the level from the correction while the ray is calm.

All lengths are slant TEC, so that one set of parameters serves every frequency.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

from givd.errors import InputError
from givd.gnss.geometry import EARTH_RADIUS_KM
from givd.gnss.signals import SPEED_OF_LIGHT_M_S, metres_per_tecu, parse_frequency_hz

STEP_S = 30.0  # noise and roughness are estimated at this spacing, whatever the receiver's rate
MULTIPATH_S = 10.0  # epochs closer than this repeat the same code error
NOISE_MEMORY_S = 1800.0
INFLATION_TIME_S = 300.0
ROUGHNESS_MEMORY_S = 180.0
RATE_MEMORY_S = 1800.0
RATE_SIGMA_TECU_S = 0.01  # of a calm ray: 0.6 TECU a minute
CALM_WALK_TECU2_S = 0.002
CALM_WALL_TECU_S = 0.3  # how suddenly a depletion can begin
ROUGH_WALL_TECU_S = 0.7  # and how steep its walls can be
_INNOVATION_SIGMAS = 2.5
_SLIP_SIGMAS = 4.0
_ROUGH_RATIO = 3.0  # of the recent scatter's variance to the usual

MAX_GAP_S = 600.0  # after which a ray starts afresh
CORRECTION_MEMORY_S = 3 * 3600.0  # how long a correction keeps the same error
LOW_DEG = 20.0
RISING_MEMORY_S = 120.0  # below LOW_DEG, how closely the level follows an improving correction
UNSEEN_SLIPS_TECU2_S = 1 / 3600  # process noise of the level, for undetected slips
SETTLING_S = 1800.0  # a ray is calm this long after it was last rough or depleted
ONSET_TECU = 3.0  # depth at the zenith at which a ray is flagged; it is cleared at half of that
BACKGROUND_MEMORY_S = 600.0
MAX_DEPLETION_S = 3 * 3600.0
DEPLETED_MEMORY_S = 1800.0  # the background still adapts, or a lasting fall would stay flagged
BACKGROUND_RATE_TECU_S = 0.05  # a correction that moves faster has been replaced by a new one
FIRST_NOISE_M = 0.3
_SHELL_RATIO = EARTH_RADIUS_KM / (EARTH_RADIUS_KM + 350.0)
_CLOCK_STEP_M = 1e-3 * SPEED_OF_LIGHT_M_S
_MIN_SINE = 0.05


def memory_gain(step_s: float, memory_s: float) -> float:
    """The weight of a new value in an exponential mean with time constant `memory_s`."""
    return -math.expm1(-step_s / memory_s)


@dataclass(slots=True)
class Scatter:
    """Second differences. Their usual size is the code's noise; a burst is the ionosphere."""

    zenith_tecu2: float  # starts as a prior
    recent_tecu2: float = 0.0
    known_s: float = 2 * STEP_S
    samples: tuple[tuple[float, float], ...] = ()

    @property
    def doubt(self) -> float:
        """The variance inflation while the noise estimate rests on few samples."""
        return 1 + (INFLATION_TIME_S / self.known_s) ** 2

    def noise_tecu2(self, sine: float) -> float:
        """The code noise's variance, given the sine of the elevation."""
        return self.zenith_tecu2 / sine

    def is_rough(self, sine: float) -> bool:
        """Whether the recent scatter is well above the code noise."""
        return self.recent_tecu2 > _ROUGH_RATIO * self.noise_tecu2(sine)

    def walk_tecu2_s(self, sine: float) -> float:
        """The random walk that would explain the recent scatter beyond the noise."""
        return CALM_WALK_TECU2_S + 3 * max(self.recent_tecu2 - self.noise_tecu2(sine), 0) / STEP_S

    def add(self, time_s: float, value_tecu: float, sine: float) -> None:
        """Update the noise and the recent scatter with a sample, at most once in `STEP_S`."""
        if self.samples and time_s - self.samples[-1][0] < 0.95 * STEP_S:
            return
        earlier, self.samples = self.samples, (*self.samples[-1:], (time_s, value_tecu))
        if len(earlier) < 2:
            return
        (first_s, first), (second_s, second) = earlier
        step_s = time_s - second_s
        ratio = step_s / (second_s - first_s)
        second_difference_tecu = value_tecu - second - ratio * (second - first)
        square = second_difference_tecu**2 / (1 + (1 + ratio) ** 2 + ratio**2)
        self.recent_tecu2 += memory_gain(step_s, ROUGHNESS_MEMORY_S) * (square - self.recent_tecu2)
        # Clipped, so that a depletion barely raises the noise estimate.
        clipped = min(square * sine, _INNOVATION_SIGMAS**2 * self.doubt * self.zenith_tecu2)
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
        """Filter one epoch. At a cycle slip, returns the variance of the slip repair."""
        step_s, self.time_s = time_s - self.time_s, time_s
        self._predict(step_s, self.scatter.walk_tecu2_s(sine))
        noise = self.scatter.noise_tecu2(sine)
        innovation_tecu = measured_tecu - self.offset_tecu - self.value_tecu
        predicted_variance = self.variance + noise
        inflated_sigma_tecu = math.sqrt(predicted_variance * self.scatter.doubt)
        wall_tecu_s = ROUGH_WALL_TECU_S if self.scatter.is_rough(sine) else CALM_WALL_TECU_S
        limit_tecu = math.hypot(_SLIP_SIGMAS * inflated_sigma_tecu, wall_tecu_s * step_s)
        jump_tecu, self.jump_tecu = self.jump_tecu, 0.0
        if not lost_lock and abs(innovation_tecu + jump_tecu) < min(
            limit_tecu, abs(innovation_tecu)
        ):
            self.offset_tecu -= jump_tecu  # the jump reversed, so it was a code outlier
            innovation_tecu += jump_tecu
        if lost_lock or abs(innovation_tecu) > limit_tecu:
            self.offset_tecu += innovation_tecu
            self.jump_tecu = 0.0 if lost_lock else innovation_tecu
            self.variance, self.covariance = noise, 0.0
            self.scatter.samples = ()
            return predicted_variance
        if innovation_tecu**2 > _INNOVATION_SIGMAS**2 * predicted_variance:
            self.variance += innovation_tecu**2 - _INNOVATION_SIGMAS**2 * predicted_variance
        self._correct(innovation_tecu, noise * max(MULTIPATH_S / step_s, 1))
        self.scatter.add(time_s, measured_tecu - self.offset_tecu, sine)
        return None

    def _predict(self, step_s: float, walk_tecu2_s: float) -> None:
        decay = math.exp(-step_s / RATE_MEMORY_S)
        self.value_tecu += step_s * self.rate_tecu_s
        self.rate_tecu_s *= decay
        self.variance += step_s * (2 * self.covariance + step_s * self.rate_variance + walk_tecu2_s)
        self.covariance = decay * (self.covariance + step_s * self.rate_variance)
        self.rate_variance = decay**2 * self.rate_variance + (1 - decay**2) * RATE_SIGMA_TECU_S**2

    def _correct(self, innovation_tecu: float, noise: float) -> None:
        total = self.variance + noise
        self.value_tecu += innovation_tecu * self.variance / total
        self.rate_tecu_s += innovation_tecu * self.covariance / total
        self.rate_variance -= self.covariance**2 / total
        self.covariance *= noise / total
        self.variance *= noise / total


class Estimate(NamedTuple):
    """The delay and its sigma are NaN until the ray has had a correction.

    A poor level can put the delay below zero. It is left there, so that its changes stay right.
    """

    delay_m: float
    sigma_m: float
    depleted: bool


@dataclass(slots=True)
class _RayLevel:
    """What to add to the tracker's value to get the delay."""

    tecu: float = math.nan
    variance: float = math.nan

    def update(self, tecu: float, variance: float, step_s: float, is_early: bool) -> None:
        if is_early and variance < self.variance:
            # Near the horizon a correction improves by the minute, so the newest is the best.
            gain = memory_gain(step_s, RISING_MEMORY_S)
            self.variance += gain * (variance - self.variance)
        else:
            # A correction's error is correlated in time, so it counts as one sample in twice its
            # correlation time, or sooner if its variance is below the level's.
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
    duration_s: float = 0.0

    def predict(self, correction_tecu: float, slant: float, step_s: float) -> None:
        if math.isnan(correction_tecu):
            correction_tecu = self.expected_tecu * slant / self.slant
        change_tecu = correction_tecu - self.expected_tecu
        if abs(change_tecu) <= BACKGROUND_RATE_TECU_S * step_s:
            self.background_tecu += change_tecu
        self.background_tecu += self.trend_tecu_s * step_s
        self.expected_tecu, self.slant = correction_tecu, slant

    def detect(self, value_tecu: float, sigma_tecu: float, step_s: float, is_below: bool) -> None:
        """`is_below`: the delay is below the correction by more than their errors explain."""
        depth_tecu = self.background_tecu - value_tecu
        # Faster than the slant factor, since a low ray also sweeps through more gradients.
        onset_tecu = math.hypot(ONSET_TECU * self.slant**1.5, 3 * sigma_tecu)
        if self.depleted:
            self.duration_s += step_s
            is_held = is_below and self.duration_s < MAX_DEPLETION_S
            self.depleted = is_held or depth_tecu > onset_tecu / 2
        else:
            self.depleted, self.duration_s = depth_tecu > onset_tecu, 0.0
        memory_s = DEPLETED_MEMORY_S if self.depleted else BACKGROUND_MEMORY_S
        shift_tecu = -memory_gain(step_s, memory_s) * depth_tecu
        self.background_tecu += shift_tecu
        self.trend_tecu_s = min(self.trend_tecu_s + shift_tecu / (2 * memory_s), 0)


@dataclass(slots=True)
class _Ray:
    tracker: Tracker
    level: _RayLevel
    detector: _Detector
    disturbed_s: float = -math.inf

    def apply_correction(
        self, correction_tecu: float, variance: float, sine: float, step_s: float
    ) -> None:
        """Test for a depletion, and update the level from the correction if the ray is calm."""
        tracker, level, detector = self.tracker, self.level, self.detector
        level_tecu, variance = correction_tecu - tracker.value_tecu, variance + tracker.variance
        is_below = level_tecu - level.tecu > 2 * math.sqrt(variance + level.variance)
        detector.predict(
            correction_tecu, 1 / math.sqrt(1 - _SHELL_RATIO**2 * (1 - sine**2)), step_s
        )
        sigma_tecu = math.sqrt(tracker.variance * tracker.scatter.doubt)
        detector.detect(tracker.value_tecu, sigma_tecu, step_s, is_below)
        is_rough, is_low = tracker.scatter.is_rough(sine), sine < math.sin(math.radians(LOW_DEG))
        if detector.depleted or is_rough:
            self.disturbed_s = tracker.time_s
        # At low elevation multipath mimics roughness and gradients mimic depletions: need both.
        is_calm = tracker.time_s - self.disturbed_s > SETTLING_S or (
            is_low and not (detector.depleted and is_rough)
        )
        if math.isnan(level.tecu):
            level.tecu, level.variance = level_tecu, variance
        elif is_calm and not math.isnan(level_tecu):
            # A level set from a ray's first, noisy code is replaced as the tracker settles.
            is_settling = tracker.scatter.doubt > 2 and variance < 0.9 * level.variance
            level.update(level_tecu, variance, step_s, is_low or is_settling)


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

        sine = max(math.sin(math.radians(elevation_deg)), _MIN_SINE)
        ray, step_s = self._track(satellite, time_s, half_m / self._metres, sine, lost_lock)
        variance = (correction_sigma_m / self._metres) ** 2
        ray.apply_correction(correction_m / self._metres, variance, sine, step_s)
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
        if ray is None or time_s - ray.tracker.time_s > MAX_GAP_S:
            scatter = Scatter((FIRST_NOISE_M / self._metres) ** 2)
            tracker = Tracker(time_s, measured_tecu, scatter, scatter.noise_tecu2(sine))
            ray = self._rays[satellite] = _Ray(tracker, _RayLevel(), _Detector())
            return ray, 0.0
        tracker = ray.tracker
        if (step_s := time_s - tracker.time_s) <= 0:
            raise InputError(f"{satellite}'s epochs must come in time order, each once.")
        # Receivers step their clocks by whole milliseconds, often in the code and not the carrier.
        clock_tecu = _CLOCK_STEP_M / 2 / self._metres
        jump_tecu = measured_tecu - tracker.offset_tecu - tracker.value_tecu
        tracker.offset_tecu += clock_tecu * round(jump_tecu / clock_tecu)
        repair_variance = tracker.update(time_s, measured_tecu, sine, lost_lock)
        ray.level.variance += UNSEEN_SLIPS_TECU2_S * step_s + (repair_variance or 0.0)
        return ray, step_s
