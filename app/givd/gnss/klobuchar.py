"""A Klobuchar set, and the eight signed bytes in which it is broadcast.

The scale factors are those of IRNSS SPS ICD 1.1, message type 11. GPS and BeiDou use the same.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from givd.gnss.arrays import Bools, Floats

# α0 to α3 and then β0 to β3, in seconds per semicircleⁿ.
COEFFICIENT_STEPS = tuple(2.0**power for power in (-30, -27, -24, -24, 11, 14, 16, 16))
MIN_COUNT, MAX_COUNT = -128, 127

Cubic = tuple[float, ...]  # four coefficients, the constant first


@dataclass(frozen=True)
class Area:
    """Where a set of NavIC's L1 signal applies. It runs east from its west edge, even past 360°."""

    west_deg: float
    east_deg: float
    south_deg: float
    north_deg: float

    def holds(self, latitude_deg: Floats, longitude_deg: Floats) -> Bools:
        """Whether each point lies in the box or on its edge."""
        width_deg = (self.east_deg - self.west_deg) % 360 or 360
        is_between = (longitude_deg - self.west_deg) % 360 <= width_deg
        return is_between & (self.south_deg <= latitude_deg) & (latitude_deg <= self.north_deg)


@dataclass(frozen=True)
class KlobucharSet:
    """Coefficients in seconds per semicircleⁿ, as system G, C or I broadcast them."""

    system: str
    time_s: float | None  # of transmission, or the start of the file's day; None with no date
    alpha: Cubic  # the amplitude
    beta: Cubic  # the period
    area: Area | None = None  # None where the message names none


def from_counts(counts: Iterable[float]) -> tuple[Cubic, Cubic]:
    """α and β from the eight broadcast integers."""
    values = tuple(float(count * step) for count, step in zip(counts, COEFFICIENT_STEPS))
    return values[:4], values[4:]


def to_counts(alpha: Cubic, beta: Cubic) -> list[float]:
    """α and β in steps of their fields, neither rounded nor limited."""
    return [value / step for value, step in zip((*alpha, *beta), COEFFICIENT_STEPS)]
