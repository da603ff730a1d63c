"""Small batches of observations, for tests that care where rows go and not what they say."""

import numpy as np

from givd.formats.tables.observations import Table
from givd.gnss.observations import Observations
from givd.gnss.timescales import calendar_s

MIDNIGHT_S = calendar_s(2024, 3, 21)


def batch_at(offset_s, **columns):
    """Rows at some seconds from `MIDNIGHT_S`."""
    usual = {
        "station": "BANG",
        "satellite": "G01",
        "signals": "C1W-C2W",
        "azimuth_deg": 10.0,
        "elevation_deg": 45.0,
        "stec_tecu": 20.0,
    }
    return Observations.of(time_s=MIDNIGHT_S + np.asarray(offset_s, float), **usual | columns)


def as_table(batch):
    return Table(batch, np.arange(len(batch)) + 1, [])
