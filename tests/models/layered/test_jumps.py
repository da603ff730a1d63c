"""A receiver's bias that jumps, in a simulated network too small to outvote it."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from givd.gnss.arrays import rms
from givd.gnss.geometry import Rays
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.models.fit import FitInputs
from givd.models.grid.interpolation import GRID_SHELL
from givd.models.layered.jumps import find_jumps
from givd.models.settings import ModelSettings
from givd.models.window import Window
from givd.study.simulator import Simulator
from givd.study.simulator.biases import BiasJump
from tests.support.acceptance import figure
from tests.support.fits import MORNING_S, Network, subnetwork

SITES = subnetwork("BANG", "DELH", "LUCK")
JUMP_S = MORNING_S + 400
CALM = Simulator.realistic(sites=SITES, systems="G")


def beside_lucknow(time_s, seed):
    uniform = np.random.default_rng(seed).uniform
    limits = (26, 28), (79, 81), (0, 360), (25, 90)
    return Rays.of(time_s, *(uniform(low, high, 300) for low, high in limits))


def observe(simulator, **options):
    return simulator.observe(MORNING_S - DAY_S, MORNING_S + 2 * HOUR_S, 60, **options)


@cache
def calm_rows():
    return observe(CALM, raw=True)


def stepped(rows, step_tecu=30.0):
    late = (rows.station == "LUCK") & (rows.time_s >= JUMP_S)
    return replace(rows, stec_tecu=rows.stec_tecu + step_tecu * late)


def at_the_station(breaks_arcs):
    jump = BiasJump("LUCK", JUMP_S, 30.0, "G", breaks_arcs)
    return observe(Simulator.realistic(sites=SITES, systems="G", jumps=[jump]), raw=True)


def in_an_outage():
    rows = stepped(calm_rows())
    return rows[(rows.station != "LUCK") | (rows.time_s < JUMP_S - 2400) | (rows.time_s >= JUMP_S)]


def without_raw_values():
    rows = observe(CALM)
    return replace(rows, removed_bias_tecu=np.full(len(rows), np.nan))


def follow(rows):
    """Errors over bounds in the hour after the jump, the error then, and the stations alerted."""
    network = Network(CALM, rows)
    times_s = MORNING_S + 60 * np.array([0, 10, 15, 20, 25, 35, 50])
    errors_tecu, bounds_tecu = network.errors_tecu(*times_s, rays=beside_lucknow)
    later_tecu, _ = network.errors_tecu(MORNING_S + 4200, rays=beside_lucknow)
    alerts = [(a.kind, a.station) for a in network.newest["nowcast"].alerts]
    return np.mean(np.abs(errors_tecu) <= bounds_tecu), rms(later_tecu), alerts


@pytest.mark.parametrize(
    ("jumped", "calm"),
    [
        (lambda: stepped(calm_rows()), calm_rows),
        (lambda: at_the_station(breaks_arcs=True), calm_rows),
        (in_an_outage, calm_rows),
        (lambda: stepped(without_raw_values()), without_raw_values),
    ],
    ids=["within arcs", "new arcs", "in an outage", "debiased rows"],
)
def test_one_of_three_stations_jumps_for_good(jumped, calm):
    within, later_tecu, alerts = follow(jumped())
    _, usual_tecu, usual_alerts = follow(calm())
    assert figure("within the bound", within) >= 0.995
    assert figure("error an hour later, over the usual", later_tecu / usual_tecu) <= 1.5
    assert (alerts, usual_alerts) == ([("bias_jump", "LUCK")], [])


def test_a_jump_that_a_running_level_spreads_out_is_found_too():
    within, _, alerts = follow(at_the_station(breaks_arcs=False))
    assert figure("within the bound", within) >= 0.995
    assert ("bias_jump", "LUCK") in alerts


def jumps_in(rows, sites=SITES):
    inputs = FitInputs(float(rows.time_s.max()), rows, sites, ModelSettings())
    return find_jumps(Window.select(inputs, 2 * DAY_S, 300, 10))


@pytest.mark.parametrize("step_tecu", [-400.0, -8.0, 7.0, 30.0])
def test_a_step_is_measured_from_one_stations_rows(step_tecu):
    rows = stepped(calm_rows(), step_tecu)
    (jump,) = jumps_in(rows[rows.station == "LUCK"])
    assert jump.after_s < JUMP_S <= jump.by_s <= jump.after_s + 300
    assert jump.step_tecu == pytest.approx(step_tecu, abs=jump.sigma_tecu)
    assert jump.sigma_tecu < 1


def test_neither_bubbles_nor_a_solar_flare_are_jumps():
    sites = subnetwork("BANG", "HYDE", "NAGP", "GOAA")
    bubbly = Simulator.realistic(sites=sites, bubbles=True)
    assert jumps_in(bubbly.observe(MORNING_S, MORNING_S + DAY_S, 300, raw=True), sites) == []
    rows = calm_rows()
    flare_tecu = 12 * GRID_SHELL.slant_factor(rows.elevation_deg) * (rows.time_s > JUMP_S)
    assert jumps_in(replace(rows, stec_tecu=rows.stec_tecu + flare_tecu)) == []
