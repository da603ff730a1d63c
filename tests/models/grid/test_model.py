import numpy as np
import pytest

from givd.gnss.region import Region
from givd.gnss.signals import L5_HZ, metres_per_tecu
from givd.models.grid.model import Grid
from givd.models.prediction import Status


def test_the_indicator_rounds_the_bound_up_and_ends_in_not_monitored():
    give_tecu = np.array([0.01, 3.01, 44.9, 45.1]) / metres_per_tecu(L5_HZ)
    ten_tecu = np.full(4, 10.0)
    delays = Grid(Region(0, 5, 0, 5), 0, ten_tecu, ten_tecu, give_tecu, np.zeros(4, int)).delays(
        L5_HZ
    )
    assert delays.givei.tolist() == [0, 10, 14, 15]
    assert delays.status.tolist() == [Status.OK] * 3 + [Status.NOT_MONITORED]
    assert delays.givd_m == pytest.approx([2.91178] * 3 + [np.nan], abs=1e-5, nan_ok=True)
