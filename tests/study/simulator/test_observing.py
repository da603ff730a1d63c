from dataclasses import fields

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from givd.errors import InputError
from givd.gnss.arrays import factorize
from givd.gnss.geometry import Rays, Site
from givd.gnss.mapping import ThinShell
from givd.gnss.observations import Observations
from givd.gnss.timescales import DAY_S, HOUR_S, calendar_s
from givd.study.simulator import Simulator
from givd.study.simulator.ionosphere import Plasmasphere
from givd.study.simulator.observing import BiasJump

MIDNIGHT_S = calendar_s(2024, 3, 21)
AFTERNOON_S = MIDNIGHT_S + 9.5 * HOUR_S  # 15:00 in India


@pytest.fixture(scope="module")
def simulator():
    return Simulator()


@pytest.fixture(scope="module")
def day(simulator):
    return simulator.observe(MIDNIGHT_S, MIDNIGHT_S + DAY_S, step_s=1200)


def assert_same_rows(left, right):
    assert left.links == right.links
    for name in ("link", "time_s", "arc", "azimuth_deg", "elevation_deg", "stec_tecu"):
        np.testing.assert_allclose(getattr(left, name), getattr(right, name), rtol=1e-14)


@given(st.floats(0, 180))
@settings(max_examples=10)
def test_rows_do_not_depend_on_where_a_span_is_cut(simulator, offset_s):
    start_s, cut_s, end_s = AFTERNOON_S, AFTERNOON_S + offset_s, AFTERNOON_S + 180
    whole = simulator.observe(start_s, end_s)
    parts = [Simulator().observe(start_s, cut_s), simulator.observe(cut_s, end_s)]
    assert np.unique(whole.time_s - start_s).tolist() == [60, 120, 180]
    assert_same_rows(Observations.concatenate(parts), whole)


def test_a_station_does_not_depend_on_the_others_but_on_the_seed(simulator):
    span_s, sites = (AFTERNOON_S, AFTERNOON_S + 120), {"DELH": simulator.sites["DELH"]}
    network = simulator.observe(*span_s, raw=True)
    alone = Simulator(sites=sites).observe(*span_s, raw=True)
    assert_same_rows(network[network.station == "DELH"].compact(), alone)
    assert (Simulator(1, sites).observe(*span_s, raw=True).stec_tecu != alone.stec_tecu).all()


def test_raw_rows_carry_the_declared_biases_which_sum_to_zero(simulator):
    raw, debiased = (simulator.observe(0, 60, raw=raw) for raw in (True, False))
    bias_tecu = raw.per_row([simulator.biases.of_link_tecu(link)[0] for link in raw.links])
    assert raw.stec_tecu - debiased.stec_tecu == pytest.approx(bias_tecu)
    assert debiased.raw_tecu == pytest.approx(raw.raw_tecu)
    for system in "GI":
        dcb_ns = [b.dcb_ns for b in simulator.biases.satellites if b.satellite[0] == system]
        assert sum(dcb_ns) == pytest.approx(0, abs=1e-9)
        assert np.std(dcb_ns) > 1


def test_the_error_is_an_offset_per_arc_and_a_little_noise(simulator, day):
    error_tecu = day.stec_tecu - simulator.true_stec_tecu(day.rays(simulator.sites))
    arc, _ = factorize(day.link, day.arc)
    offset_tecu = np.bincount(arc, error_tecu) / np.bincount(arc)
    assert (offset_tecu.mean(), offset_tecu.std()) == pytest.approx((0, 1), abs=0.06)
    assert 0.1 < np.std(error_tecu - offset_tecu[arc]) < 0.3


def test_bengaluru_sees_all_of_navic_and_a_usual_share_of_gps(simulator, day):
    seen = day[day.station == "BANG"]
    assert len(simulator.sites) == 26
    for signals, fewest, most in (("C9A-C5A", 7, 7), ("C1W-C2W", 6, 14)):
        _, counts = np.unique(seen.time_s[seen.signals == signals], return_counts=True)
        assert fewest <= counts.min() <= counts.max() <= most


def test_the_afternoon_has_a_crest_each_side_of_the_dip_equator_and_the_night_none(simulator):
    latitudes = np.arange(-20.0, 40)
    afternoon, night = (
        simulator.true_stec_tecu(Rays.of(time_s, latitudes, 80))
        for time_s in (AFTERNOON_S, AFTERNOON_S + DAY_S / 2)
    )
    for side in (latitudes > 8, latitudes < 8):
        assert 10 < abs(latitudes[side][afternoon[side].argmax()] - 8.5) < 18
        assert afternoon[side].max() > 1.25 * afternoon[latitudes == 8]
    assert night.max() < afternoon.min() / 2


def test_a_thin_shell_is_roughly_but_not_exactly_right(simulator):
    rays = Rays.of(AFTERNOON_S, 20, 80, np.arange(0.0, 360, 10), 25)
    vertical_tecu = simulator.true_stec_tecu(Rays.of(AFTERNOON_S, *rays.pierce_points_deg(350)))
    ratio = simulator.true_stec_tecu(rays) / (ThinShell().slant_factor(25) * vertical_tecu)
    assert ratio == pytest.approx(1, abs=0.25)
    assert np.ptp(ratio) > 0.05


@given(st.floats(-90, 90), st.floats(-180, 180), st.floats(0, 360), st.floats(0, 90))
def test_the_truth_is_positive_anywhere_on_earth(
    simulator, latitude, longitude, azimuth, elevation
):
    rays = Rays.of(AFTERNOON_S, latitude, longitude, azimuth, elevation)
    assert 1 < simulator.true_stec_tecu(rays)[0] < 250


