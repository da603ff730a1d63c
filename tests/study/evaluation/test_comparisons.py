import numpy as np
import pytest

from givd.errors import InputError
from givd.gnss.geometry import Rays
from givd.gnss.klobuchar import KlobucharSet
from givd.gnss.timescales import calendar_s
from givd.study.evaluation.comparisons import BroadcastModel, read_comparisons
from givd.study.evaluation.ray_tables import parse_predictions, parse_truth
from tests.support.datasets import EUROPE

HEADER = "time,latitude_deg,longitude_deg,azimuth_deg,elevation_deg,stec_tecu\n"
NOON_S = calendar_s(2020, 10, 29, 12)


def test_a_map_is_read_at_450_km_with_codes_mapping(data):
    model = read_comparisons([EUROPE.final_map])["codg3030"]
    # Looking north at 30°, a ray meets 450 km 6.012° away; CODE's factor there is 1.636.
    answer = model.predict(Rays.of(NOON_S + np.array([0, 86400]), 50 - 6.012, 5, 0, 30))
    assert answer.stec_tecu[0] == pytest.approx(1.636 * model.maps.vtec_tecu(NOON_S, 50, 5), 1e-3)
    assert answer.ok.tolist() == [True, False]


def test_a_navigation_file_gives_a_model_for_each_system(data):
    found = read_comparisons([data / "navic/BRD400DLR_S_20230710000_01D_MN.rnx.gz"])
    assert sorted(found) == ["BeiDou Klobuchar", "GPS Klobuchar", "NavIC Klobuchar"]
    with pytest.raises(InputError, match="this is an SP3 orbit file"):
        read_comparisons([EUROPE.orbits])


def test_a_ray_takes_the_newest_set_and_none_from_another_week():
    beta = (1e5, 0, 0, 0)
    old = KlobucharSet("G", NOON_S - 7200, (1e-8, 0, 0, 0), beta)
    new = KlobucharSet("G", NOON_S, (3e-8, 0, 0, 0), beta)
    rays = Rays.of(NOON_S + np.array([-1, 0, 7 * 86400]), 0, 30)
    before, after, later = BroadcastModel([new, old]).predict(rays).stec_tecu
    assert after / before == pytest.approx(35 / 15, 1e-4)
    assert np.isnan(later)


def test_predictions_match_rays_in_any_order_and_rounding():
    rows = "2020-10-29 12:01,50,355,0,30,2\n2020-10-29 12:00,50,-5,360,30.01,1\n"
    rows += "2020-10-29 12:02,50,-5,0,30,\n2020-10-29 12:03,50,-5,0,31,4\n"
    rays = Rays.of(NOON_S + 60 * np.arange(4), 50.004, -5, 359.996, 30.005)
    saved = (HEADER.upper() + rows).replace(",", ";").replace(".", ",").encode("utf-16")
    answer = parse_predictions(saved, "p.csv").predict(rays)
    np.testing.assert_array_equal(answer.stec_tecu, [1, 2, np.nan, np.nan])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ("2020-10-29,50,5,0,30,", "line 2: stec_tecu ''"),
        ("2020-10-29,50,5,0,95,1", "line 2: elevation_deg '95'"),
        ("01/02/2020,50,5,0,30,1", "line 2: .*ambiguous"),
        ("2020-10-29,50,5,0,30,1,5", "line 2: more fields"),
        ("2020-10-29,50,5,3.1,0.5,1", "radians"),
        ("", "no rays"),
    ],
)
def test_a_bad_truth_table_is_refused_by_line(row, cause):
    with pytest.raises(InputError, match=cause):
        parse_truth((HEADER + row).encode(), "t.csv")


def test_a_site_name_that_cannot_be_decoded_is_refused():
    with pytest.raises(InputError, match="line 2: site has unreadable"):
        parse_truth(f"site,{HEADER}Li\x81ge,2020-10-29,50,5,0,30,1".encode("latin-1"), "t.csv")


@pytest.mark.parametrize("encoding", ["cp1252", "utf-8"])
def test_a_truth_table_is_read_as_people_write_it(encoding):
    text = "site;satellite;time;Lat (°);lon;az;el;stec_tecu\n"
    text += "".join(f"{site};g5;2020-10-29;50,5;5;0;30;1\n" for site in ("Liège", "Liége", "Šid"))
    truth = parse_truth(text.encode(encoding), "t.csv")
    assert truth.site.tolist() == ["LIÈGE", "LIÉGE", "ŠID"]
    assert set(truth.satellite) == {"G05"}
    assert set(truth.rays.latitude_deg) == {50.5}
