import numpy as np
import pytest

from givd.gnss.geometry import Site
from givd.gnss.observations import NO_ARC, Observations
from givd.models.fit import FitInputs
from givd.models.settings import ModelSettings
from givd.models.window import Window


def selected(at_s, arc, level_tecu):
    """A constant phase of 40 TECU under a level that moves."""
    rows = Observations.of(
        station="BANG",
        satellite="G01",
        signals="C1W-C2W",
        time_s=[60, 120, 180, 240],
        azimuth_deg=0,
        elevation_deg=45,
        stec_tecu=[45, 43, 42, 49],
        arc=arc,
        sigma_tecu=[4, 3, 2, 1],
        level_tecu=level_tecu,
    )
    inputs = FitInputs(at_s, rows, {"BANG": Site(13, 77)}, ModelSettings())
    return Window.select(inputs, 3600, 60, 10).rows


def test_an_arc_takes_the_newest_level_known_at_the_fits_time():
    rows = selected(180, 1, [5, 3, 2, 9])
    assert (rows.stec_tecu.tolist(), rows.sigma_tecu.tolist()) == ([42] * 3, [2] * 3)
    assert selected(240, [1, 1, 2, 2], [5, 3, 2, 9]).stec_tecu.tolist() == [43, 43, 49, 49]


@pytest.mark.parametrize(("arc", "level_tecu"), [(1, np.nan), (NO_ARC, [5, 3, 2, 9])])
def test_rows_without_a_level_or_an_arc_stay_as_sent(arc, level_tecu):
    assert selected(240, arc, level_tecu).stec_tecu.tolist() == [45, 43, 42, 49]
