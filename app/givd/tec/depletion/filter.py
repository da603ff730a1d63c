"""Each ray's tracker, depletion flag and level, put together epoch by epoch."""

import math
from dataclasses import dataclass
from typing import NamedTuple

from givd.errors import InputError
from givd.gnss.geometry import EARTH_RADIUS_KM
from givd.gnss.signals import SPEED_OF_LIGHT_M_S, metres_per_tecu, parse_frequency_hz
from givd.tec.depletion.sky import Level, Sample, Sky
from givd.tec.depletion.tracker import STEP_S, Scatter, Tracker, memory_gain

MAX_GAP_S = 600.0  # after which a ray starts afresh
CORRECTION_MEMORY_S = 3 * 3600.0  # how long a correction keeps the same error
LOW_DEG = 20.0
RISING_MEMORY_S = 60.0  # the lag of the level in use while a ray rises to LOW_DEG
UNSEEN_SLIPS_TECU2_S = 1 / 3600  # process noise of the level, for undetected slips
SETTLING_S = 1800.0  # a ray is calm this long after it was last rough or depleted
ONSET_TECU = 3.0  # depth at the zenith at which a ray is flagged; it is cleared at half of that
BACKGROUND_MEMORY_S = 600.0
MAX_DEPLETION_S = 3 * 3600.0
DEPLETED_MEMORY_S = 1800.0  # the background still adapts, or a lasting fall would stay flagged
BACKGROUND_RATE_TECU_S = 0.05  # a correction that moves faster has been replaced by a new one
FIRST_NOISE_M = 0.3
# The level in use follows its estimate ever more slowly once the ray is above LOW_DEG.
LAG_AFTER_HOUR_S = 3900.0
MAX_LAG_S = 12 * 3600.0
IRREGULAR_LAG_FACTOR = 3.0
POOR_CORRECTION_TECU = 20.0  # the sigma from which a ray has the whole of MAX_LAG_S
_LAG_POWER = 2.5
_CATCH_UP = 0.03  # the gain's increase for each squared sigma between the two
_SHELL_RATIO = EARTH_RADIUS_KM / (EARTH_RADIUS_KM + 350.0)
_CLOCK_STEP_M = 1e-3 * SPEED_OF_LIGHT_M_S
_MIN_SINE = 0.05


class Estimate(NamedTuple):
    """The delay is never negative. It and its sigma are NaN until the ray has had a correction."""

    delay_m: float
    sigma_m: float
    depleted: bool


@dataclass(slots=True)
class _RayLevel:
    """What to add to the tracker's value to get the delay, by the correction alone."""

    tecu: float = math.nan
    variance: float = math.nan
    known_s: float = STEP_S

    def update(self, tecu: float, variance: float, step_s: float) -> None:
        """An inverse-variance mean. The errors are correlated, so the variance is a mean too."""
        gain = step_s * self.variance / (step_s * self.variance + self.known_s * variance)
        self.tecu += gain * (tecu - self.tecu)
        self.variance += gain * (variance - self.variance)
        self.known_s = min(self.known_s + step_s, CORRECTION_MEMORY_S)


@dataclass(slots=True)
class _AppliedLevel:
    """The level in use. Each change of it is an error in the change of delay along the arc."""

    tecu: float = math.nan
    high_s: float = 0.0  # since the ray first stood above LOW_DEG

    def follow(self, best: Level, step_s: float, is_high: bool, max_lag_s: float) -> None:
        self.high_s += step_s * (is_high or self.high_s > 0)
        lag_s = min(
            RISING_MEMORY_S + LAG_AFTER_HOUR_S * (self.high_s / 3600) ** _LAG_POWER,
            max_lag_s,
        )
        gap_tecu = best.tecu - self.tecu
        lag_s /= 1 + _CATCH_UP * gap_tecu**2 / best.variance
        self.tecu += memory_gain(step_s, lag_s) * gap_tecu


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


@dataclass(slots=True, eq=False)
class _Ray:
    tracker: Tracker
    level: _RayLevel
    detector: _Detector
    applied: _AppliedLevel
    disturbed_s: float = -math.inf
    repairs_tecu2: float = 0.0  # the variance of all its slip repairs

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
            level.update(level_tecu, variance, step_s)
        level.tecu = max(level.tecu, -tracker.value_tecu)  # a negative delay disproves the level


