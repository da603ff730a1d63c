from dataclasses import replace

import numpy as np
import pytest
import xarray

from givd.formats.products.netcdf import MapProvenance, maps_dataset, write_netcdf
from givd.gnss.region import Region
from givd.gnss.timescales import DAY_S, calendar_s
from givd.models.maps import Maps
from tests.support.netcdf import cf_faults

START_S = calendar_s(2026, 1, 15)
FINAL = MapProvenance(is_final=True, stations=("IITK", "IISC"))
ARRAYS = {
    "vtec": "vtec_tecu",
    "vtec_sigma": "sigma_tecu",
    "vtec_layer": "layers_tecu",
    "roti": "roti_tecu_per_min",
}


def random_maps(day=0, region="10,20,70,85"):
    time_s = START_S + DAY_S * day + np.arange(0.0, DAY_S, 3600)
    maps = Maps.blank(time_s, Region.parse(region), (240.0, 400.0, 850.0), 1.0)
    chance = np.random.default_rng(day)
    for name in ARRAYS.values():
        values = getattr(maps, name)
        values[..., 2:] = chance.uniform(-5, 400, values[..., 2:].shape)
    return maps


def saved(path, maps, provenance=FINAL):
    path.write_bytes(write_netcdf(maps, provenance))
    return path


@pytest.mark.parametrize("region", ["10,20,70,85", "-20,-10,175,-170"])
def test_the_file_follows_the_cf_conventions(tmp_path, region):
    assert cf_faults(saved(tmp_path / "a.nc", random_maps(region=region))) == []


def test_the_checker_finds_a_unit_that_cf_lacks(tmp_path):
    dataset = maps_dataset(random_maps(), FINAL)
    dataset.vtec.attrs["units"] = "TECU"
    dataset.to_netcdf(tmp_path / "a.nc")
    (fault,) = cf_faults(tmp_path / "a.nc")
    assert "TECU" in fault


def test_xarray_joins_days_and_keeps_every_value_to_a_hundredth(tmp_path):
    days = [random_maps(day) for day in range(3)]
    for name, maps in zip("cab", days):
        saved(tmp_path / f"{name}.nc", maps)
    with xarray.open_mfdataset(str(tmp_path / "*.nc")) as joined:
        assert joined.vtec.dims == ("time", "latitude", "longitude")
        assert joined.vtec_layer.dims == ("time", "height", "latitude", "longitude")
        assert (joined.time == np.datetime64("2026-01-15T00") + np.arange(72)).all()
        assert joined.height.values.tolist() == days[0].heights_km.tolist()
        for variable, name in ARRAYS.items():
            wanted = np.concatenate([getattr(maps, name) for maps in days])
            np.testing.assert_allclose(joined[variable], wanted, atol=0.004, rtol=0)


def test_smooth_maps_are_compressed_and_the_same_each_time():
    maps = Maps.blank(START_S + 300.0 * np.arange(24), Region(), (240.0, 400.0, 850.0))
    arrays = [getattr(maps, name) for name in ARRAYS.values()]
    for values in arrays:
        values[:] = np.linspace(5, 90, values.size).reshape(values.shape)
    content = write_netcdf(maps, FINAL)
    assert len(content) < 0.1 * sum(values.nbytes for values in arrays)
    assert write_netcdf(maps, FINAL) == content


def test_the_attributes_tell_final_from_real_time_and_real_from_simulated():
    final = maps_dataset(random_maps(), FINAL).attrs
    live = maps_dataset(random_maps(), replace(FINAL, is_final=False, simulated=True)).attrs
    assert [final[key] for key in ("product", "simulated", "stations")] == [
        "final",
        "false",
        "IISC IITK",
    ]
    assert (live["product"], live["simulated"]) == ("nowcast", "true")
    assert live["comment"].startswith("SIMULATED DATA: not the real ionosphere. Real-time, not")
    assert "SIMULATED" not in final["comment"]
