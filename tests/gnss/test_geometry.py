from datetime import UTC, datetime

import numpy as np
import pyrtklib
import pytest
from hypothesis import example, given
from hypothesis import strategies as st

from givd.gnss.geometry import (
    EARTH_RADIUS_KM,
    Rays,
    Site,
    dipole_pole_deg,
    rotate_to_pole_deg,
    travel_deg,
    unit_vectors,
    wrap_longitude_deg,
)
from givd.gnss.mapping import ThinShell
from givd.gnss.timescales import calendar_s

latitudes, longitudes = st.floats(-90, 90), st.floats(-180, 360)
azimuths, elevations = st.floats(0, 360), st.floats(0, 90)


def doubles(*values):
    array = pyrtklib.Arr1Ddouble(len(values))
    for i, value in enumerate(values):
        array[i] = value
    return array


def rtklib_position(site):
    return doubles(*np.radians([site.latitude_deg, site.longitude_deg]), site.height_m)


def test_a_navic_satellite_stands_over_dehradun_as_published():
    # Bhardwaj et al. (2021), whose 31.26°N is a misprint.
    satellite_m = np.array([25032591.5284, 33746181.8992, 4434301.7187])
    angles_deg = Site(30.26, 77.99).look_angles_deg(satellite_m)
    assert angles_deg == pytest.approx((228.573, 51.098), abs=0.02)


@given(latitudes, longitudes, st.floats(-100, 5000), latitudes, longitudes)
def test_look_angles_agree_with_rtklib(latitude, longitude, height_m, sub_latitude, sub_longitude):
    site = Site(latitude, longitude, height_m)
    satellite_m = 26_560e3 * unit_vectors(sub_latitude, sub_longitude)
    site_m, sight, angles = doubles(0, 0, 0), doubles(0, 0, 0), doubles(0, 0)
    pyrtklib.pos2ecef(rtklib_position(site), site_m)
    pyrtklib.geodist(doubles(*satellite_m), site_m, sight)
    pyrtklib.satazel(rtklib_position(site), sight, angles)

    azimuth_deg, elevation_deg = site.look_angles_deg(satellite_m)

    assert 0 <= azimuth_deg < 360
    # As directions, because azimuth means nothing at the zenith.
    expected = unit_vectors(np.degrees(angles[1]), np.degrees(angles[0]))
    assert unit_vectors(elevation_deg, azimuth_deg) == pytest.approx(expected, abs=3e-6)


@given(st.floats(-65, 65), longitudes, azimuths, elevations)
def test_pierce_points_and_obliquity_agree_with_rtklib(latitude, longitude, azimuth, elevation):
    point = doubles(0, 0, 0)
    angles = doubles(*np.radians([azimuth, elevation]))
    factor = pyrtklib.ionppp(rtklib_position(Site(latitude, longitude)), angles, 6378.1, 350, point)

    ours = Rays.of(0, latitude, longitude, azimuth, elevation).pierce_points_deg(350, 6378.1)

    expected = unit_vectors(np.degrees(point[0]), np.degrees(point[1]))
    assert unit_vectors(*ours)[0] == pytest.approx(expected, abs=1e-9)
    assert ThinShell(350, 6378.1).slant_factor(elevation) == pytest.approx(factor)


@given(latitudes, longitudes, azimuths, elevations, st.floats(100, 2000))
@example(89, 179, 0, 5, 350)
@example(-90, -70, 200, 5, 450)
def test_a_pierce_point_lies_on_its_ray(latitude, longitude, azimuth, elevation, height_km):
    up = unit_vectors(latitude, longitude)
    north, east = unit_vectors(latitude + 90, longitude), unit_vectors(0, longitude + 90)
    sight = unit_vectors(elevation, azimuth) @ np.array([north, east, up])

    point_deg = Rays.of(0, latitude, longitude, azimuth, elevation).pierce_points_deg(height_km)

    path_km = (EARTH_RADIUS_KM + height_km) * unit_vectors(*point_deg)[0] - EARTH_RADIUS_KM * up
    assert path_km / np.linalg.norm(path_km) == pytest.approx(sight, abs=1e-9)


def test_travel_crosses_the_pole_and_the_date_line():
    assert travel_deg(85, 10, 0, 10) == pytest.approx((85, -170))
    assert travel_deg(0, 175, 90, 10) == pytest.approx((0, -175))


@given(st.floats(-1000, 1000))
@example(180.0)
@example(np.nextafter(-180, -181))
def test_a_wrapped_longitude_is_the_same_meridian_below_180(longitude):
    wrapped = wrap_longitude_deg(longitude)
    assert -180 <= wrapped < 180
    assert unit_vectors(0, wrapped) == pytest.approx(unit_vectors(0, longitude), abs=1e-12)


@given(latitudes, longitudes, azimuths, st.floats(1, 179))
def test_rotation_to_a_pole_undoes_travel_from_it(latitude, longitude, azimuth, distance):
    point_deg = travel_deg(latitude, longitude, azimuth, distance)
    colatitude, turned = rotate_to_pole_deg(*point_deg, latitude, longitude)
    expected = unit_vectors(90 - distance, 180 - azimuth)
    assert unit_vectors(90 - colatitude, turned) == pytest.approx(expected, abs=1e-9)


@given(latitudes, longitudes, st.floats(-100, 5000))
def test_a_site_survives_ecef_to_a_millimetre(latitude, longitude, height_m):
    position_m = Site(latitude, longitude, height_m).ecef_m
    assert Site.from_ecef(*position_m).ecef_m == pytest.approx(position_m, abs=1e-3)


@pytest.mark.parametrize(
    ("year", "pole_deg"),
    [
        (2010, (80.02, -72.21)),
        (2015, (80.31, -72.61)),
        (2020, (80.59, -72.68)),
        (2025, (80.79, -72.76)),
        (2030, (80.99, -72.96)),
    ],
)
def test_the_dipole_pole_is_igrf_14s(year, pole_deg):
    assert dipole_pole_deg(calendar_s(year, 1, 1)) == pytest.approx(pole_deg)


@pytest.mark.parametrize(
    "time",
    [
        datetime(2024, 3, 21, 6),  # noqa: DTZ001
        datetime.fromisoformat("2024-03-21T11:30+05:30"),
        [datetime(2024, 3, 21, 6, tzinfo=UTC), 1_711_000_800],
        np.datetime64("2024-03-21T06:00"),
        np.array(["2024-03-21T06:00"] * 2, "datetime64[ns]"),
        "2024-03-21T06:00Z",
    ],
)
def test_rays_take_any_form_of_time(time):
    assert Rays.of(time, [13, 14], 77).time_s.tolist() == [1_711_000_800] * 2
