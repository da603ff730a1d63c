"""Runs the depletion detector alone."""

import numpy as np

from givd.models.fit import FitInputs
from givd.models.nowcast import depletions
from givd.models.settings import ModelSettings
from givd.models.window import Window


def detect(rows, sites, at_s=None, window_s=np.inf, biases=None, earlier=()):
    at_s = rows.time_s.max() if at_s is None else at_s
    inputs = FitInputs(at_s, rows, sites, ModelSettings())
    window = Window.select(inputs, window_s, depletions.STEP_S, depletions.MASK_DEG)
    return depletions.find_depletions(window, at_s, biases, earlier)
