"""The layered biases, and the nowcast that applies them, on raw simulated rows levelled live."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from givd.errors import TooFewDataError
from givd.gnss.arrays import rms
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.models.fit import FitInputs
from givd.models.layered import filter as layered_filter
from givd.models.layered.estimator import final_biases
from givd.models.settings import ModelSettings
from givd.study.simulator import Simulator
from tests.support.acceptance import figure
from tests.support.fits import MORNING_S, Network, bias_errors_ns, spoil

MIDNIGHT_S = MORNING_S - 6 * HOUR_S
SIMULATOR = Simulator.realistic()


@cache
def two_days():
    return SIMULATOR.observe(MIDNIGHT_S - DAY_S, MIDNIGHT_S + DAY_S, 300, raw=True)


def between(start_s, end_s):
    rows = two_days()
    return rows[(rows.time_s > start_s) & (rows.time_s <= end_s)]


@cache
def _first_day():
    return Network(SIMULATOR, two_days()).fit("layered", MIDNIGHT_S)


def after_a_day(rows=None):
    network = Network(SIMULATOR, two_days() if rows is None else rows)
    network.newest["layered"] = _first_day()
    return network


def test_a_day_gives_the_biases_with_honest_sigmas_and_a_zero_mean():
    biases = _first_day().biases
    truth = SIMULATOR.biases_at(MIDNIGHT_S)
    receivers, satellites = bias_errors_ns(biases, truth, "G")
    assert figure("GPS receivers, ns", rms(receivers)) <= 0.45
    assert figure("GPS satellites, ns", rms(satellites)) <= 0.12
    assert figure("NavIC satellites, ns", rms(bias_errors_ns(biases, truth, "I")[1])) <= 0.13
    assert 0.3 < abs(2.854 * receivers.mean()) / biases.common_sigma_tecu < 2
    for datum in biases.datum:
        own = [b.dcb_ns for b in biases.satellites if b.satellite in datum.satellites]
        assert abs(sum(own)) < 1e-9
    assert biases.jumps == ()


def test_with_a_day_of_history_the_nowcast_is_right_and_bounded():
    times_s = MIDNIGHT_S + HOUR_S * np.array([2.0, 7.25, 11.5, 15.0, 21.0])
    errors_tecu, bounds_tecu = after_a_day().errors_tecu(*times_s)
    assert figure("slant RMS, TECU", rms(errors_tecu)) <= 1.3
    assert np.mean(np.abs(errors_tecu) <= bounds_tecu) >= 0.999
    assert np.median(bounds_tecu) <= 5 * rms(errors_tecu)


@pytest.mark.parametrize("start_h", [1.1, 8.2, 14.0, 19.6])
def test_a_cold_start_answers_within_half_an_hour_and_says_how_unsure_it_is(start_h):
    first_s = MIDNIGHT_S + start_h * HOUR_S
    network = Network(SIMULATOR, between(first_s, first_s + 2 * HOUR_S))
    slot_s = (first_s + 1800) // 900 * 900
    errors_tecu, bounds_tecu = network.errors_tecu(slot_s, slot_s + 3600)
    assert np.mean(np.abs(errors_tecu) <= bounds_tecu) >= 0.999
    assert figure("cold slant RMS, TECU", rms(errors_tecu)) <= 4.0


def test_a_few_minutes_of_rows_give_no_biases():
    with pytest.raises(TooFewDataError, match="10 minutes"):
        Network(SIMULATOR, between(MIDNIGHT_S, MIDNIGHT_S + 600)).biases(MIDNIGHT_S + 600)


def test_fits_every_quarter_hour_count_no_row_twice():
    often, once = after_a_day(), after_a_day()
    for minutes in range(15, 151, 15):
        stepped = often.biases(MIDNIGHT_S + 60 * minutes)
    direct = once.biases(MIDNIGHT_S + 60 * 150)
    assert stepped.common_sigma_tecu == pytest.approx(direct.common_sigma_tecu, rel=0.05)
    assert np.abs(np.concatenate(bias_errors_ns(stepped, direct, "G"))).max() < 0.1


def test_knowledge_carries_over_a_gap_and_fades_with_it():
    def common_sigma_tecu(days):
        start_s = MIDNIGHT_S + days * DAY_S + 8 * HOUR_S
        network = after_a_day(SIMULATOR.observe(start_s, start_s + 900, 300, raw=True))
        return network.biases(start_s + 900).common_sigma_tecu

    soon, later, forgotten = map(common_sigma_tecu, (0, 20, 40))
    assert soon < 1.0 < later < 2.0 < 4.0 < forgotten


def test_stale_biases_widen_the_bound_enough_for_a_drift_and_raise_an_alert():
    at_s = MIDNIGHT_S + 2 * DAY_S + 20 * HOUR_S
    rows = SIMULATOR.observe(at_s - 4 * HOUR_S, at_s, 300, raw=True)
    network = after_a_day(replace(rows, stec_tecu=rows.stec_tecu + 2 * 2.854))
    errors_tecu, bounds_tecu = network.errors_tecu(at_s, refit_biases=False)
    assert rms(errors_tecu) > 4
    assert np.mean(np.abs(errors_tecu) <= bounds_tecu) >= 0.999
    assert [alert.kind for alert in network.newest["nowcast"].alerts] == ["stale_biases"]


@pytest.mark.parametrize(
    "fault",
    [
        lambda tecu: np.random.default_rng(0).uniform(-100, 900, len(tecu)),
        lambda tecu: np.full(len(tecu), 20.0),
    ],
    ids=["random", "frozen"],
)
def test_a_broken_station_leaves_the_others_biases_alone(fault):
    at_s = MIDNIGHT_S + 4 * HOUR_S
    rows = between(MIDNIGHT_S, at_s)
    clean, spoilt = (after_a_day(own).biases(at_s) for own in (rows, spoil(rows, "BHOP", fault)))
    others = replace(spoilt, receivers=tuple(b for b in spoilt.receivers if b.station != "BHOP"))
    assert np.abs(np.concatenate(bias_errors_ns(others, clean, "G"))).max() < 0.25


def test_a_satellites_new_bias_is_learnt_within_a_pass():
    rows = between(MIDNIGHT_S, MIDNIGHT_S + 6 * HOUR_S)
    rows = replace(rows, stec_tecu=rows.stec_tecu + 20.0 * (rows.satellite == "I03"))
    biases = after_a_day(rows).biases(MIDNIGHT_S + 6 * HOUR_S)
    link = next(link for link in rows.links if link.satellite == "I03")
    true_tecu = SIMULATOR.biases_at(MIDNIGHT_S).of_link_tecu(link)[0] + 20
    assert biases.of_link_tecu(link)[0] == pytest.approx(true_tecu, abs=1.5)


def test_subnetworks_share_one_set_of_satellite_biases(monkeypatch):
    monkeypatch.setattr(layered_filter, "MAX_STATIONS", 13)
    fit = Network(SIMULATOR, two_days()).fit("layered", MIDNIGHT_S)
    assert len(fit.model.subnetworks) == 2
    receivers, satellites = bias_errors_ns(fit.biases, SIMULATOR.biases_at(MIDNIGHT_S), "G")
    assert (len(receivers), len(satellites)) == (26, len(fit.biases.datum[0].satellites))
    assert rms(receivers) <= 0.45
    assert rms(satellites) <= 0.12


def test_final_biases_know_the_first_hours_as_well_as_the_last():
    rows = between(MIDNIGHT_S + 6 * HOUR_S, MIDNIGHT_S + DAY_S)
    inputs = FitInputs(MIDNIGHT_S + DAY_S, rows, SIMULATOR.sites, ModelSettings())
    (first_s, first), *_, (_, last) = final_biases(inputs)
    live = Network(SIMULATOR, rows).biases(first_s)
    assert first.common_sigma_tecu < 1.2 * last.common_sigma_tecu < live.common_sigma_tecu / 3
    assert rms(bias_errors_ns(first, SIMULATOR.biases_at(first_s), "G")[0]) <= 0.55
