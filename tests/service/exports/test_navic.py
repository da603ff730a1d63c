from dataclasses import replace

import numpy as np
import pyrtklib as rtk

from givd.formats.grid_point import GIVE_M
from givd.formats.navic import GridPoint, decode_subframe
from givd.gnss.region import Region
from givd.gnss.signals import L5_HZ, metres_per_tecu
from givd.models.grid.model import Grid
from givd.models.prediction import Status
from givd.service.exports.navic import COEFFICIENTS, GRID, grid_messages
from givd.service.settings import Settings
from tests.support.fits import MORNING_S, debiased_rows, fit, user_rays
from tests.support.rtklib import doubles, ray_arguments

L5_M = metres_per_tecu(L5_HZ)


def points_of(messages):
    return {place: p for own in messages for place, p in zip(own.points_deg, own.points)}


def rtklib_coefficients(bits):
    """Its decoder takes four subframes in a row."""
    subframes = [bytes(37)] * 4
    subframes[decode_subframe(bits).number - 1] = bits.to_bytes()
    buffer, ion = getattr(rtk, "Arr1Dunsigned char")(4 * 37), doubles(*[0.0] * 8)
    for index, byte in enumerate(b"".join(subframes)):
        buffer[index] = byte
    rtk.decode_irn_nav(buffer, None, ion, doubles(*[0.0] * 9))
    return ion


def test_six_subframes_carry_the_grid_and_their_bounds_cover_its_rounding():
    made = fit("ashf", debiased_rows())
    read = [decode_subframe(f.bits) for f in GRID.frames(made, MORNING_S, Settings(navic_prn=7))]
    assert [(own.message.region, own.number, own.prn) for own in read] == [
        (region, 3 + region % 2, 7) for region in range(6)
    ]
    delays = made.grid(MORNING_S).delays(L5_HZ)
    points = points_of(own.message for own in read)
    assert list(points) == list(zip(*Region().points_deg()))
    givd_m, givei = np.array([(point.givd_m, point.givei) for point in points.values()]).T
    ok = delays.status == Status.OK
    assert ok.sum() > 50
    assert (givei[~ok] == 15).all()
    rounding_m = np.abs(givd_m - delays.givd_m)[ok]
    assert rounding_m.max() <= 1 / 16
    assert (GIVE_M[givei[ok].astype(int)] >= delays.give_m[ok] + rounding_m).all()


def test_each_state_of_a_point_in_a_region_that_overlaps_navics():
    givd_tecu = np.array([1.0, 1.05, 70, 1, np.nan, np.nan, 1, 1]) / L5_M
    give_tecu = np.array([0.29, 0.29, 1, 46, np.nan, np.nan, 1, 1]) / L5_M
    status = np.array([0, 0, 0, 0, Status.DO_NOT_USE, Status.NOT_MONITORED, 0, 0])
    grid = Grid(Region(30, 45, 100, 105), 0, givd_tecu, givd_tecu, give_tecu, status)
    assert {at: p for at, p in points_of(grid_messages(grid)).items() if p != GridPoint(0, 15)} == {
        (30, 100): GridPoint(1.0, 0),
        (30, 105): GridPoint(1.0, 1),
        (35, 100): GridPoint(None, 15),
        (40, 100): GridPoint(None, 15),
    }


def test_rtklib_decodes_type_11_to_our_delays():
    made = fit("klobuchar", debiased_rows())
    (frame,) = COEFFICIENTS.frames(made, MORNING_S, Settings())
    ion = rtklib_coefficients(frame.bits)
    times_s = MORNING_S + np.random.default_rng(0).integers(86400, size=500)
    rays = replace(user_rays(MORNING_S), time_s=times_s.astype(float))
    theirs_m = [rtk.ionmodel(time, ion, place, look) for time, place, look in ray_arguments(rays)]
    np.testing.assert_allclose(made.predict(rays).stec_tecu * L5_M, theirs_m, rtol=0, atol=1e-4)
