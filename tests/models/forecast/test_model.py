"""The forecast, from nowcasts of a small simulated network."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from givd.errors import TooFewDataError
from givd.gnss.arrays import rms
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.models.nowcast.irregularities import Roughness
from givd.models.prediction import Status
from givd.study.simulator import Simulator
from tests.support.acceptance import figure
from tests.support.fits import MORNING_S, Network, subnetwork, user_rays

SIMULATOR = Simulator(sites=subnetwork("BANG", "BHOP", "DELH", "HYDE", "MUMB", "RAIP"), systems="G")
SMALL = {"nowcast": {"basis_rays": 150, "window_s": 3600}}


@cache
def forecasts():
    """Hourly, for 26 hours up to the morning."""
    rows = SIMULATOR.observe(MORNING_S - 27 * HOUR_S, MORNING_S, 300)
    network, made = Network(SIMULATOR, rows, **SMALL), []
    for at_s in MORNING_S - HOUR_S * np.arange(25.0, -1, -1):
        made.append((network.fit("nowcast", at_s), network.fit("forecast", at_s)))
    return made


def errors_and_bounds_tecu(fit, lead_h):
    rays = user_rays(fit.issued_at_s + lead_h * HOUR_S)
    answer = fit.predict(rays)
    assert answer.ok.mean() > 0.99
    return (answer.stec_tecu - SIMULATOR.true_stec_tecu(rays))[answer.ok], answer.bound_tecu[
        answer.ok
    ]


def test_it_starts_from_the_nowcast():
    nowcast, forecast = forecasts()[-1]
    rays = user_rays(MORNING_S)
    assert rms(forecast.predict(rays).stec_tecu - nowcast.predict(rays).stec_tecu) < 1.0
    assert forecast.valid_until_s == nowcast.newest_data_s + DAY_S


@pytest.mark.parametrize("lead_h", [1, 3, 12, 23.9])
def test_a_day_of_history_beats_none_and_both_are_bounded(lead_h):
    first, second = (errors_and_bounds_tecu(forecasts()[i][1], lead_h) for i in (1, -1))
    assert figure("with history, TECU", rms(second[0])) < 2.5
    if lead_h <= 12:  # a day ahead, the first forecast's own map is its history
        assert rms(second[0]) < rms(first[0])
    for errors_tecu, bounds_tecu in (first, second):
        assert np.mean(np.abs(errors_tecu) <= bounds_tecu) >= 0.995


def test_the_bound_grows():
    fit = forecasts()[-1][1]
    now, soon, later = (np.median(errors_and_bounds_tecu(fit, h)[1]) for h in (0, 0.5, 24))
    assert 2 * now < soon < later


def test_an_old_nowcast_gives_no_new_forecast_and_a_new_region_no_history():
    nowcast, forecast = forecasts()[-1]
    network = Network(SIMULATOR, SIMULATOR.observe(0, 0), region="5,35,65,95")
    network.newest = {"nowcast": nowcast, "forecast": replace(forecast, issued_at_s=0)}
    assert np.isfinite(network.fit("forecast", MORNING_S).model.latest_s).sum() == 1
    with pytest.raises(TooFewDataError, match="no new nowcast"):
        network.fit("forecast", MORNING_S + HOUR_S)


def test_what_the_nowcast_refuses_stays_refused_for_two_hours():
    nowcast, forecast = (fit.model for fit in forecasts()[-1])
    cells = nowcast.coverage.cells
    rough = replace(nowcast, roughness=Roughness(cells, np.full(len(cells), 40.0)))
    updated = forecast.updated(rough, MORNING_S)
    soon, later = (updated.predict(user_rays(MORNING_S + h * HOUR_S)).status for h in (1, 3))
    assert np.median(soon) == Status.DO_NOT_USE
    assert np.median(later) == Status.OK
