from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.gnss.geometry import Rays
from givd.gnss.region import Region
from givd.gnss.signals import L5_HZ, metres_per_tecu
from givd.models.catalogue import through_grid
from givd.models.grid.interpolation import corner_weights
from givd.models.grid.model import Grid
from givd.models.prediction import Status
from tests.support.fits import MORNING_S, debiased_rows, fit, user_rays

CELL = Region(10, 15, 70, 75)
SCALE = metres_per_tecu(L5_HZ)
STANDARD_RAY = Rays.of(0, 13, 77.5, 45, 40)
fractions = st.integers(0, 64).map(lambda count: count / 64)


def sloping_grid(**changes):
    latitude_deg, longitude_deg = Region().points_deg()
    givd_tecu = (2 + 0.1 * latitude_deg + 0.05 * (longitude_deg - 60)) / SCALE
    grid = Grid(Region(), 0, givd_tecu, givd_tecu, np.full(90, 3 / SCALE), np.zeros(90, int))
    return replace(grid, **changes)


def test_the_standard_ray_has_the_delay_that_rtklib_gives():
    answer = sloping_grid().predict(STANDARD_RAY)
    assert answer.stec_tecu * SCALE == pytest.approx(6.606948, abs=1e-6)
    assert answer.bound_tecu * SCALE == pytest.approx(3 * 1.454568, abs=1e-5)


@given(fractions, fractions, st.sampled_from(["", "SW", "SE", "NW", "NE"]))
def test_weights_are_those_of_the_icd(x, y, missing):
    weights, valid = {
        "": ([(1 - x) * (1 - y), x * (1 - y), (1 - x) * y, x * y], True),
        "NE": ([1 - x - y, x, y, 0], x + y <= 1),
        "NW": ([1 - x, x - y, 0, y], y <= x),
        "SE": ([1 - y, 0, y - x, x], x <= y),
        "SW": ([0, 1 - y, 1 - x, x + y - 1], x + y >= 1),
    }[missing]
    usable = np.array(["SW", "SE", "NW", "NE"]) != missing
    corners = corner_weights(CELL, usable, np.array([10 + 5 * y]), np.array([70 + 5 * x]))
    assert (corners.covered[0], corners.index[0].tolist()) == (valid, [0, 1, 2, 3])
    assert corners.weight[0] == pytest.approx(valid * np.array(weights))


@given(st.floats(-10, 10), st.floats(170, 195), st.sampled_from([-360, 0]))
def test_a_plane_is_reproduced_across_the_date_line_and_on_the_edges(latitude, longitude, turn):
    region = Region(-10, 10, 170, -165)
    latitude_deg, longitude_deg = region.points_deg()
    place = np.array([latitude]), np.array([longitude + turn])
    corners = corner_weights(region, np.ones(len(latitude_deg), bool), *place)
    value = corners.interpolate(3 * latitude_deg + longitude_deg % 360)
    assert value == pytest.approx(3 * latitude + longitude)


@pytest.mark.parametrize(
    ("changed", "status", "expected"),
    [
        ([45], Status.NOT_MONITORED, Status.OK),  # the far corner: the ray is in the triangle
        ([34], Status.NOT_MONITORED, Status.NOT_MONITORED),
        ([44, 45], Status.NOT_MONITORED, Status.NOT_MONITORED),
        ([45], Status.DO_NOT_USE, Status.DO_NOT_USE),
        ([0], Status.DO_NOT_USE, Status.OK),
    ],
)
def test_the_corners_decide_the_status(changed, status, expected):
    is_changed = np.isin(np.arange(90), changed)
    givd_tecu = np.where(is_changed, np.nan, sloping_grid().givd_tecu)
    grid = sloping_grid(status=is_changed * status, givd_tecu=givd_tecu)
    assert grid.predict(STANDARD_RAY).status == expected
    outside = Rays.of(0, np.array([-0.01, 40.01, 20, 20]), np.array([80, 80, 59.99, -100]))
    assert (grid.predict(outside).status == Status.NOT_MONITORED).all()


def test_each_ray_is_interpolated_from_the_grid_served_at_its_time():
    made, rays = fit("ashf", debiased_rows()), user_rays(MORNING_S + np.array([1900, 10, 299]), 3)
    alone = [made.grid(rays.time_s[i]).predict(rays[[i]]).stec_tecu[0] for i in range(3)]
    assert through_grid(made, rays).stec_tecu == pytest.approx(alone)
