"""The margins that set the nowcast's bound and the biases' sigmas, with the data that set each."""

from dataclasses import dataclass


@dataclass(frozen=True)
class Margins:
    """A nowcast stores its own, so that a later change alters no stored answer."""

    tail: float = 1.3
    sparse: float = 5.0
    max_sparse: float = 1.5
    roughness_doubles_s: float = 900.0
    bias_formal: float = 1.5
    bias_floor_tecu: float = 0.4
    bias_floor_share: float = 0.0
    drift_ns_per_root_day: float = 0.7
    station_calibration_tecu: float = 1.0
    shared_calibration_tecu: float = 0.4


MARGINS = Margins()
FIRST_MARGINS = Margins()
