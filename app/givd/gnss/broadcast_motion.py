"""The equations that turn a broadcast ephemeris into an Earth-fixed position."""

import numpy as np

from givd.gnss.arrays import Floats

# Gravitational parameter (m³/s²) and Earth rotation (rad/s), as each system defines them.
_CONSTANTS = {
    "G": (3.986005e14, 7.2921151467e-5),
    "I": (3.986005e14, 7.2921151467e-5),
    "J": (3.986005e14, 7.2921151467e-5),
    "E": (3.986004418e14, 7.2921151467e-5),
    "C": (3.986004418e14, 7.292115e-5),
    "R": (3.986004418e14, 7.292115e-5),
}
_GLONASS_J2_M2 = 1.08262575e-3 * 6_378_136.0**2
_GEOSTATIONARY_TILT_RAD = np.radians(5.0)
_NEWTON_STEPS = 3  # under a millimetre up to an eccentricity of 0.3
_LONGEST_STEP_S = 900.0


def is_beidou_geostationary(satellite: str) -> bool:
    return satellite[0] == "C" and not 5 < int(satellite[1:]) < 59


def kepler_position_m(satellite: str, elements: Floats, age_s: Floats) -> Floats:
    """IS-GPS-200, table 20-IV. `elements` has a row for each orbital field of the ephemeris."""
    toe_s, sqrt_a, e, m0, delta_n, omega0, omega_dot, i0, i_dot, omega = elements[:10]
    cuc, cus, crc, crs, cic, cis = elements[10:]
    gm, earth_rate = _CONSTANTS[satellite[0]]
    a = sqrt_a * sqrt_a
    anomaly = _eccentric_anomaly(m0 + (np.sqrt(gm) / (a * sqrt_a) + delta_n) * age_s, e)
    cos_anomaly = np.cos(anomaly)
    latitude = omega + np.arctan2(np.sqrt(1 - e * e) * np.sin(anomaly), cos_anomaly - e)
    sin2, cos2 = np.sin(2 * latitude), np.cos(2 * latitude)
    latitude += cus * sin2 + cuc * cos2
    radius = a * (1 - e * cos_anomaly) + crs * sin2 + crc * cos2
    inclination = i0 + i_dot * age_s + cis * sin2 + cic * cos2
    node = omega0 + omega_dot * age_s - earth_rate * toe_s

    x, ahead = radius * np.cos(latitude), radius * np.sin(latitude)
    y, z = ahead * np.cos(inclination), ahead * np.sin(inclination)
    if is_beidou_geostationary(satellite):  # its elements refer to a tilted plane
        x, y = _turn(x, y, node)
        y, z = _turn(y, z, _GEOSTATIONARY_TILT_RAD)
        node = 0.0
    return np.stack([*_turn(x, y, node - earth_rate * age_s), z], axis=-1)


def _eccentric_anomaly(mean_anomaly: Floats, eccentricity: Floats) -> Floats:
    anomaly = mean_anomaly
    for _ in range(_NEWTON_STEPS):
        excess = anomaly - eccentricity * np.sin(anomaly) - mean_anomaly
        anomaly = anomaly - excess / (1 - eccentricity * np.cos(anomaly))
    return anomaly


def _turn(u: Floats, v: Floats, angle_rad: Floats) -> tuple[Floats, Floats]:
    cos, sin = np.cos(angle_rad), np.sin(angle_rad)
    return u * cos - v * sin, u * sin + v * cos


def glonass_position_m(elements: Floats, age_s: Floats, reach_s: float) -> Floats:
    """Integrate nine rows: position, velocity, and the pull of the Sun and the Moon."""
    steps = round(reach_s / _LONGEST_STEP_S)  # so that one time does not depend on the others
    state, pull, step_s = elements[:6], elements[6:], age_s / steps
    for _ in range(steps):
        k1 = _rates(state, pull)
        k2 = _rates(state + k1 * (step_s / 2), pull)
        k3 = _rates(state + k2 * (step_s / 2), pull)
        k4 = _rates(state + k3 * step_s, pull)
        state = state + (k1 + 2 * (k2 + k3) + k4) * (step_s / 6)
    return state[:3].T


def _rates(state: Floats, pull: Floats) -> Floats:
    """Motion about an oblate Earth, in the frame that turns with it."""
    gm, earth_rate = _CONSTANTS["R"]
    x, y, z, vx, vy, vz = state
    r2 = x * x + y * y + z * z
    central = gm / (r2 * np.sqrt(r2))
    oblate = 1.5 * _GLONASS_J2_M2 * central / r2
    inward = central + oblate * (1 - 5 * z * z / r2)
    ax = (earth_rate**2 - inward) * x + 2 * earth_rate * vy + pull[0]
    ay = (earth_rate**2 - inward) * y - 2 * earth_rate * vx + pull[1]
    az = -(inward + 2 * oblate) * z + pull[2]
    return np.array([vx, vy, vz, ax, ay, az])
