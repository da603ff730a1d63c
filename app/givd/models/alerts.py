"""What a fit has to tell users and operators."""

from dataclasses import dataclass
from typing import Literal, TypeAlias

AlertKind: TypeAlias = Literal["irregularity", "quarantine"]


@dataclass(frozen=True)
class Alert:
    """A condition that held when a fit was issued."""

    kind: AlertKind
    since_s: float  # unchanged for as long as successive fits carry the same alert
    message: str
    station: str | None = None
    latitude_deg: float | None = None  # of the grid point, for an irregularity
    longitude_deg: float | None = None
    action: Literal["widened", "do_not_use", "excluded"] = "widened"
    misfit_tecu: float | None = None
    roti_tecu_per_min: float | None = None
