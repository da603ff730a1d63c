import re
from pathlib import Path

import numpy as np
import polars as pl
import pytest
import xarray as xr

from givd import notebook
from givd.errors import FitError, InputError
from givd.formats.tables.observations import write_csv
from givd.formats.tables.parquet import write_parquet
from givd.gnss.arrays import rms
from givd.gnss.geometry import Rays
from givd.gnss.timescales import HOUR_S, calendar_s
from givd.study.simulator import Simulator
from tests.support import ROOT
from tests.support.acceptance import figure
from tests.support.plots import plot

START_S = calendar_s(2024, 3, 21, 4)
SITES = {name: Simulator().sites[name] for name in ("BANG", "BHOP", "NAGP")}
SIMULATOR = Simulator(sites=SITES, systems="G")
REGION = (10, 25, 72, 83)


@pytest.fixture(scope="module")
def raw(tmp_path_factory):
    folder = tmp_path_factory.mktemp("rows")
    for hour in range(3):
        span_s = START_S + hour * HOUR_S, START_S + (hour + 1) * HOUR_S
        rows = SIMULATOR.observe(*span_s, step_s=60, raw=True)
        (folder / f"{hour}.csv").write_bytes(write_csv(rows))
    places = {name: (site.latitude_deg, site.longitude_deg) for name, site in SITES.items()}
    return notebook.read_table(f"{folder}/*.csv", stations=places, simulated=True)


@pytest.fixture(scope="module")
def calibrated(raw):
    return notebook.calibrate(raw)


@pytest.fixture(scope="module")
def maps(raw):
    return notebook.make_maps(raw, region=REGION)


def test_calibration_gives_vertical_tec_near_the_simulators(raw, calibrated):
    assert raw["vtec_tecu"].null_count() == len(raw) == len(calibrated)
    high = calibrated.filter(pl.col("elevation_deg") > 50).drop_nulls("vtec_tecu")
    pierce_deg = high.select("pierce_latitude_deg", "pierce_longitude_deg").to_numpy().T
    true_tecu = SIMULATOR.true_stec_tecu(Rays.of(high["time"].dt.epoch("s"), *pierce_deg))
    assert len(high) > 500
    assert figure("notebook rows, RMS TECU", rms(high["vtec_tecu"].to_numpy() - true_tecu)) < 2.2


def test_maps_cover_the_tables_span_and_are_near_the_simulators(maps):
    assert (maps.attrs["product"], maps.attrs["simulated"]) == ("final", "true")
    assert maps.attrs["stations"] == "BANG BHOP NAGP"
    assert maps["time"].dt.strftime("%H:%M")[[0, -1]].values.tolist() == ["04:05", "07:00"]
    true_tecu = SIMULATOR.true_stec_tecu(Rays.of(maps["time"].values, 17.5, 78))
    error_tecu = maps["vtec"].sel(latitude=17.5, longitude=78).values - true_tecu
    assert figure("notebook maps, RMS TECU", rms(error_tecu)) < 2.2


def test_a_shuffled_pandas_table_in_another_zone_gives_the_same_maps(raw, maps):
    table = raw.to_pandas().sample(frac=1, random_state=1).astype({"station": "category"})
    table["time"] = table["time"].dt.tz_convert("Asia/Kolkata")
    xr.testing.assert_identical(notebook.make_maps(table.set_index("time"), region=REGION), maps)


def test_saved_maps_are_read_back_and_pictures_show_in_a_notebook(maps, tmp_path):
    maps.isel(time=slice(20, None)).to_netcdf(tmp_path / "a.nc")
    maps.isel(time=slice(21)).to_netcdf(tmp_path / "b.nc")
    read = notebook.read_maps(tmp_path)
    xr.testing.assert_allclose(read, maps, atol=0.01)
    picture = notebook.plot_section(read)
    assert picture.get_suptitle().endswith("(final, simulated data)")
    assert picture._repr_png_().startswith(b"\x89PNG")


def test_a_station_is_drawn_in_its_own_time_from_a_table_or_a_final_folder(calibrated, tmp_path):
    picture = notebook.plot_station(calibrated, "bang")
    assert picture.get_suptitle().endswith("(final) (simulated data)")
    assert picture.axes[0].get_xlabel() == "Time (solar time, UTC+05:11), 2024-03-21"
    for day, part in enumerate(calibrated.partition_by("station")):
        content = write_parquet(part, SITES, {"product": "final"})
        (tmp_path / f"givd_final_{day}_rows.parquet").write_bytes(content)
    (tmp_path / "givd_final_0_depletions.csv").write_text("station,satellite,elevation_deg\n")
    plot(
        "mean", tmp_path, "--station", "BHOP", "-o", tmp_path / "a.svg", "--csv", tmp_path / "a.csv"
    )
    assert "(final) (simulated data)" in (tmp_path / "a.svg").read_text()
    mean = pl.read_csv(tmp_path / "a.csv", infer_schema_length=None).filter(satellite="all")
    own = notebook.read_table(tmp_path).filter(station="BHOP").unique("time").sort("time")
    np.testing.assert_allclose(mean["vtec_tecu"], own["station_vtec_tecu"], atol=1e-3)
    assert own.select("product", "simulated").unique().rows() == [("final", True)]
    with pytest.raises(InputError, match="Choose one with --station"):
        plot("mean", tmp_path, "-o", tmp_path / "a.svg")


def test_mistakes_are_named_in_the_functions_own_terms(raw):
    tilted = raw.with_columns(elevation_deg=pl.col("elevation_deg").shift(1, fill_value=95))
    for call, cause in [
        (lambda: notebook.read_table("absent/*.crx"), "no such file"),
        (lambda: notebook.read_table([]), "at least one file"),
        (lambda: notebook.make_maps("rows.csv"), "not str. read_table makes one"),
        (lambda: notebook.make_maps(raw.head(0)), "no rows"),
        (lambda: notebook.make_maps(raw.drop("stec_tecu")), "the table: .*stec_tecu"),
        (lambda: notebook.make_maps(tilted), "row 0: elevation_deg 95 is outside"),
        (
            lambda: notebook.calibrate(raw.drop("station_latitude_deg")),
            "NAGP. Give it with stations=",
        ),
        (lambda: notebook.calibrate(raw, stations={"BANG": (97, 13)}), "from -90 to 90"),
        (lambda: notebook.calibrate(raw, stations={"BANG": 13}), "a position is"),
        (lambda: notebook.make_maps(raw, region=(10, 25)), "not south,north,west,east"),
        (lambda: notebook.plot_station(raw), "BANG, BHOP, NAGP. Choose one with station="),
        (lambda: notebook.plot_maps(raw), "not DataFrame. make_maps"),
    ]:
        with pytest.raises(InputError, match=cause):
            call()


def test_too_few_rows_give_a_warning_and_no_maps(raw):
    with pytest.warns(UserWarning, match="2024-03-21 stays raw"):
        assert notebook.calibrate(raw.head(10))["vtec_tecu"].null_count() == 10
    with pytest.raises(FitError, match="no map could be made: too few"):
        notebook.make_maps(raw.head(10))


def test_the_manual_names_every_function():
    text = Path(ROOT, "docs/python.md").read_text(encoding="utf-8")
    assert [name for name in notebook.__all__ if not re.search(rf"`{name}\(", text)] == []
