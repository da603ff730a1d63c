"""Rows whose statistics can be worked out by hand."""

import numpy as np

from givd.gnss.observations import Observations
from givd.gnss.timescales import DAY_S, HOUR_S, calendar_s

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


def month_of_navic(start_s=JUNE_S):
    """Simulated: 30 noisy days, with six hours raised on the 10th, and lowered on two satellites
    on the 20th."""
    random, since_s = np.random.default_rng(6), np.arange(0, 30 * DAY_S, 1800)
    day, hour = since_s // DAY_S, since_s % DAY_S / HOUR_S
    usual_tecu = (25 + 15 * np.cos((hour - 9) * np.pi / 12)) * random.normal(1, 0.06, 30)[day]
    tracks = []
    for prn in range(2, 8):
        change = (0.6 * (day == 9) - 0.5 * (day == 19) * (prn < 4)) * (hour // 6 == 1)
        tecu = usual_tecu * (1 + change) + random.normal(prn, 1, len(day))
        tracks.append(track(start_s, 30 * DAY_S, tecu, 1800, satellite=f"I0{prn}"))
    return Observations.concatenate(tracks)
