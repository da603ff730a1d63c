"""The Klobuchar model and the ASHF frame over whole days, and Klobuchar from CODE's map."""

import numpy as np
import polars as pl
import pytest

from givd.client.frames import model_of
from givd.formats.ashf_frame import decode_ashf, encode_ashf
from givd.formats.files import read_bytes
from givd.formats.products.ionex import read_ionex
from givd.formats.rinex.klobuchar import parse_klobuchar_sets
from givd.formats.tables.observations import parse_table
from givd.formats.tables.stations import parse_station_list
from givd.gnss.arrays import rms
from givd.gnss.geometry import Rays
from givd.gnss.region import Region
from givd.gnss.timescales import HOUR_S, calendar_s
from givd.models.klobuchar.broadcast import klobuchar_stec_tecu
from givd.service.exports.ashf import frame_of
from tests.support.acceptance import figure, givd
from tests.support.datasets import QUIET, SOUTH_AMERICA
from tests.support.fits import fit

pytestmark = pytest.mark.usefixtures("data")
MIDNIGHT_S = calendar_s(2024, 3, 21)


@pytest.fixture(scope="module")
def hourly_fits(data):
    """Each hour's fit of a model to the quiet day, from 02:00."""
    rows = parse_table(read_bytes(QUIET / "observations.csv.gz"), "quiet").observations
    sites = parse_station_list(read_bytes(QUIET / "stations.csv"), "quiet")
    return lambda model: [fit(model, rows, MIDNIGHT_S + h * HOUR_S, sites) for h in range(2, 24)]


def answers(rays, models):
    """Slant TEC and its bound, with each model used for the hour after its data."""
    stec_tecu, bound_tecu = np.full((2, len(rays)), np.nan)
    for hour, model in enumerate(models, 2):
        rows = (rays.time_s - MIDNIGHT_S) // HOUR_S == hour
        answer = model.predict(rays[rows])
        stec_tecu[rows], bound_tecu[rows] = answer.stec_tecu, answer.bound_tecu
    return stec_tecu, bound_tecu


@pytest.fixture(scope="module")
def users(data):
    """The true rays from 02:00, above 15°, and their slant TEC."""
    truth = pl.read_csv(QUIET / "truth-users.csv.gz", try_parse_dates=True)
    truth = truth.filter(pl.col("time").dt.hour() >= 2, pl.col("elevation_deg") > 15)
    angles = "latitude_deg", "longitude_deg", "azimuth_deg", "elevation_deg"
    rays = Rays.of(*truth.select(pl.col("time").dt.epoch("s"), *angles).to_numpy().T)
    return rays, truth["stec_tecu"].to_numpy()


def test_klobuchar_on_the_quiet_day(hourly_fits, users):
    rays, true_tecu = users
    stec_tecu, bound_tecu = answers(rays, hourly_fits("klobuchar"))
    error_tecu = np.abs(stec_tecu - true_tecu)
    assert figure("simulated Klobuchar slant RMS, TECU", rms(error_tecu)) <= 22
    assert figure("within the bound, %", 100 * np.mean(error_tecu <= bound_tecu)) >= 99.9


def test_rounding_the_ashf_frame(hourly_fits, users):
    (rays, true_tecu), fits = users, hourly_fits("ashf")
    frames = [decode_ashf(encode_ashf(frame_of(made))) for made in fits]
    stec_tecu, bound_tecu = answers(rays, map(model_of, frames))
    ok = np.isfinite(stec_tecu)
    assert figure("rays that the ASHF frame monitors, %", 100 * ok.mean()) >= 99
    exact_tecu, exact_bound_tecu = answers(rays, fits)
    assert figure("its rounding, slant TECU RMS", rms((stec_tecu - exact_tecu)[ok])) < 0.2
    figure("its bound over the fit's, median", np.median((bound_tecu / exact_bound_tecu)[ok]))
    within = (np.abs(stec_tecu - true_tecu) <= bound_tecu)[ok]
    assert figure("within the frame's bound, %", 100 * within.mean()) >= 99.9


def test_a_set_fitted_to_codes_map_removes_most_of_its_delay():
    day = SOUTH_AMERICA
    text = givd(
        "export", "rinex-nav", "--from-ionex", day.final_map, env={"GIVD_REGION": day.region}
    )
    (own,) = parse_klobuchar_sets(text.encode(), "nav")
    maps, region = read_ionex(day.final_map), Region.parse(day.region)
    low = maps.time_s[0], region.south_deg, region.west_deg
    high = maps.time_s[-1], region.north_deg, region.east_deg
    points = np.random.default_rng(0).uniform(low, high, (2000, 3)).T
    vtec_tecu = maps.vtec_tecu(*points)
    error_tecu = klobuchar_stec_tecu("I", own.alpha, own.beta, Rays.of(*points)) - vtec_tecu
    figure("CODE's map, vertical TECU RMS", rms(vtec_tecu))
    assert figure("left by Klobuchar, TECU RMS", rms(error_tecu)) < 0.35 * rms(vtec_tecu)
