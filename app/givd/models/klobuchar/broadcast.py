"""The Klobuchar model as a receiver applies it, for GPS, NavIC and BeiDou-2.

Coefficients are in seconds per semicircleⁿ: four values, or four rows with a column for each ray.
"""

import numpy as np
from numpy.polynomial.polynomial import polyval
from numpy.typing import ArrayLike

from givd.gnss.arrays import Floats
from givd.gnss.geometry import Rays
from givd.gnss.mapping import ThinShell
from givd.gnss.signals import L1_HZ, L5_HZ, SPEED_OF_LIGHT_M_S, band_frequency_hz, metres_per_tecu
from givd.gnss.timescales import BEIDOU_BEHIND_GPS_S, DAY_S, utc_to_gps_s

NIGHT_DELAY_S = 5e-9
PEAK_LOCAL_S = 50_400
PERIOD_RANGE_S = (72_000, 172_800)  # only BeiDou has the upper limit
BEIDOU_SHELL = ThinShell(height_km=375.0, radius_km=6378.0)
# The carrier whose delay each system's coefficients give.
REFERENCE_HZ = {"G": L1_HZ, "I": L5_HZ, "C": band_frequency_hz("C", "2")}


def gps_delay_s(alpha: ArrayLike, beta: ArrayLike, rays: Rays) -> Floats:
    """Slant delay by IS-GPS-200, 20.3.3.5.2.5, and IRNSS SPS ICD 1.1, Appendix H."""
    magnetic_latitude, local_s = magnetic_latitude_and_local_s(rays)
    amplitude_s = np.maximum(_cubic(alpha, magnetic_latitude), 0)
    period_s = np.maximum(_cubic(beta, magnetic_latitude), PERIOD_RANGE_S[0])
    day_s = amplitude_s * daytime_shape(2 * np.pi * (local_s - PEAK_LOCAL_S) / period_s)
    return obliquity(rays.elevation_deg) * (NIGHT_DELAY_S + day_s)


def magnetic_latitude_and_local_s(rays: Rays) -> tuple[Floats, Floats]:
    """The pierce point's geomagnetic latitude, in semicircles, and its local time."""
    elevation, azimuth_rad = rays.elevation_deg / 180, np.radians(rays.azimuth_deg)
    central_angle = 0.0137 / (elevation + 0.11) - 0.022
    latitude = np.clip(rays.latitude_deg / 180 + central_angle * np.cos(azimuth_rad), -0.416, 0.416)
    longitude = rays.longitude_deg / 180 + central_angle * np.sin(azimuth_rad) / np.cos(
        np.pi * latitude
    )
    magnetic_latitude = latitude + 0.064 * np.cos(np.pi * (longitude - 1.617))
    return magnetic_latitude, (DAY_S / 2 * longitude + utc_to_gps_s(rays.time_s)) % DAY_S


def daytime_shape(x: Floats) -> Floats:
    """The daytime cosine to fourth order in its phase x, and 0 at night."""
    return np.where(np.abs(x) < 1.57, 1 - x**2 / 2 + (x**2) ** 2 / 24, 0)


def obliquity(elevation_deg: Floats) -> Floats:
    """The obliquity factor, F = 1 + 16 (0.53 − E)³, with E in semicircles."""
    return 1 + 16 * (0.53 - elevation_deg / 180) ** 3


def beidou_delay_s(alpha: ArrayLike, beta: ArrayLike, rays: Rays) -> Floats:
    """Slant delay at B1I: exact geometry, a true cosine, and absolute geographic latitude."""
    shell = BEIDOU_SHELL
    latitude_deg, longitude_deg = rays.pierce_points_deg(shell.height_km, shell.radius_km)
    beidou_s = utc_to_gps_s(rays.time_s) - BEIDOU_BEHIND_GPS_S
    local_s = (beidou_s + DAY_S * longitude_deg / 360) % DAY_S
    latitude = np.abs(latitude_deg) / 180
    amplitude_s = np.maximum(_cubic(alpha, latitude), 0)
    x = 2 * np.pi * (local_s - PEAK_LOCAL_S) / np.clip(_cubic(beta, latitude), *PERIOD_RANGE_S)
    day_s = np.where(np.abs(x) < np.pi / 2, amplitude_s * np.cos(x), 0)
    return shell.slant_factor(rays.elevation_deg) * (NIGHT_DELAY_S + day_s)


def klobuchar_stec_tecu(system: str, alpha: ArrayLike, beta: ArrayLike, rays: Rays) -> Floats:
    """Slant TEC from the coefficients of system G, I or C."""
    delay_s = (beidou_delay_s if system == "C" else gps_delay_s)(alpha, beta, rays)
    return SPEED_OF_LIGHT_M_S * delay_s / metres_per_tecu(REFERENCE_HZ[system])


def _cubic(coefficients: ArrayLike, x: Floats) -> Floats:
    return polyval(x, np.asarray(coefficients, dtype=float), tensor=False)
