"""A grid point as NavIC and SBAS both send it: a 9-bit delay and a 4-bit error indicator."""

from dataclasses import dataclass

GIVD_STEP_M = 0.125
GIVD_DO_NOT_USE = 511
MAX_GIVD_M = (GIVD_DO_NOT_USE - 1) * GIVD_STEP_M


@dataclass(frozen=True)
class GridPoint:
    givd_m: float | None  # vertical, at the format's own frequency; None is "don't use"
    givei: int  # 15 is "not monitored"


# Its delay is not "don't use", which would bar receivers from the triangle of the other corners.
NOT_MONITORED = GridPoint(0.0, 15)
# With indicator 15 too, because some receivers read the "don't use" code as no delay at all.
DO_NOT_USE = GridPoint(None, 15)


def as_sent_m(givd_m: float | None) -> float | None:
    """The delay that a receiver will read; None, for "don't use", if the field cannot hold it."""
    if givd_m is None or not -GIVD_STEP_M / 2 <= givd_m < MAX_GIVD_M + GIVD_STEP_M / 2:
        return None
    return round(givd_m / GIVD_STEP_M) * GIVD_STEP_M
