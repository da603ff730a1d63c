"""Half of code minus carrier, smoothed and mended: the delay, plus one constant for a whole pass.

All lengths are slant TEC, so that one set of parameters serves every frequency.
"""

import math
from dataclasses import dataclass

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
