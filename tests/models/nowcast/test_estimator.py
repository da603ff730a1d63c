"""The nowcast on a small simulated network."""

from dataclasses import replace
from functools import cache

import numpy as np
import pytest

from givd.errors import TooFewDataError
from givd.gnss.arrays import rms
from givd.gnss.geometry import Rays, wrap_longitude_deg
from givd.gnss.region import Region
from givd.models.codec import encode_fit
from givd.models.prediction import Status
from givd.study.simulator import Simulator
from tests.support.fits import MORNING_S, fit, scattered_sites, spoil, user_rays

SIMULATOR = Simulator(sites=scattered_sites(14), systems="G")
ROWS = SIMULATOR.observe(MORNING_S - 3600, MORNING_S + 1800)
RAYS = user_rays(MORNING_S + 150)
TRUTH_TECU = SIMULATOR.true_stec_tecu(RAYS)
STATION = "S002"


def nowcast(rows=ROWS, at_s=MORNING_S, previous=None, sites=SIMULATOR.sites, shf=None, **settings):
    earlier = {name: made for name, made in [("nowcast", previous), ("shf", shf)] if made}
    return fit("nowcast", rows, at_s, sites, earlier, nowcast={"basis_rays": 200}, **settings)


@cache
def before():
    return nowcast(at_s=MORNING_S - 300)


@cache
def clean():
    return nowcast(previous=before())


def error_tecu(made):
    return rms(made.predict(RAYS).stec_tecu - TRUTH_TECU)


def during(start_s, end_s, change):
    return lambda tecu: np.where(
        (ROWS.time_s > start_s) & (ROWS.time_s <= end_s), change(tecu), tecu
    )


def test_it_beats_one_shell_and_its_bound_holds():
    assert error_tecu(clean()) < 0.5 * error_tecu(fit("ashf", ROWS, sites=SIMULATOR.sites))
    answer = clean().predict(RAYS)
    assert (np.abs(answer.stec_tecu - TRUTH_TECU) < answer.bound_tecu).all()
    assert clean().alerts == ()


def test_the_fitted_grid_serves_users_better_than_the_vertical_values():
    grid = clean().grid(MORNING_S)
    answer, plain = grid.predict(RAYS), replace(grid, givd_tecu=grid.vtec_tecu).predict(RAYS)
    assert rms(answer.stec_tecu - TRUTH_TECU) < rms(plain.stec_tecu - TRUTH_TECU)
    assert (np.abs(answer.stec_tecu - TRUTH_TECU) < answer.bound_tecu).all()


def test_the_bound_widens_with_age_and_with_fewer_stations():
    bound_tecu = clean().predict(RAYS).bound_tecu
    assert (clean().predict(user_rays(MORNING_S + 890)).bound_tecu > bound_tecu).all()
    few = nowcast(previous=before(), sites=dict(list(SIMULATOR.sites.items())[:5]))
    assert np.nanmedian(few.predict(RAYS).bound_tecu) > 1.3 * np.median(bound_tecu)


@pytest.mark.parametrize(
    "change",
    [
        lambda tecu: tecu + 30,
        lambda tecu: tecu - 1e6,
        lambda tecu: 0 * tecu + 40,
        lambda tecu: np.random.default_rng(0).uniform(0, 500, len(tecu)),
        during(MORNING_S - 300, MORNING_S, lambda tecu: tecu + 30),
    ],
    ids=["30 TECU off", "absurd", "frozen", "random", "just failed"],
)
def test_a_broken_station_is_quarantined(change):
    made = nowcast(spoil(ROWS, STATION, change), previous=before())
    assert [(alert.kind, alert.station) for alert in made.alerts] == [("quarantine", STATION)]
    assert STATION not in made.stations
    assert error_tecu(made) < 1.2 * error_tecu(clean())


def test_a_station_is_released_after_a_quarter_of_an_hour_of_agreement():
    rows = spoil(ROWS, STATION, during(MORNING_S - 600, MORNING_S, lambda tecu: tecu + 30))
    made, since_s = before(), []
    for at_s in MORNING_S + 300 * np.arange(4):
        made = nowcast(rows, at_s, made)
        since_s.append([alert.since_s for alert in made.alerts])
    assert since_s == [[MORNING_S]] * 3 + [[]]
    assert STATION in made.stations
    assert made.residuals.rms_tecu < 2


