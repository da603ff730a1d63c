"""One ray's change of delay: a Kalman filter on half of code minus carrier, with slip repair."""

import math
from dataclasses import dataclass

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
