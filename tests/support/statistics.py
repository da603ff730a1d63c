"""Rows whose statistics can be worked out by hand."""

import numpy as np

from givd.gnss.observations import Observations
from givd.gnss.timescales import calendar_s

JUNE_S = calendar_s(2023, 6, 1)


def track(start_s, length_s, stec_tecu, step_s=60, **columns):
    """A satellite overhead. `stec_tecu` is a value, or a function of the time since the start."""
    since_s = np.arange(0, length_s, step_s, dtype=float)
    usual = {"station": "DEHR", "satellite": "I02", "signals": "C9A-C5A"}
    return Observations.of(
        time_s=start_s + since_s,
        stec_tecu=stec_tecu(since_s) if callable(stec_tecu) else stec_tecu,
        **usual | {"azimuth_deg": 180, "elevation_deg": 90} | columns,
    )
