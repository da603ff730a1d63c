"""Mapping functions: slant TEC = slant factor × vertical TEC."""

from dataclasses import dataclass
from typing import ClassVar, Literal, TypeAlias

import numpy as np

from givd.gnss.arrays import Floats, Numbers
from givd.gnss.geometry import EARTH_RADIUS_KM

MappingName: TypeAlias = Literal["thin", "thick", "mslm"]


@dataclass(frozen=True)
class ThinShell:
    """All electrons at one height."""

    name: ClassVar[MappingName] = "thin"
    height_km: float = 350.0
    radius_km: float = EARTH_RADIUS_KM

    def slant_factor(self, elevation_deg: Numbers) -> Floats:
        """M = 1 / √(1 − (R cos E / (R + h))²), the secant of the zenith angle at the shell."""
        nearest_km = self.radius_km * np.cos(np.radians(elevation_deg))
        return 1 / np.sqrt(1 - (nearest_km / (self.radius_km + self.height_km)) ** 2)


@dataclass(frozen=True)
class ThickShell:
    """Electrons spread evenly through a layer around `height_km` (Bhardwaj et al., 2021)."""

    name: ClassVar[MappingName] = "thick"
    height_km: float = 300.0
    thickness_km: float = 250.0
    radius_km: float = EARTH_RADIUS_KM

    def slant_factor(self, elevation_deg: Numbers) -> Floats:
        """Path length through the layer, per unit of its thickness."""
        nearest_km = self.radius_km * np.cos(np.radians(elevation_deg))
        entry_km, exit_km = (
            np.sqrt(
                (self.radius_km + self.height_km + side * self.thickness_km) ** 2 - nearest_km**2
            )
            for side in (-0.5, 0.5)
        )
        return (exit_km - entry_km) / self.thickness_km


@dataclass(frozen=True)
class ModifiedSingleLayer:
    """CODE's mapping. Rays pierce at `height_km`; the other two numbers only shape the factor."""

    name: ClassVar[MappingName] = "mslm"
    height_km: float = 450.0
    mapping_height_km: float = 506.7
    zenith_scale: float = 0.9782
    radius_km: float = EARTH_RADIUS_KM

    def slant_factor(self, elevation_deg: Numbers) -> Floats:
        """The thin shell's factor at `mapping_height_km`, with the zenith angle scaled."""
        scaled_elevation_deg = 90 - self.zenith_scale * (90 - elevation_deg)
        return ThinShell(self.mapping_height_km, self.radius_km).slant_factor(scaled_elevation_deg)


Shell: TypeAlias = ThinShell | ThickShell | ModifiedSingleLayer
SHELLS: dict[str, type[Shell]] = {
    "thin": ThinShell,
    "thick": ThickShell,
    "mslm": ModifiedSingleLayer,
}


def make_shell(name: MappingName, height_km: float | None = None) -> Shell:
    """A mapping by name, at its usual height unless given another."""
    return SHELLS[name]() if height_km is None else SHELLS[name](height_km)
