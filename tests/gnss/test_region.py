import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.errors import InputError
from givd.gnss.geometry import Site
from givd.gnss.region import Region, choose_region, region_around


def test_the_default_is_navics_90_grid_points():
    points = list(zip(*Region().points_deg()))
    assert len(points) == 90
    assert (points[0], points[1], points[-1]) == ((0, 60), (0, 65), (40, 105))


@pytest.mark.parametrize("text", ["-20,-10,170,-170", "-20, -10, 170, 190"])
def test_a_region_may_span_the_date_line(text):
    region = Region.parse(text)
    assert region.centre_deg == (-15, -180)
    assert region.points_deg()[1][:5].tolist() == [170, 175, -180, -175, -170]


def test_west_may_be_negative_or_past_180():
    signed, unsigned = Region(-35, 10, -80, -35), Region(-35, 10, 280, 325)
    np.testing.assert_array_equal(signed.points_deg(), unsigned.points_deg())


def test_an_edge_on_a_grid_line_gains_no_column_from_rounding():
    for west_deg in np.arange(-1200, 290) / 10:
        assert Region(0, 10, west_deg, 30).axes_deg()[1][-1] == 30


@given(st.integers(-90, 89), st.integers(1, 180), st.integers(-180, 179), st.integers(1, 180))
def test_the_grid_covers_the_region_with_nothing_to_spare(south, height, west, width):
    north = min(south + height, 90)
    region = Region(south, north, west, west + width)
    for axis, low, high in zip(region.axes_deg(), (south, west), (north, west + width)):
        assert axis[0] <= low < axis[1]
        assert axis[-2] < high <= axis[-1]
    latitudes, longitudes = region.points_deg()
    assert ((abs(latitudes) <= 90) & (longitudes >= -180) & (longitudes < 180)).all()


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("0,40,60", "south,north,west,east"),
        ("india", "south,north,west,east"),
        ("40,0,60,105", "south < north"),
        ("nan,40,60,105", "south < north"),
        ("0,40,60,inf", "longitudes"),
        ("0,40,105,60", "180° wide"),
        ("0,40,60,60", "180° wide"),
    ],
)
def test_a_bad_region_is_refused_with_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        Region.parse(text)


@given(st.floats(-180, 360), st.lists(st.tuples(st.floats(-90, 90), st.floats(0, 150)), min_size=1))
def test_a_region_around_sites_holds_them_on_the_grid(west_deg, places):
    sites = [Site(north_deg, (west_deg + east_deg) % 360, 0) for north_deg, east_deg in places]
    region = region_around(sites)
    assert all(map(region.holds, sites))
    assert all(float(edge) % 5 == 0 for edge in str(region).split(","))


def test_india_is_chosen_unless_no_station_lies_in_it():
    chile, peru, japan = Site(-33, -71, 0), Site(-12, -77, 0), Site(36, 108, 0)
    assert choose_region([]) == choose_region([chile, Site(13, 77, 0)]) == Region()
    assert choose_region([chile, peru, japan]) == Region(-45, 0, -90, -60)
