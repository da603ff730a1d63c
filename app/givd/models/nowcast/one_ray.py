"""The nowcast's posterior for a single ray, in plain floats: NumPy's overhead would dominate."""

from math import asin, atan2, cos, degrees, hypot, pi, radians, sin, sqrt

import numpy as np
from scipy.linalg import blas

from givd.gnss.arrays import Floats
from givd.gnss.geometry import EARTH_RADIUS_KM
from givd.models.nowcast.basis import Basis
from givd.models.nowcast.kernel import MEAN_SHELL


class ScalarRay:
    def __init__(
        self, latitude_deg: float, longitude_deg: float, azimuth_deg: float, elevation_deg: float
    ) -> None:
        self._longitude_deg, self._elevation = longitude_deg, radians(elevation_deg)
        self._sin_start, self._cos_start = sin(radians(latitude_deg)), cos(radians(latitude_deg))
        self._east, self._north = sin(radians(azimuth_deg)), cos(radians(azimuth_deg))

    def _zenith(self, height_km: float, radius_km: float) -> float:
        return asin(cos(self._elevation) / (1 + height_km / radius_km))

    def slant_factor(self, height_km: float, radius_km: float = EARTH_RADIUS_KM) -> float:
        """A thin shell's: the secant of the zenith angle at the shell."""
        return 1 / cos(self._zenith(height_km, radius_km))

    def pierce_point_deg(self, height_km: float) -> tuple[float, float]:
        """Latitude and longitude at which the ray crosses a shell."""
        distance = pi / 2 - self._elevation - self._zenith(height_km, EARTH_RADIUS_KM)
        up, north, east = cos(distance), sin(distance) * self._north, sin(distance) * self._east
        outward = self._cos_start * up - self._sin_start * north
        polar = self._sin_start * up + self._cos_start * north
        turn_deg = degrees(atan2(east, outward))
        return degrees(atan2(polar, hypot(outward, east))), self._longitude_deg + turn_deg


class OneRayPosterior:
    def __init__(self, basis: Basis, weights_per_tecu: Floats, explained_per_tecu2: Floats) -> None:
        self._kernel = kernel = basis.kernel
        self._right, self._weights = basis.points.right, weights_per_tecu
        self._explained = np.asfortranarray(explained_per_tecu2.T)
        self._varying_tecu2 = (kernel.variance_tecu2[:, None] * basis.points.slant)[:, None]
        self._constant_tecu2 = (kernel.constant_tecu2[:, None] * basis.points.slant)[:, None]
        self._prior_tecu2 = (kernel.variance_tecu2 + kernel.constant_tecu2).tolist()
        self._heights_km = {term.height_km for term in kernel.terms}

    def __call__(self, time_s: float, ray: ScalarRay) -> tuple[float, float]:
        """Slant TEC and its formal variance."""
        kernel, since_s = self._kernel, time_s - self._kernel.epoch_s
        shells = {km: (*ray.pierce_point_deg(km), ray.slant_factor(km)) for km in self._heights_km}
        left, slants, prior_tecu2 = list[float](), [], 0.0
        for term, term_tecu2 in zip(kernel.terms, self._prior_tecu2):
            latitude_deg, longitude_deg, slant = shells[term.height_km]
            unit = sqrt(3 + 2 * term.is_smooth)
            turn = radians(longitude_deg + term.westward_deg_per_hour * since_s / 3600)
            radius = unit * degrees(cos(radians(latitude_deg))) / term.longitude_scale_deg
            north = unit * latitude_deg / term.latitude_scale_deg
            late = unit * since_s / term.time_scale_s
            square = north * north + radius * radius + late * late
            left += north, radius * cos(turn), radius * sin(turn), late, square, 1.0
            slants.append(slant)
            prior_tecu2 += term_tecu2 * slant * slant
        terms = kernel.correlations(np.array(left).reshape(-1, 1, 6), self._right)
        terms *= self._varying_tecu2
        terms += self._constant_tecu2
        covariance = np.dot(slants, terms[:, 0])
        explained_tecu2 = blas.dsymv(1.0, self._explained, covariance).dot(covariance)
        mean_tecu = kernel.level_tecu * ray.slant_factor(MEAN_SHELL.height_km)
        stec_tecu = mean_tecu + covariance.dot(self._weights)
        return float(stec_tecu), abs(prior_tecu2 - float(explained_tecu2))
