"""What a receiver makes of an ASHF frame."""

import numpy as np

from givd.formats.ashf_frame import AshfFrame
from givd.formats.ashf_reach import place_in_cap
from givd.gnss.mapping import make_shell
from givd.models.coverage import CELLS, Coverage, cell_centres_deg
from givd.models.frames import CapFrame
from givd.models.harmonic_model import HarmonicModel, Misfit


def model_of(frame: AshfFrame) -> HarmonicModel:
    """Use it from `frame.epoch_s` for `frame.validity_s`."""
    centre_deg = frame.centre_latitude_deg, frame.centre_longitude_deg
    sector, steps = place_in_cap(
        cell_centres_deg(np.arange(CELLS)), centre_deg, frame.half_angle_deg
    )
    return HarmonicModel(
        make_shell(frame.mapping, frame.height_km),
        CapFrame.stretched(frame.epoch_s, *centre_deg, frame.half_angle_deg, frame.stretch),
        frame.step_tecu * np.array(frame.counts, dtype=float),
        np.zeros((len(frame.counts),) * 2),
        Misfit(frame.epoch_s, frame.sigma_tecu, frame.growth_tecu_per_hour),
        Coverage(np.flatnonzero(steps < np.array(frame.reach)[sector])),
        frame.rim_sigma_tecu,
    )
