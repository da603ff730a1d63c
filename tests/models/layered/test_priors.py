"""What stations and analysis centres say of the biases, against simulated rows."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from givd.gnss.arrays import rms
from givd.gnss.published_biases import PublishedBias
from givd.gnss.timescales import HOUR_S
from givd.study.simulator import Simulator
from givd.tec.debias import debias
from tests.support.acceptance import figure
from tests.support.fits import MORNING_S, Network, bias_errors_ns

SIMULATOR = Simulator.realistic()
TRUTH = SIMULATOR.biases_at(MORNING_S)


@cache
def observed(hours, raw=True):
    return SIMULATOR.observe(MORNING_S - hours * HOUR_S, MORNING_S + HOUR_S, 300, raw=raw)


def moved(biases, ns, station=None):
    receivers = [
        replace(b, dcb_ns=b.dcb_ns + ns * (station in (None, b.station))) for b in biases.receivers
    ]
    return replace(biases, receivers=tuple(receivers))


def published(biases, datum_ns=0.0, is_broadcast=False):
    def entry(station, owner, bias, shift_ns):
        codes = bias.signals.split("-")
        value_ns = bias.dcb_ns + shift_ns
        return PublishedBias(station, owner, *codes, value_ns, 0.1, is_broadcast=is_broadcast)

    satellites = [entry("", b.satellite, b, datum_ns) for b in biases.satellites]
    return satellites + [entry(b.station, b.system, b, -datum_ns) for b in biases.receivers]


@pytest.mark.parametrize("hours", [1, 24])
def test_stating_the_removed_bias_costs_nothing(hours):
    stated = observed(hours, raw=False)
    unstated = replace(stated, removed_bias_tecu=np.full(len(stated), np.nan))
    with_tecu, without_tecu = (
        rms(Network(SIMULATOR, rows).errors_tecu(MORNING_S, MORNING_S + HOUR_S)[0])
        for rows in (stated, unstated)
    )
    assert figure("with the removed bias over without", with_tecu / without_tecu) <= 1.1


def test_one_stations_wrong_calibration_is_overruled():
    rows = debias(observed(4), moved(TRUTH, 5.0, "BHOP"))
    receivers, _ = bias_errors_ns(Network(SIMULATOR, rows).biases(MORNING_S), TRUTH, "G")
    assert np.abs(receivers).max() < 0.5


@pytest.mark.parametrize(("hours", "limit_tecu"), [(1, 9.0), (24, 1.5)])
def test_an_error_that_all_stations_share_is_bounded_and_in_time_overruled(hours, limit_tecu):
    network = Network(SIMULATOR, debias(observed(hours), moved(TRUTH, 3.0)))
    errors_tecu, bounds_tecu = network.errors_tecu(MORNING_S)
    assert np.mean(np.abs(errors_tecu) <= bounds_tecu) >= 0.999
    assert rms(errors_tecu) <= limit_tecu


@pytest.mark.parametrize("model", ["layered", "shf"])
def test_our_own_biases_sent_back_are_no_evidence(model):
    def later(send_back):
        network = Network(SIMULATOR, observed(1))
        network.fit("shf", MORNING_S)
        network.biases(MORNING_S)
        if send_back:
            rows = debias(network.rows, network.newest[model].biases)
            network.rows = replace(rows, removed_bias_tecu=rows.removed_bias_tecu.round(4))
        return network.biases(MORNING_S + 900)

    echoed, raw = later(send_back=True), later(send_back=False)
    assert echoed.common_sigma_tecu == pytest.approx(raw.common_sigma_tecu, rel=1e-3)
    assert np.abs(np.concatenate(bias_errors_ns(echoed, raw, "G"))).max() < 0.01


def test_priors_are_not_counted_again_by_each_fit():
    network = Network(SIMULATOR, observed(4), published(TRUTH))
    network.biases(MORNING_S)
    network.published = ()
    plain = Network(SIMULATOR, observed(4))
    plain.biases(MORNING_S)
    assert network.biases(MORNING_S + 900) == plain.biases(MORNING_S + 900)


def test_published_biases_help_a_cold_start_whatever_their_datum():
    alone = bias_errors_ns(Network(SIMULATOR, observed(0.5)).biases(MORNING_S), TRUTH, "G")
    priors = published(TRUTH, datum_ns=4.0)
    helped = Network(SIMULATOR, observed(0.5), priors).biases(MORNING_S)
    assert rms(bias_errors_ns(helped, TRUTH, "G")[0]) < min(0.3, rms(alone[0]) / 2)


def test_group_delays_help_a_lone_navic_receiver():
    rows = observed(2)
    rows = rows[(rows.station == "DELH") & np.char.startswith(rows.satellite, "I")]
    delays = published(replace(TRUTH, receivers=()), datum_ns=-7.0, is_broadcast=True)
    alone, helped = (
        rms(bias_errors_ns(Network(SIMULATOR, rows, own).biases(MORNING_S), TRUTH, "I")[1])
        for own in ((), delays)
    )
    assert helped < min(0.2, alone / 3)
