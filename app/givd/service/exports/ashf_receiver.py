"""What a receiver makes of an ASHF frame. It needs nothing of the server."""

import numpy as np

from givd.formats.ashf_frame import REACH_STEPS, SECTORS, AshfFrame
from givd.gnss.arrays import Floats, Ints
from givd.gnss.geometry import rotate_to_pole_deg
from givd.gnss.mapping import make_shell
from givd.models.coverage import CELLS, Coverage, cell_centres_deg
from givd.models.frames import CapFrame
from givd.models.harmonic_model import HarmonicModel, Misfit


def model_of(frame: AshfFrame) -> HarmonicModel:
    """Use it from `frame.epoch_s` for `frame.validity_s`."""
    centre_deg = frame.centre_latitude_deg, frame.centre_longitude_deg
    sector, steps = place_cells(*centre_deg, frame.half_angle_deg)
    return HarmonicModel(
        make_shell(frame.mapping, frame.height_km),
        CapFrame.stretched(frame.epoch_s, *centre_deg, frame.half_angle_deg, frame.stretch),
        frame.step_tecu * np.array(frame.counts, dtype=float),
        np.zeros((len(frame.counts),) * 2),
        Misfit(frame.epoch_s, frame.sigma_tecu, frame.growth_tecu_per_hour),
        Coverage(np.flatnonzero(steps < np.array(frame.reach)[sector])),
        frame.rim_sigma_tecu,
    )


def place_cells(
    centre_latitude_deg: float, centre_longitude_deg: float, half_angle_deg: float
) -> tuple[Ints, Floats]:
    """Each cell's sector, and its distance from the centre in steps of reach."""
    distance_deg, around_deg = rotate_to_pole_deg(
        *cell_centres_deg(np.arange(CELLS)), centre_latitude_deg, centre_longitude_deg
    )
    # Cells due north or south of the centre can lie exactly on a step: all machines must agree.
    steps = np.round(REACH_STEPS * distance_deg / half_angle_deg, 6)
    around_deg = np.where(steps > 0, around_deg, 0)
    return np.floor(around_deg * SECTORS / 360 + 0.5).astype(int) % SECTORS, steps
