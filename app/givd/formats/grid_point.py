"""A grid point as NavIC and SBAS both send it: a 9-bit delay and a 4-bit error indicator.

GIVD is the grid ionospheric vertical delay, GIVE its 99.9 % error bound, and GIVEI the bound's
indicator (IRNSS SPS ICD 1.1, 6.2.2).
"""

from dataclasses import dataclass
from typing import Self

import numpy as np

from givd.formats.bits import Field

GIVD_FIELD, GIVEI_FIELD = Field("givd", 9), Field("givei", 4)
GIVD_STEP_M = 0.125
GIVD_DO_NOT_USE = 511
MAX_GIVD_M = (GIVD_DO_NOT_USE - 1) * GIVD_STEP_M
# The bound that each indicator stands for (IRNSS SPS ICD 1.1, Table 27; SBAS uses the same).
GIVE_M = np.array([0.3, 0.6, 0.9, 1.2, 1.5, 1.8, 2.1, 2.4, 2.7, 3.0, 3.6, 4.5, 6.0, 15.0, 45.0])
GIVEI_NOT_MONITORED = 15

Place = tuple[int, int]  # latitude and longitude in degrees; longitude from −180 to 175


@dataclass(frozen=True)
class GridPoint:
    givd_m: float | None  # vertical, at the format's own frequency; None is "don't use"
    givei: int  # 15 is "not monitored"

    @classmethod
    def from_fields(cls, givd: int, givei: int) -> Self:
        """The point that a message's two fields stand for."""
        return cls(None if givd == GIVD_DO_NOT_USE else givd * GIVD_STEP_M, givei)

    def to_fields(self) -> dict[str, int]:
        """The two fields' values. A delay beyond its field is sent as "don't use"."""
        sent_m = as_sent_m(self.givd_m)
        givd = GIVD_DO_NOT_USE if sent_m is None else round(sent_m / GIVD_STEP_M)
        return {"givd": givd, "givei": self.givei}


# Its delay is not "don't use", which would bar receivers from the triangle of the other corners.
NOT_MONITORED = GridPoint(0.0, GIVEI_NOT_MONITORED)
# With indicator 15 too, because some receivers read the "don't use" code as no delay at all.
DO_NOT_USE = GridPoint(None, GIVEI_NOT_MONITORED)


def as_sent_m(givd_m: float | None) -> float | None:
    """The delay that a receiver will read; None, for "don't use", if the field cannot hold it."""
    if givd_m is None or not -GIVD_STEP_M / 2 <= givd_m < MAX_GIVD_M + GIVD_STEP_M / 2:
        return None
    return round(givd_m / GIVD_STEP_M) * GIVD_STEP_M


def quantise(givd_m: float, give_m: float) -> GridPoint:
    """The rounded delay, with the smallest indicator that covers its bound and its rounding."""
    if (sent_m := as_sent_m(givd_m)) is None:
        return DO_NOT_USE
    givei = int(np.searchsorted(GIVE_M, give_m + abs(sent_m - givd_m)))
    return NOT_MONITORED if givei == GIVEI_NOT_MONITORED else GridPoint(sent_m, givei)
