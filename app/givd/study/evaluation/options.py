"""What to score, and over which span."""

import math
from dataclasses import dataclass

from givd.errors import InputError


@dataclass(frozen=True)
class Options:
    models: tuple[str, ...] = ()  # empty for every model
    start_s: float = -math.inf  # rays in [start, end) are scored
    end_s: float = math.inf
    warm_up_s: float = math.inf  # the schedule starts this long before the first scored ray
    mask_deg: float = 15.0
    step_s: float = 60.0
    sweeps: tuple[str, ...] = ()
    jobs: int = 1
    survey: bool = False  # also sample each model overhead, for the report's maps

    def __post_init__(self) -> None:
        for holds, rule in (
            (self.start_s < self.end_s, "--start must be before --end."),
            (self.warm_up_s >= 0, "--warm-up must be 0 seconds or more."),
            (0 <= self.mask_deg < 90, "--mask must be from 0 to under 90 degrees."),
            (1 <= self.step_s < math.inf, "--step must be 1 second or more."),
            (self.jobs >= 1, "--jobs must be 1 or more."),
        ):
            if not holds:
                raise InputError(rule)
