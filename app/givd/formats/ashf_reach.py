"""The sectors and steps in which an ASHF frame says where it is monitored."""

import numpy as np

from givd.formats.ashf_frame import REACH_STEPS, SECTORS
from givd.gnss.arrays import Floats, Ints
from givd.gnss.geometry import rotate_to_pole_deg


def place_in_cap(
    places_deg: tuple[Floats, Floats], centre_deg: tuple[float, float], half_angle_deg: float
) -> tuple[Ints, Floats]:
    """Each place's sector, and its distance from the centre in steps of reach."""
    distance_deg, around_deg = rotate_to_pole_deg(*places_deg, *centre_deg)
    # Cells due north or south of the centre can lie exactly on a step: all machines must agree.
    steps = np.round(REACH_STEPS * distance_deg / half_angle_deg, 6)
    around_deg = np.where(steps > 0, around_deg, 0)
    return np.floor(around_deg * SECTORS / 360 + 0.5).astype(int) % SECTORS, steps
