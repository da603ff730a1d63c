"""Maps from a database with two nowcasts of simulated data."""

from dataclasses import replace

import numpy as np
import pytest
import xarray

from givd.errors import InputError, LimitError
from givd.gnss.geometry import Rays
from givd.gnss.timescales import DAY_S
from givd.models.codec import encode_fit
from givd.service.errors import NoValidFit
from givd.service.exports.kinds import Span
from givd.service.exports.netcdf import NETCDF
from givd.store.tables import fits
from tests.support.fits import MORNING_S, SIMULATOR, fit, simulated_rows, subnetwork
from tests.support.netcdf import cf_faults
from tests.support.plots import plot
from tests.support.service import feed, open_service

SPAN = Span(MORNING_S - 300, MORNING_S + 1500, resolution_deg=1, is_local=True)
DISTURBED_S = MORNING_S + 300


@pytest.fixture(scope="module")
def service(new_database):
    """Fits at 06:00 and, of half the TEC, 06:05. From 06:05 one station's TEC swings more."""
    rows = simulated_rows()
    first = fit("nowcast", rows, nowcast={"basis_rays": 150})
    halved = replace(rows, stec_tecu=rows.stec_tecu / 2)
    second = fit("nowcast", halved, MORNING_S + 300, nowcast={"basis_rays": 150})
    minutes = SIMULATOR.observe(MORNING_S - 900, MORNING_S + 900, step_s=60)
    minutes = minutes[minutes.station == "BHOP"].compact()
    swing_tecu = np.where(minutes.time_s >= DISTURBED_S, 2, 0.1) * (minutes.time_s // 60 % 2)
    with open_service(new_database(), MORNING_S + DAY_S, simulated=True) as service:
        disturbed = replace(minutes, stec_tecu=30 + swing_tecu)
        feed(service, subnetwork("BHOP"), disturbed)
        with service.database.transaction() as connection:
            for each in (first, second):
                life_s = each.issued_at_s, each.valid_until_s
                fits.add(connection, each.name, *life_s, 0.0, {}, encode_fit(each))
        yield service


def export(service, folder, name="maps.nc", **change):
    (path := folder / name).write_bytes(NETCDF.write(service, replace(SPAN, **change)))
    return path


@pytest.fixture(scope="module")
def path(service, tmp_path_factory):
    return export(service, tmp_path_factory.mktemp("netcdf"))


def test_an_export_is_plotted_as_real_time(path):
    plot("section", path, "-o", picture := path.with_suffix(".svg"))
    assert "(real-time nowcast, simulated data)" in picture.read_text()


def test_each_map_is_the_vertical_ray_of_the_fit_then_in_force(service, path):
    maps = xarray.load_dataset(path).sel(latitude=slice(15, 25), longitude=slice(74, 84))
    time_s = maps.time.values.astype("datetime64[s]").astype(float)
    assert (time_s - MORNING_S).tolist() == [-300, 0, 300, 600, 900, 1200]
    points = np.meshgrid(time_s, maps.latitude, maps.longitude, indexing="ij")
    served = service.delays("nowcast", Rays.of(*(part.ravel() for part in points))).prediction
    assert served.ok.reshape(6, -1).all(axis=1).tolist() == [False, True, True, True, True, False]
    np.testing.assert_allclose(maps.vtec.values.ravel(), served.stec_tecu, atol=0.1)
    np.testing.assert_allclose(3.29 * maps.vtec_sigma.values.ravel(), served.bound_tecu, rtol=0.15)


def test_the_file_is_cf_and_says_that_it_is_real_time_and_simulated(path):
    assert cf_faults(path) == []
    attributes = xarray.load_dataset(path).attrs
    assert (attributes["product"], attributes["simulated"]) == ("nowcast", "true")
    assert "not final" in attributes["comment"]


def test_roti_uses_no_row_after_its_epoch(path):
    peak = xarray.load_dataset(path).roti.max(["latitude", "longitude"]).values
    assert peak[:3] == pytest.approx(0.1, abs=0.01)
    assert peak[4] == pytest.approx(2, abs=0.1)


def test_a_request_reads_no_rows(service, tmp_path):
    served = xarray.load_dataset(export(service, tmp_path, is_local=False))
    assert served.roti.isnull().all()
    assert "ROTI is left empty" in served.attrs["comment"]


def test_consecutive_spans_join_into_the_whole(service, path, tmp_path):
    export(service, tmp_path, "a.nc", end_s=MORNING_S + 600)
    export(service, tmp_path, "b.nc", start_s=MORNING_S + 600)
    with xarray.open_mfdataset(str(tmp_path / "*.nc")) as joined:
        xarray.testing.assert_equal(joined.load(), xarray.load_dataset(path))


def test_an_instant_has_one_map(service, tmp_path):
    path = export(service, tmp_path, start_s=MORNING_S + 61, end_s=MORNING_S + 61)
    assert list(xarray.load_dataset(path).time.values) == [np.datetime64("2024-03-21T06:01:01")]


@pytest.mark.parametrize(
    ("change", "error", "words"),
    [
        ({"resolution_deg": 0.1}, InputError, "from 0.25° to 10°"),
        ({"resolution_deg": float("nan")}, InputError, "resolution"),
        ({"interval_s": 0}, InputError, "interval"),
        ({"end_s": 0}, InputError, "before the start"),
        ({"end_s": MORNING_S + 10 * DAY_S, "resolution_deg": None}, LimitError, "20,000,000"),
        ({"end_s": MORNING_S}, NoValidFit, "nowcast"),
    ],
)
def test_refusals_name_the_cause(service, change, error, words):
    with pytest.raises(error, match=words):
        NETCDF.write(service, replace(SPAN, **change))
