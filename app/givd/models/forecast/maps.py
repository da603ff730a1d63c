"""A nowcast as small maps of vertical TEC, one for each shell, which can be kept and averaged."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from givd.gnss.arrays import Floats, Ints
from givd.gnss.geometry import Rays, wrap_longitude_deg
from givd.gnss.mapping import ThinShell
from givd.gnss.region import Region
from givd.models.nowcast.kernel import MEAN_SHELL
from givd.models.nowcast.model import AnyNowcast
from givd.models.prediction import SIGMAS_PER_BOUND

NODES = 24  # along each side of a map
LOWEST_ELEVATION_DEG = 10.0  # the maps reach as far as such a ray from the region's edge
SIGMA = -1  # the last map of a stack is the vertical sigma, on the mean shell


@dataclass(frozen=True)
class Lattice:
    """Where a stack of maps has its nodes. A stack is shaped (shells + 1, NODES²)."""

    region: Region
    heights_km: tuple[float, ...]

    @classmethod
    def of(cls, nowcast: AnyNowcast, region: Region) -> Self:
        """With the shells of the nowcast's broad terms."""
        broad_km = sorted({term.height_km for term in nowcast.terms if term.is_smooth})
        return cls(region, (*broad_km, MEAN_SHELL.height_km))

    def _axes_deg(self, shell: int) -> tuple[Floats, Floats]:
        """Latitudes, and longitudes east of the region's centre."""
        lowest = Rays.of(0, 0, 0, 0, LOWEST_ELEVATION_DEG)
        reach_deg = lowest.pierce_points_deg(self.heights_km[shell])[0].item()
        south_deg = max(self.region.south_deg - reach_deg, -89)
        north_deg = min(self.region.north_deg + reach_deg, 89)
        half_deg = min(self.region.width_deg / 2 + 1.5 * reach_deg, 180)
        return np.linspace(south_deg, north_deg, NODES), np.linspace(-half_deg, half_deg, NODES)

    def nodes(self, shell: int, time_s: float) -> Rays:
        """Vertical rays at a shell's nodes."""
        latitude_deg, east_deg = np.meshgrid(*self._axes_deg(shell), indexing="ij")
        longitude_deg = wrap_longitude_deg(east_deg.ravel() + self.region.centre_deg[1])
        return Rays.of(time_s, latitude_deg.ravel(), longitude_deg)

    def sample(self, nowcast: AnyNowcast, time_s: float) -> Floats:
        """The nowcast's stack. Its fine structure is left out, since that lasts under an hour."""
        shells_km = np.array(self.heights_km[:SIGMA])
        stack = [
            nowcast.shell_vtec_tecu(height_km, self.nodes(shell, time_s))
            for shell, height_km in enumerate(self.heights_km[:SIGMA])
        ]
        peak = int(np.abs(shells_km - MEAN_SHELL.height_km).argmin())
        stack[peak] += nowcast.level_tecu(self.nodes(peak, time_s))
        bound_tecu = nowcast.estimate(self.nodes(SIGMA, time_s))[1]
        return np.array([*stack, bound_tecu / SIGMAS_PER_BOUND])

    def weights(self, rays: Rays, turn_deg: Floats | float = 0.0) -> tuple[Ints, Floats]:
        """Nodes and their weights in each ray's slant value, shaped (shells + 1, 4, rays).

        Pierce points are moved east by `turn_deg`. Beyond a map's edge, the edge's value holds.
        """
        nodes, weights = [], []
        for shell, height_km in enumerate(self.heights_km):
            latitude_deg, longitude_deg = rays.pierce_points_deg(height_km)
            east_deg = wrap_longitude_deg(longitude_deg - self.region.centre_deg[1]) + turn_deg
            place = [
                np.interp(own_deg, axis_deg, np.linspace(0, NODES - 1 - 1e-9, NODES))
                for own_deg, axis_deg in zip((latitude_deg, east_deg), self._axes_deg(shell))
            ]
            (row, column), (y, x) = np.divmod(place, 1)
            nodes.append((row * NODES + column).astype(int) + np.c_[[0, 1, NODES, NODES + 1]])
            corners = [(1 - y) * (1 - x), (1 - y) * x, y * (1 - x), y * x]
            weights.append(ThinShell(height_km).slant_factor(rays.elevation_deg) * corners)
        return np.array(nodes), np.array(weights)


def on_rays(stacks: Floats, which: Ints | int, nodes: Ints, weights: Floats) -> Floats:
    """Slant TEC and its sigma, shaped (2, rays), each ray from its own one of some stacks."""
    shell = np.arange(len(nodes))[:, None, None]
    by_shell = (stacks[which, shell, nodes] * weights).sum(axis=1)
    return np.array([by_shell[:SIGMA].sum(axis=0), by_shell[SIGMA]])