def test_other_sites_and_systems_can_be_chosen():
    rows = Simulator(sites={"LIMA": Site(-12, -77)}, systems="G").observe(0, 60)
    assert {(link.station, link.system) for link in rows.links} == {("LIMA", "G")}
    with pytest.raises(InputError, match="systems from G and I"):
        Simulator(systems="E")


SITES = {"BANG": Site(13.2, 77.7, 0), "DELH": Site(28.6, 77.1, 0)}
JUMP = BiasJump("BANG", AFTERNOON_S + 100, 30.0, "G")


def test_the_plain_simulator_gives_the_values_it_was_released_with():
    rows = Simulator(3).observe(1.7e9, 1.7e9 + 7200, raw=True)
    assert rows.stec_tecu.sum() == pytest.approx(663636.0184394305, rel=1e-12)


@given(st.floats(0, 2 * HOUR_S))
@settings(max_examples=10)
def test_live_rows_do_not_depend_on_where_a_span_is_cut(offset_s):
    network = Simulator.realistic(sites=SITES, jumps=[JUMP])
    start_s, cut_s, end_s = AFTERNOON_S + np.array([0, offset_s, 2 * HOUR_S])
    whole = network.observe(start_s, end_s, raw=True)
    parts = [network.observe(*span, raw=True) for span in ((start_s, cut_s), (cut_s, end_s))]
    joined = Observations.concatenate(parts)
    for column in fields(Observations)[1:]:
        np.testing.assert_allclose(*(getattr(b, column.name) for b in (whole, joined)), atol=1e-11)


def test_the_plasmasphere_is_thickest_at_the_magnetic_equator_and_ends_at_the_plasmapause():
    overhead = Rays.of(MIDNIGHT_S, np.array([9.0, 30, 50, 75]), 78.0)
    equator, low, middle, polar = Plasmasphere(5.0).stec_tecu(overhead)
    assert 4.5 < equator < 5.5
    assert equator > low > middle > 0.5
    assert polar < 0.01


def test_a_live_level_starts_far_out_and_converges_as_its_sigma_says():
    network = Simulator.realistic()
    rows = network.observe(MIDNIGHT_S, MIDNIGHT_S + DAY_S, step_s=1200)
    error_tecu = rows.stec_tecu - network.true_stec_tecu(rows.rays(network.sites))
    age_s = rows.time_s - rows.arc
    assert error_tecu[age_s < 600].std() == pytest.approx(3.5, abs=0.4)
    assert error_tecu[age_s > 2 * HOUR_S].std() == pytest.approx(1.0, abs=0.1)
    assert (error_tecu / rows.sigma_tecu).std() == pytest.approx(1.0, abs=0.06)


@pytest.mark.parametrize("breaks_arcs", [True, False])
def test_slant_tec_less_its_level_follows_the_truth_along_an_arc(breaks_arcs):
    jump = BiasJump("BANG", AFTERNOON_S + 100, 30.0, breaks_arcs=breaks_arcs)
    network = Simulator(0, SITES, noise_tecu=0, drift_ns=0.5, jumps=[jump], converging=True)
    rows = network.observe(AFTERNOON_S - HOUR_S, AFTERNOON_S + HOUR_S, raw=True)
    offset_tecu = rows.stec_tecu - rows.level_tecu - network.true_stec_tecu(rows.rays(SITES))
    arc, first = factorize(rows.link, rows.arc)
    np.testing.assert_allclose(offset_tecu, offset_tecu[first][arc], atol=1e-9)
    assert (rows.arc == jump.time_s).any() == breaks_arcs


@pytest.mark.parametrize("converging", [True, False])
def test_raw_rows_carry_the_drifting_and_jumping_biases(converging):
    network = Simulator(0, SITES, "GI", 0, 0, drift_ns=0.5, jumps=[JUMP], converging=converging)
    steady = Simulator(0, SITES, drift_ns=0.5)
    for time_s, step_tecu in ((AFTERNOON_S, 0), (AFTERNOON_S + 120, 30)):
        rows = network.observe(time_s - 1, time_s, raw=True)
        truth, unjumped = (
            rows.per_row([biases.of_link_tecu(link)[0] for link in rows.links])
            for biases in (network.biases_at(time_s), steady.biases_at(time_s))
        )
        carried = rows.stec_tecu - network.true_stec_tecu(rows.rays(SITES))
        # A running level lags the drift.
        np.testing.assert_allclose(carried, truth, atol=0.5 if converging else 1e-9)
        jumped = (rows.station == "BANG") & np.char.startswith(rows.satellite, "G")
        np.testing.assert_allclose(truth - unjumped, step_tecu * jumped, atol=1e-9)


def test_receivers_drift_by_half_a_nanosecond_and_satellites_keep_a_zero_mean():
    network = Simulator.realistic(systems="G")
    before, after = (network.biases_at(MIDNIGHT_S + days * DAY_S) for days in (0, 3.5))

    def change_ns(part):
        pairs = zip(getattr(before, part), getattr(after, part))
        return np.array([new.dcb_ns - old.dcb_ns for old, new in pairs])

    assert change_ns("receivers").std() == pytest.approx(0.55, abs=0.15)
    assert change_ns("satellites").std() < 0.08
    assert sum(bias.dcb_ns for bias in after.satellites) == pytest.approx(0, abs=1e-9)


def test_a_jump_at_an_unknown_station_is_refused():
    with pytest.raises(InputError, match="NOPE"):
        Simulator(jumps=[BiasJump("NOPE", 0, 1)])
