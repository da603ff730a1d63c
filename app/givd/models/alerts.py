"""What a fit has to tell users and operators."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

AlertKind: TypeAlias = Literal[
    "irregularity", "quarantine", "depletion", "bias_jump", "stale_biases"
]


@dataclass(frozen=True)
class Alert:
    """A condition that held when a fit was issued or, for a depletion, shortly before."""

    kind: AlertKind
    since_s: float  # unchanged for as long as successive fits carry the same alert
    message: str
    station: str | None = None
    latitude_deg: float | None = None  # an irregularity's grid point, a depletion's pierce point
    longitude_deg: float | None = None
    action: Literal["widened", "do_not_use", "excluded", "reported"] = "widened"
    misfit_tecu: float | None = None
    roti_tecu_per_min: float | None = None
    # The rest describe a depletion.
    until_s: float | None = None  # None while it lasts
    shoulder_s: float | None = None  # where the next fit takes up the ray
    satellite: str | None = None
    azimuth_deg: float | None = None
    elevation_deg: float | None = None
    depth_tecu: float | None = None
    depth_m: float | None = None  # at L5
    depth_l1_m: float | None = None
