"""The two Sun-following frames in which vertical TEC is expanded."""

from dataclasses import dataclass
from typing import Any, Self

from givd.gnss.arrays import Floats
from givd.gnss.geometry import rotate_to_pole_deg
from givd.gnss.timescales import DAY_S, HOUR_S, format_time

SUN_DEG_PER_S = 360 / DAY_S


@dataclass(frozen=True)
class SolarMagneticFrame:
    """Geomagnetic colatitude, and geomagnetic longitude from the mean Sun."""

    pole_latitude_deg: float
    pole_longitude_deg: float

    def coordinates_deg(
        self, time_s: Floats, latitude_deg: Floats, longitude_deg: Floats
    ) -> tuple[Floats, Floats]:
        """Colatitude and longitude in this frame."""
        pole_deg = self.pole_latitude_deg, self.pole_longitude_deg
        colatitude_deg, magnetic_deg = rotate_to_pole_deg(latitude_deg, longitude_deg, *pole_deg)
        _, sun_deg = rotate_to_pole_deg(0.0, 180 - SUN_DEG_PER_S * (time_s % DAY_S), *pole_deg)
        return colatitude_deg, magnetic_deg - sun_deg

    @property
    def max_colatitude_deg(self) -> float:
        """The edge of the frame's domain, which is the whole sphere."""
        return 180.0

    def describe(self) -> dict[str, Any]:
        """The frame's parameters, for JSON."""
        return {"name": "solar_magnetic", **vars(self)}


@dataclass(frozen=True)
class CapFrame:
    """A spherical cap that drifts west with the Sun, its colatitude stretched."""

    epoch_s: float
    centre_latitude_deg: float
    centre_longitude_deg: float  # at the epoch
    half_angle_deg: float
    stretch: float

    @classmethod
    def stretched(
        cls,
        epoch_s: float,
        latitude_deg: float,
        longitude_deg: float,
        half_angle_deg: float,
        stretch: float | None,
    ) -> Self:
        """With no stretch given, the cap becomes a hemisphere (De Santis, 1992)."""
        stretch = stretch or max(90 / half_angle_deg, 1.0)
        half_angle_deg = min(half_angle_deg, 180 / stretch)
        return cls(epoch_s, latitude_deg, longitude_deg, half_angle_deg, stretch)

    def coordinates_deg(
        self, time_s: Floats, latitude_deg: Floats, longitude_deg: Floats
    ) -> tuple[Floats, Floats]:
        """Stretched colatitude from the cap's centre at each time, and longitude around it."""
        centre_deg = self.centre_longitude_deg - SUN_DEG_PER_S * (time_s - self.epoch_s)
        colatitude_deg, around_deg = rotate_to_pole_deg(
            latitude_deg, longitude_deg, self.centre_latitude_deg, centre_deg
        )
        return self.stretch * colatitude_deg, around_deg

    @property
    def max_colatitude_deg(self) -> float:
        """The stretched colatitude of the cap's rim."""
        return self.stretch * self.half_angle_deg

    def describe(self) -> dict[str, Any]:
        """The frame's parameters, for JSON."""
        return {
            "name": "cap",
            "epoch": format_time(self.epoch_s),
            "centre_latitude_deg": self.centre_latitude_deg,
            "centre_longitude_deg": self.centre_longitude_deg,
            "westward_deg_per_hour": SUN_DEG_PER_S * HOUR_S,
            "half_angle_deg": self.half_angle_deg,
            "stretch": self.stretch,
        }
