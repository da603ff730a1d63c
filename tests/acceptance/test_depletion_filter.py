"""The single-frequency filter on real plasma bubbles, with both frequencies as the truth."""

import numpy as np
import polars as pl
import pytest

from givd.client.correct import map_start
from givd.convert.inputs import read_map, read_single_frequency
from givd.gnss.arrays import rms
from givd.gnss.timescales import HOUR_S, calendar_s
from givd.study.evaluation.comparisons import IonexModel
from tests.support.acceptance import figure
from tests.support.datasets import EUROPE
from tests.support.single_frequency import (
    AT_NIGHT,
    BY_DAY,
    IN_DEPLETIONS,
    SimulatedRay,
    change_error_m,
    from_broadcast,
    gps_rows,
    rms_error_m,
)

HOUR = (pl.col("time_s") - calendar_s(2024, 1, 10)) / HOUR_S
DAY = "solar-maximum-2024-01-10"


def solar_maximum(data, name):
    files = name, "brdc0100.24n.gz", "CAS0OPSRAP_20240100000_01D_01D_DCB.BIA.gz"
    return from_broadcast(*(data / DAY / file for file in files))


@pytest.fixture(scope="module")
def bele(data):
    return solar_maximum(data, "BELE00BRA_R_20240100000_01D_30S_MO.crx.gz")


def check_sigma(station, rows):
    errors = ((rows["delay_m"] - rows["true_m"]) / rows["sigma_m"]).to_numpy()
    assert 0.4 < figure(f"{station}, RMS of error over sigma", rms(errors)) < 1.2
    assert (abs(errors) < 3.29).mean() > 0.999


@pytest.mark.parametrize(
    ("label", "chosen"),
    [("depletions", pl.col("depletion") > 0), ("bubble hours", ~HOUR.is_between(2.5, 22 + 5 / 6))],
)
def test_the_change_of_delay_is_followed_through_real_depletions(bele, label, chosen):
    rows = bele.filter(chosen)
    assert figure(f"BELE {label}, samples", len(rows)) > 500
    for column in ("delay_m", "start_m"):
        error_m = (rows[column] - rows["true_m"]).abs()
        figure(f"{column}, absolute error, mean", error_m.mean())
        figure(f"{column}, absolute error, scatter", error_m.std())
    broadcast_m = figure("Error of the change, broadcast (m)", change_error_m(rows, "start_m"))
    filter_m = figure("Error of the change, filter (m)", change_error_m(rows, "delay_m"))
    assert filter_m <= min(0.35, broadcast_m / 3)


@pytest.mark.parametrize(("label", "chosen"), [("by day", BY_DAY), ("depleted", IN_DEPLETIONS)])
def test_the_level_is_better_than_the_broadcast_that_it_starts_from(bele, label, chosen):
    filter_m, broadcast_m = (rms_error_m(bele.filter(chosen), c) for c in ("delay_m", "start_m"))
    assert figure(f"BELE {label}, error over the broadcast's", filter_m / broadcast_m) <= 0.7


def test_a_poor_start_does_not_drag_the_nights_arcs_or_make_a_delay_negative(bele):
    error_m = change_error_m(bele.filter(AT_NIGHT), "delay_m")
    assert figure("BELE at night, error of the change (m)", error_m) <= 0.3
    assert bele["delay_m"].min() >= 0


def test_the_detector_finds_the_depletions_and_is_quiet_by_day(bele):
    dips = bele.filter(pl.col("depletion") > 0).group_by("depletion")
    dips = dips.agg(pl.col("depleted").any(), pl.col("depth_m").max())
    deep = dips.filter(pl.col("depth_m") >= 2.5)
    assert figure("BELE, depletions of 2.5 m or more", len(deep)) >= 5
    assert deep["depleted"].all()
    assert figure(f"Found, of {len(dips)} of 1.5 m or more", dips["depleted"].sum()) > 0.7 * len(
        dips
    )
    assert figure("Flagged by day", bele.filter(HOUR.is_between(10, 20))["depleted"].mean()) < 0.01
    check_sigma("BELE", bele)


def test_false_alarms_at_another_equatorial_station_in_rinex_2(data):
    rows = solar_maximum(data, "dgar0100.24o.gz")
    figure("DGAR, depletions in the truth", rows["depletion"].max())
    assert figure("DGAR, flagged in 24 h", rows["depleted"].mean()) < 0.01
    check_sigma("DGAR", rows)


def test_false_alarms_at_middle_latitude_from_a_map(data):
    path = next(path for path in EUROPE.receiver_files if path.name.startswith("BRUX"))
    starts = [map_start(IonexModel(read_map(EUROPE.final_map)))]
    rows = gps_rows(read_single_frequency(path), [EUROPE.orbits], starts)
    rows = rows.filter(pl.col("elevation_deg") > 20)
    assert figure("BRUX, flagged in 24 h", rows["depleted"].mean()) < 0.01


@pytest.mark.parametrize("step_s", [1, 30])
def test_a_simulated_10_m_depletion_at_l5(step_s):
    lengths_s = (1800, 3600, 7200)
    rays = [SimulatedRay("L5", step_s, 10, s, span_s=3600 + s, seed=s) for s in lengths_s]
    errors_m = [np.abs(ray.run()[0][ray.inside]).mean() for ray in rays]
    assert figure(f"Simulated, every {step_s} s, worst mean error (m)", max(errors_m)) <= 0.5