class DepletionFilter:
    """Feed it each satellite's epochs in time order. It uses nothing later than the epoch given.

    With azimuths, one receiver's rays also set each other's levels, and must come epoch by epoch.
    """

    def __init__(self, frequency: str | float = "L1") -> None:
        """`frequency` is `L1`, `L5`, `S` or hertz."""
        self.frequency_hz = parse_frequency_hz(str(frequency))
        self._rays: dict[str, _Ray] = {}
        self._sky = Sky()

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
        azimuth_deg: float = math.nan,
        frequency_hz: float | None = None,
    ) -> Estimate:
        """The slant delay now. The carrier grows with range, as in RINEX.

        Without a correction, the ray keeps the level it has. Without a code or a carrier (NaN),
        the answer is the correction itself. `frequency_hz` is for a satellite whose carrier is not
        the filter's, as in GLONASS; its correction and answer are at that frequency too.
        """
        if not math.isfinite(time_s + elevation_deg):
            raise InputError(f"{satellite} needs a finite time and elevation.")
        if not math.isfinite(correction_m):
            correction_m = correction_sigma_m = math.nan
        elif not 0 < correction_sigma_m < math.inf:
            raise InputError(f"{satellite}'s correction needs a sigma above zero.")
        frequency_hz = frequency_hz or self.frequency_hz
        metres = metres_per_tecu(frequency_hz)
        half_m = (code_m - phase_cycles * SPEED_OF_LIGHT_M_S / frequency_hz) / 2
        if not math.isfinite(half_m):
            return Estimate(max(correction_m, 0.0), correction_sigma_m, False)

        if has_azimuth := math.isfinite(azimuth_deg):
            self._sky.advance(time_s)
        sine = max(math.sin(math.radians(elevation_deg)), _MIN_SINE)
        ray, step_s = self._track(satellite, time_s, half_m / metres, sine, lost_lock, metres)
        variance = (correction_sigma_m / metres) ** 2
        ray.apply_correction(correction_m / metres, variance, sine, step_s)

        tracker, applied = ray.tracker, ray.applied
        best = own = Level(ray.level.tecu, ray.level.variance)
        if has_azimuth:
            measured = tracker.value_tecu, tracker.variance, ray.repairs_tecu2
            self._sky.add(ray, Sample(azimuth_deg, elevation_deg, *measured, *own))
            best = self._sky.levels.get(ray, own)
        if best is own or math.isnan(applied.tecu):
            applied.tecu = best.tecu
        else:
            # A good correction moves the level little, so there is no need to hold it back.
            max_lag_s = MAX_LAG_S * min(own.variance / POOR_CORRECTION_TECU**2, 1)
            max_lag_s *= 1 + IRREGULAR_LAG_FACTOR * self._sky.irregularity
            applied.follow(best, step_s, elevation_deg >= LOW_DEG, max_lag_s)
        applied.tecu = max(applied.tecu, -tracker.value_tecu)  # max keeps a NaN that is first
        variance = tracker.variance + best.variance + (best.tecu - applied.tecu) ** 2
        delay_m = metres * (tracker.value_tecu + applied.tecu)
        return Estimate(delay_m, metres * math.sqrt(variance), ray.detector.depleted)

    def _track(
        self,
        satellite: str,
        time_s: float,
        measured_tecu: float,
        sine: float,
        lost_lock: bool,
        metres: float,
    ) -> tuple[_Ray, float]:
        """The satellite's state with this epoch in its tracker, and the time since the last.

        `metres` is the delay of one TECU.
        """
        ray = self._rays.get(satellite)
        if ray is None or time_s - ray.tracker.time_s > MAX_GAP_S:
            scatter = Scatter((FIRST_NOISE_M / metres) ** 2)
            tracker = Tracker(time_s, measured_tecu, scatter, scatter.noise_tecu2(sine))
            ray = self._rays[satellite] = _Ray(tracker, _RayLevel(), _Detector(), _AppliedLevel())
            return ray, 0.0
        tracker = ray.tracker
        if (step_s := time_s - tracker.time_s) <= 0:
            raise InputError(f"{satellite}'s epochs must come in time order, each once.")
        # Receivers step their clocks by whole milliseconds, often in the code and not the carrier.
        clock_tecu = _CLOCK_STEP_M / 2 / metres
        jump_tecu = measured_tecu - tracker.offset_tecu - tracker.value_tecu
        tracker.offset_tecu += clock_tecu * round(jump_tecu / clock_tecu)
        repair_variance = tracker.update(time_s, measured_tecu, sine, lost_lock)
        ray.level.variance += UNSEEN_SLIPS_TECU2_S * step_s + (repair_variance or 0.0)
        ray.repairs_tecu2 += repair_variance or 0.0
        return ray, step_s
