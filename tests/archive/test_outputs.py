"""A day's files, from the last two hours of four simulated stations."""

import io
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import xarray
from gnssanalysis.gn_io.bia import read_bia
from gnssanalysis.gn_io.ionex import read_ionex

from givd.archive.outputs import day_files
from givd.convert.files import convert_files
from givd.gnss.arrays import rms
from givd.gnss.observations import Observations
from givd.gnss.region import Region
from givd.gnss.signals import L1_HZ, metres_per_tecu
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.models.final.calibration import calibrate, estimate_biases
from givd.models.final.estimator import FinalDay
from givd.models.settings import ModelSettings
from givd.study.simulator import Simulator
from tests.support.fits import MORNING_S, subnetwork, user_rays
from tests.support.netcdf import cf_faults
from tests.support.positioning import rtklib_ionex_delays_m

START_S = MORNING_S - 6 * HOUR_S
END_S = START_S + DAY_S
SITES = subnetwork("BHOP", "HYDE", "LUCK", "RAIP")
SIMULATOR = Simulator(sites=SITES)
SETTINGS = ModelSettings(region=Region(10, 30, 70, 90), nowcast={"basis_rays": 100})
STEM = "givd_final_20240321"
BUBBLE_S = END_S - HOUR_S


def prepared(rows):
    biases = estimate_biases(START_S, rows, SITES, SETTINGS)
    return FinalDay.of(START_S, [calibrate(rows, SITES, biases)], SITES), biases


@pytest.fixture(scope="module")
def rows():
    """BHOP's ray to I03 falls by 15 TECU at 23:00."""
    rows = SIMULATOR.observe(END_S - 2 * HOUR_S, END_S - 60, step_s=60, raw=True)
    is_hit = (rows.station == "BHOP") & (rows.satellite == "I03")
    dip_tecu = 15 * is_hit * np.exp(-(((rows.time_s - BUBBLE_S) / 300) ** 2))
    return replace(rows, stec_tecu=rows.stec_tecu - dip_tecu)


@pytest.fixture(scope="module")
def day(rows):
    return prepared(rows)


@pytest.fixture(scope="module")
def made(day):
    return day_files(*day, SETTINGS, simulated=True)


@pytest.fixture(scope="module")
def folder(made, tmp_path_factory):
    folder = tmp_path_factory.mktemp("day")
    for name, content in made.files.items():
        (folder / name).write_bytes(content)
    return folder


def test_the_same_inputs_give_the_same_five_files(day, made):
    endings = {".nc", ".24i", ".BIA", "_rows.parquet", "_depletions.csv"}
    assert made.files.keys() == {STEM + ending for ending in endings}
    assert day_files(*day, SETTINGS, simulated=True) == made


def test_the_notes_give_the_hours_without_a_fit(made):
    assert made.notes == ["No fit at 00:00–21:30 UTC: too few observations within half an hour."]


def test_the_maps_are_cf_final_and_simulated(folder):
    assert cf_faults(folder / f"{STEM}.nc") == []
    maps = xarray.load_dataset(folder / f"{STEM}.nc")
    assert maps.vtec.shape == (288, 41, 41)
    marks = [maps.attrs[key] for key in ("product", "simulated", "stations")]
    assert marks == ["final", "true", "BHOP HYDE LUCK RAIP"]


def test_rtklib_takes_the_models_delay_from_the_ionex_until_midnight(day, folder):
    rays = user_rays(END_S - 1 - 3 * np.arange(500))
    (interval,) = day[0].intervals(SETTINGS, END_S - 1500, END_S - 1500)
    wanted_m = metres_per_tecu(L1_HZ) * interval.predict(rays).stec_tecu
    delays_m = rtklib_ionex_delays_m(folder / f"{STEM}.24i", rays)
    known = np.isfinite(delays_m + wanted_m)
    assert known.mean() > 0.99
    assert rms((delays_m / wanted_m - 1)[known]) < 0.04


def test_gnssanalysis_reads_the_ionex_and_the_days_biases(day, made):
    maps, biases = made.files[f"{STEM}.24i"], made.files[f"{STEM}.BIA"]
    assert read_ionex(maps).shape == (2 * 49 * 9, 15)
    table, (whole_day, *_) = read_bia(biases), day[1].spans()[0]
    wanted_ns = [bias.dcb_ns for bias in (*whole_day.satellites, *whole_day.receivers)]
    np.testing.assert_allclose(table.VAL, wanted_ns, atol=1e-4)
    assert all(mark in text for text in (maps, biases) for mark in (b"FINAL", b"SIMULATED"))


def test_the_rows_are_calibrated_and_read_back_with_their_stations(rows, folder):
    path = folder / f"{STEM}_rows.parquet"
    converted, table = convert_files([path]), pd.read_parquet(path)
    assert (converted.sites, converted.notes) == (SITES, [])
    assert not converted.observations.is_raw.any()
    np.testing.assert_allclose(converted.observations.raw_tecu, rows.sorted().stec_tecu, atol=2e-4)
    assert table[["vtec_tecu", "pierce_latitude_deg"]].notna().all(axis=None)
    assert (set(table["product"]), set(table.simulated)) == ({"final"}, {True})


def test_the_depletion_is_listed(folder):
    (event,) = pd.read_csv(folder / f"{STEM}_depletions.csv").itertuples()
    assert (event.station, event.satellite, event.product) == ("BHOP", "I03", "final")
    assert pd.Timestamp(event.start).timestamp() < BUBBLE_S < pd.Timestamp(event.end).timestamp()
    assert event.depth_tecu == pytest.approx(15, abs=2)


@pytest.mark.parametrize("count", [0, 3])
def test_a_day_with_next_to_no_rows_says_what_it_lacks(rows, count):
    made = day_files(*prepared(rows[:count].compact() if count else Observations.empty()), SETTINGS)
    assert sorted(made.files) == [f"{STEM}.nc", f"{STEM}_depletions.csv", f"{STEM}_rows.parquet"]
    notes = " ".join(made.notes)
    for words in ("No fit at 00:00–24:00", "No IONEX file", "No Bias-SINEX file"):
        assert words in notes
    assert ("3 of 3 rows stay raw" in notes) == bool(count)
    assert len(pd.read_parquet(io.BytesIO(made.files[f"{STEM}_rows.parquet"]))) == count
