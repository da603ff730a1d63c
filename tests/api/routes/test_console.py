import re

import numpy as np
import pytest

from givd.gnss.region import Region
from givd.service import console
from givd.service.scheduling.worker import catch_up
from tests.support.service import feed, hour, open_service, simulated


def test_the_page_needs_only_its_own_files_and_forbids_others(fitted):
    page = fitted.client.get("/")
    assert "default-src 'none'; script-src 'self';" in page.headers["content-security-policy"]
    for link in re.findall(r'(?:src|href)="([^"#]+)"', page.text):
        assert "//" not in link
        assert fitted.client.get(link).status_code == 200


def test_the_plotting_library_is_compressed_and_kept(fitted):
    path = "/console/plotly.min.js"
    packed = fitted.client.get(path)
    plain = fitted.client.get(path, headers={"Accept-Encoding": "identity"})
    assert packed.content == plain.content
    assert packed.num_bytes_downloaded < plain.num_bytes_downloaded / 2
    again = fitted.client.get(path, headers={"If-None-Match": packed.headers["etag"]})
    assert (again.status_code, again.content) == (304, b"")


def test_only_listed_files_are_served(fitted):
    assert fitted.client.get("/console/assets.py").status_code == 404


def test_a_token_can_be_tried(fitted):
    assert fitted.client.get("/v1/console/operator").status_code == 401
    assert fitted.admin.get("/v1/console/operator").status_code == 200


def test_the_fine_map_holds_the_delays_straight_up(fitted):
    found = fitted.client.get("/v1/console/map?model=nowcast&frequency=L1").json()
    ray = {"latitude_deg": 17, "longitude_deg": 78, "azimuth_deg": 0, "elevation_deg": 90}
    query = ray | {"frequency": "L1", "at": found["grid"]["epoch"]}
    served, field = fitted.client.get("/v1/delay", params=query).json(), found["map"]
    row, column = field["latitude_deg"].index(17), field["longitude_deg"].index(78)
    for name in ("delay_m", "bound_m"):
        assert field[name][row][column] == pytest.approx(served[name], abs=0.001)


@pytest.mark.parametrize(
    "region", [Region(), Region(-50, -10, 160, -160), Region(-90, 90, -91, 89), Region(1, 2, 3, 4)]
)
def test_any_region_gets_a_map_of_bounded_size_that_covers_its_grid(region):
    for fine, coarse in zip(axes := console.map_axes_deg(region), region.axes_deg()):
        assert np.isin(coarse, fine).all()
    assert axes[0].size * axes[1].size <= console.MAP_CELLS


def test_each_ray_has_one_pierce_point_near_its_station(fitted):
    found = fitted.client.get("/v1/console/pierce-points").json()
    pairs = list(zip(found["station"], found["satellite"]))
    assert len(set(pairs)) == len(pairs) > 26 * 6
    sites = {station.id: station.site for station in fitted.service.stations.list()}
    offsets_deg = np.subtract(
        found["latitude_deg"], [sites[name].latitude_deg for name in found["station"]]
    )
    # A ray at the 10° mask meets a shell at 350 km some 11° away.
    assert 5 < np.abs(offsets_deg).max() < 11.1
    earlier = fitted.client.get("/v1/console/pierce-points?at=2024-03-20T00:00:00Z").json()
    assert earlier["station"] == []


def test_bias_history_runs_forwards_with_one_value_for_every_two_hours(database_url):
    with open_service(database_url, hour(6) + 60, models=("shf",), catch_up_s=0) as service:
        feed(service, *simulated(hour(3), hour(6)))
        for at_s in (hour(6), hour(4), hour(5), hour(6)):
            service.refits.request("shf", at_s)
        catch_up(service)
        first = console.bias_history(service)["series"][0]
    assert [value["time"][11:16] for value in first["values"]] == ["04:00", "06:00"]
