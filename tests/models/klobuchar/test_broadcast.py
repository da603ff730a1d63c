import numpy as np
import pyrtklib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.gnss.geometry import Rays
from givd.gnss.signals import SPEED_OF_LIGHT_M_S
from givd.gnss.timescales import calendar_s
from givd.models.klobuchar.broadcast import beidou_delay_s, gps_delay_s, klobuchar_stec_tecu

# NavIC's broadcast of 2022-10-05.
ALPHA = np.array([66, 69, -35, -126]) * 2.0 ** np.array([-30, -27, -24, -24])
BETA = np.array([108, -76, -43, 127]) * 2.0 ** np.array([11, 14, 16, 16])
GPS_MIDNIGHT_S = calendar_s(2022, 10, 5) - 18
BEIDOU_MIDNIGHT_S = GPS_MIDNIGHT_S + 14


def rtklib_delay_m(second, latitude_deg, longitude_deg, azimuth_deg, elevation_deg):
    def vector(values):
        array = pyrtklib.Arr1Ddouble(len(values))
        for index, value in enumerate(values):
            array[index] = value
        return array

    place, sight = np.radians([[latitude_deg, longitude_deg, 0], [azimuth_deg, elevation_deg, 0]])
    moment = pyrtklib.gpst2time(2230, 3 * 86400 + second)
    return pyrtklib.ionmodel(moment, vector([*ALPHA, *BETA]), vector(place), vector(sight))


@given(
    st.integers(0, 86399),
    *(st.floats(*ends) for ends in ((-90, 90), (-180, 180), (0, 360), (1, 90))),
)
def test_gps_algorithm_agrees_with_rtklib(second, latitude, longitude, azimuth, elevation):
    ray = latitude, longitude, azimuth, elevation
    delay_s = gps_delay_s(ALPHA, BETA, Rays.of(GPS_MIDNIGHT_S + second, *ray))
    assert SPEED_OF_LIGHT_M_S * delay_s == pytest.approx([rtklib_delay_m(second, *ray)], abs=1e-5)


@pytest.mark.parametrize(("system", "metres_per_tecu"), [("I", 0.291178), ("G", 0.162372)])
def test_the_delay_is_at_each_systems_own_frequency(system, metres_per_tecu):
    rays = Rays.of(GPS_MIDNIGHT_S + np.array([32400, 72000]), 13, 77.5, 45, 40)
    delay_m = klobuchar_stec_tecu(system, ALPHA, BETA, rays) * metres_per_tecu
    assert delay_m == pytest.approx([35.21536, 2.19820], rel=1e-5)


def test_beidou_follows_a_true_cosine_of_a_capped_period():
    # Overhead at 18° (0.1 semicircle) and 90° east, where 14:00 is 08:00 BeiDou time.
    # The period is capped at 48 h, so 8 h after the peak the cosine is a half.
    time_s = BEIDOU_MIDNIGHT_S + 3600 * np.array([8, 16, 8])
    rays = Rays.of(time_s, np.array([18, 18, -18]), 90)
    delay_s = beidou_delay_s([1e-8, 1e-7, 0, 0], [1e6, 0, 0, 0], rays)
    assert 1e9 * delay_s == pytest.approx([25, 15, 25])


def test_beidou_at_night_is_five_nanoseconds_on_b1i_through_a_375_km_shell():
    rays = Rays.of(BEIDOU_MIDNIGHT_S, 18, 0, 0, 30)
    obliquity = (1 - 0.75 * (6378 / 6753) ** 2) ** -0.5
    stec_tecu = klobuchar_stec_tecu("C", [1e-8, 0, 0, 0], [0, 0, 0, 0], rays)
    assert stec_tecu == pytest.approx([obliquity * 1.498962 / 0.165365], rel=1e-5)