def test_one_wild_arc_is_dropped_without_its_station():
    link = ROWS.link[(ROWS.station == STATION) & (ROWS.time_s == MORNING_S)][0]
    made = nowcast(
        replace(ROWS, stec_tecu=ROWS.stec_tecu + 200 * (ROWS.link == link)), previous=before()
    )
    assert STATION in made.stations
    assert made.residuals.outliers > 0
    assert error_tecu(made) < 1.2 * error_tecu(clean())


@pytest.mark.parametrize(("size_tecu", "action"), [(4, "widened"), (40, "do_not_use")])
def test_an_irregularity_widens_the_bound_or_forbids_use_where_it_is(size_tecu, action):
    latitude_deg, longitude_deg = ROWS.rays(SIMULATOR.sites).pierce_points_deg(350)
    inside = np.hypot(latitude_deg - 15, longitude_deg - 80) < 3
    flutter_tecu = inside * np.random.default_rng(0).normal(0, size_tecu, len(ROWS))
    made = nowcast(replace(ROWS, stec_tecu=ROWS.stec_tecu + flutter_tecu), previous=before())
    alerts = {(alert.latitude_deg, alert.longitude_deg): alert for alert in made.alerts}
    assert alerts[15, 80].action == action
    here_and_far = Rays.of(MORNING_S, np.array([15.0, 30.0]), np.array([80.0, 90.0]))
    answer, calm = made.predict(here_and_far), clean().predict(here_and_far)
    assert answer.status[1] == Status.OK
    assert_one_by_one_equals_all_at_once(made.model)
    if action == "widened":
        assert answer.bound_tecu[0] > 5 * calm.bound_tecu[0]
    else:
        assert answer.status[0] == Status.DO_NOT_USE
        assert made.grid(MORNING_S).predict(here_and_far).status[0] == Status.DO_NOT_USE


def test_it_needs_no_history_after_a_gap_and_stops_when_data_do():
    assert error_tecu(nowcast(ROWS[ROWS.time_s > MORNING_S - 300])) < 2 * error_tecu(clean())
    with pytest.raises(TooFewDataError):
        nowcast(at_s=MORNING_S + 3900)


def test_raw_rows_are_used_with_shfs_biases_even_from_satellites_it_has_not_seen():
    raw = SIMULATOR.observe(MORNING_S - 8 * 3600, MORNING_S, step_s=300, raw=True)
    with pytest.raises(TooFewDataError, match="raw"):
        nowcast(raw)
    shf = fit("shf", raw, MORNING_S - 7200, SIMULATOR.sites)
    made = nowcast(raw, shf=shf)
    known = {bias.satellite for bias in shf.biases.satellites}
    assert (
        made.residuals.count
        > nowcast(raw[np.isin(raw.satellite, list(known))], shf=shf).residuals.count
    )
    answer = made.predict(RAYS)
    assert np.mean(np.abs(answer.stec_tecu - TRUTH_TECU) < answer.bound_tecu) > 0.99


def test_a_network_across_the_date_line_gets_the_same_answers():
    def turned(value):
        return replace(value, longitude_deg=wrap_longitude_deg(value.longitude_deg + 100))

    sites = {name: turned(site) for name, site in SIMULATOR.sites.items()}
    made = nowcast(previous=before(), sites=sites, region=Region(0, 40, 160, -155))
    expected_tecu = clean().predict(RAYS).stec_tecu
    assert made.predict(turned(RAYS)).stec_tecu == pytest.approx(expected_tecu, abs=0.3)


def assert_one_by_one_equals_all_at_once(model):
    limits = [MORNING_S, -5, 55, 0, 0], [MORNING_S + 900, 45, 110, 360, 90]
    rays = np.random.default_rng(0).uniform(*limits, (400, 5))
    together = model.predict(Rays.of(*rays.T))
    status, stec_tecu, bound_tecu = np.transpose([model.predict_one(*ray) for ray in rays.tolist()])
    assert status.tolist() == together.status.tolist()
    assert stec_tecu == pytest.approx(together.stec_tecu, abs=1e-5, nan_ok=True)
    assert bound_tecu == pytest.approx(together.bound_tecu, abs=1e-3, nan_ok=True)


def test_the_stored_state_is_small():
    assert len(encode_fit(clean())) < 100_000
