"""The simulator's stations and satellites. The orbits are nominal and circular."""

from dataclasses import dataclass

import numpy as np

from givd.gnss.arrays import Floats
from givd.gnss.geometry import Site

SIDEREAL_DAY_S = 86_164.0905
GEOSYNCHRONOUS_RADIUS_M = 42_164e3
SIGNALS = {"G": "C1W-C2W", "I": "C9A-C5A"}

# Near Indian cities and airports; none is a real reference station.
INDIAN_SITES = {
    "AGAT": Site(10.82, 72.18, 5.0),  # Agatti
    "AHMD": Site(23.07, 72.63, 55.0),  # Ahmedabad
    "AIZL": Site(23.84, 92.62, 410.0),  # Aizawl
    "AMRT": Site(31.71, 74.80, 230.0),  # Amritsar
    "BANG": Site(13.20, 77.71, 915.0),  # Bengaluru
    "BHOP": Site(23.29, 77.34, 520.0),  # Bhopal
    "BHUB": Site(20.24, 85.82, 40.0),  # Bhubaneswar
    "BHUJ": Site(23.29, 69.67, 80.0),  # Bhuj
    "CHEN": Site(12.99, 80.17, 15.0),  # Chennai
    "DEHR": Site(30.19, 78.18, 560.0),  # Dehradun
    "DELH": Site(28.56, 77.10, 235.0),  # Delhi
    "DIBR": Site(27.48, 95.02, 110.0),  # Dibrugarh
    "GOAA": Site(15.38, 73.83, 55.0),  # Goa
    "GUWA": Site(26.11, 91.59, 50.0),  # Guwahati
    "HYDE": Site(17.24, 78.43, 615.0),  # Hyderabad
    "JODH": Site(26.25, 73.05, 220.0),  # Jodhpur
    "KOLK": Site(22.65, 88.45, 5.0),  # Kolkata
    "LEHH": Site(34.14, 77.55, 3255.0),  # Leh
    "LUCK": Site(26.76, 80.89, 125.0),  # Lucknow
    "MUMB": Site(19.09, 72.87, 10.0),  # Mumbai
    "NAGP": Site(21.09, 79.05, 315.0),  # Nagpur
    "PATN": Site(25.59, 85.09, 50.0),  # Patna
    "PBLR": Site(11.64, 92.73, 5.0),  # Port Blair
    "RAIP": Site(21.18, 81.74, 315.0),  # Raipur
    "TRIV": Site(8.48, 76.92, 5.0),  # Thiruvananthapuram
    "VIZG": Site(17.72, 83.22, 5.0),  # Visakhapatnam
}


@dataclass(frozen=True)
class CircularOrbit:
    """The node's longitude and the phase past the node are those at time 0."""

    revolutions_per_day: int
    inclination_deg: float
    node_deg: float
    phase_deg: float

    def ecef_m(self, time_s: Floats) -> Floats:
        earth_angle = 2 * np.pi * (time_s % SIDEREAL_DAY_S) / SIDEREAL_DAY_S
        phase = np.radians(self.phase_deg) + self.revolutions_per_day * earth_angle
        node, inclination = (
            np.radians(self.node_deg) - earth_angle,
            np.radians(self.inclination_deg),
        )
        along, across = np.cos(phase), np.sin(phase) * np.cos(inclination)
        direction = (
            along * np.cos(node) - across * np.sin(node),
            along * np.sin(node) + across * np.cos(node),
            np.sin(phase) * np.sin(inclination),
        )
        radius_m = GEOSYNCHRONOUS_RADIUS_M / self.revolutions_per_day ** (2 / 3)
        return radius_m * np.stack(direction, -1)


def _geosynchronous(
    longitude_deg: float, inclination_deg: float, phase_deg: float
) -> CircularOrbit:
    return CircularOrbit(
        revolutions_per_day=1,
        inclination_deg=inclination_deg,
        node_deg=longitude_deg - phase_deg,
        phase_deg=phase_deg,
    )


ORBITS = {
    # GPS: six planes of five.
    **{
        f"G{5 * plane + slot + 1:02}": CircularOrbit(
            revolutions_per_day=2,
            inclination_deg=55,
            node_deg=60 * plane,
            phase_deg=72 * slot + 12 * plane,
        )
        for plane in range(6)
        for slot in range(5)
    },
    # NavIC: two figures of eight with two satellites each, and three nearly geostationary.
    "I02": _geosynchronous(longitude_deg=55.0, inclination_deg=29, phase_deg=0),
    "I03": _geosynchronous(longitude_deg=83.0, inclination_deg=3, phase_deg=40),
    "I04": _geosynchronous(longitude_deg=111.75, inclination_deg=29, phase_deg=60),
    "I05": _geosynchronous(longitude_deg=111.75, inclination_deg=29, phase_deg=240),
    "I06": _geosynchronous(longitude_deg=32.5, inclination_deg=3, phase_deg=160),
    "I07": _geosynchronous(longitude_deg=129.5, inclination_deg=3, phase_deg=280),
    "I09": _geosynchronous(longitude_deg=55.0, inclination_deg=29, phase_deg=180),
}
