"""The detector on made-up arcs, and its alerts in the nowcast."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.models.codec import decode_fit, encode_fit
from givd.models.nowcast.alerts import depletion_alerts
from givd.study.simulator import Simulator
from tests.support.depletions import detect
from tests.support.fits import MORNING_S, fit, scattered_sites

SITES = {"BANG": Site(13.2, 77.7)}
MINUTE = np.arange(181.0)
BUBBLE_TECU = np.interp(MINUTE, [60, 70, 100, 110], [0, 20, 20, 0])


def arc(stec_tecu, **columns):
    usual = {"signals": "C1W-C2W", "azimuth_deg": MINUTE, "elevation_deg": 60, "is_raw": True}
    time_s = MORNING_S + 60 * MINUTE
    return Observations.of(
        station="BANG", satellite="G01", time_s=time_s, stec_tecu=stec_tecu, **usual | columns
    )


def events(rows, minute=180):
    return [
        (*(t and (t - MORNING_S) / 60 for t in (d.start_s, d.end_s)), round(d.depth_tecu))
        for d in detect(rows, SITES, MORNING_S + 60 * minute)
    ]


@given(st.floats(-300, 300), st.floats(-0.5, 0))
def test_a_bubble_is_found_whatever_the_bias_and_the_decay(bias_tecu, tecu_per_min):
    ((start, end, depth_tecu),) = events(arc(bias_tecu + tecu_per_min * MINUTE - BUBBLE_TECU))
    assert (start, depth_tecu) == (60, 20)
    assert end in (108, 109)


def test_it_is_open_and_deepens_until_it_recovers():
    rows = arc(50 - BUBBLE_TECU)
    assert events(rows, 60) == []
    assert events(rows, 65) == [(60, None, 10)]
    assert events(rows, 105) == [(60, None, 20)]
    assert events(rows, 110) == events(rows) == [(60, 108, 20)]


def test_it_ends_where_its_arc_does_or_after_two_hours():
    rows = arc(50 - BUBBLE_TECU)
    assert events(rows[MINUTE <= 80], 85) == [(60, None, 20)]
    assert events(rows[MINUTE <= 80], 95) == [(60, 80, 20)]
    assert events(arc(50 - BUBBLE_TECU, arc=MINUTE > 80)) == [(60, 80, 20)]
    assert events(arc(np.interp(MINUTE, [30, 40], [50, 30]))) == [(30, 142, 20)]


def test_five_minute_rows_and_two_signal_pairs_give_one_event():
    rows = arc(50 - BUBBLE_TECU)
    assert events(rows[::5]) == [(60, 110, 20)]
    both = Observations.concatenate([rows, arc(70 - BUBBLE_TECU, signals="C1C-C5Q")])
    assert events(both) == events(rows)


RISING_DEG = 20 + MINUTE / 3
NOT_DEPLETIONS = {
    "slip": arc(50 - 30 * (MINUTE > 60)),
    "slip and back": arc(50 - 30 * (abs(MINUTE - 80) < 20)),
    "spike": arc(50 + 30 * (MINUTE == 60)),
    "new arcs": arc(50 - BUBBLE_TECU, arc=MINUTE),
    "rising": arc(60 / np.sin(np.radians(RISING_DEG)), elevation_deg=RISING_DEG),
    "setting": arc(60 / np.sin(np.radians(RISING_DEG[::-1])), elevation_deg=RISING_DEG[::-1]),
    "evening": arc(50 - 30 * np.tanh((MINUTE - 90) / 45)),
    "short wave": arc(50 + 1.5 * np.sin(2 * np.pi * MINUTE / 20)),
    "long wave": arc(150 + 8 * np.sin(2 * np.pi * MINUTE / 60), is_raw=False),
    "code noise": arc(np.random.default_rng(0).normal(50, 3, len(MINUTE))),
    "too low": arc(50 - BUBBLE_TECU, elevation_deg=15),
}


@pytest.mark.parametrize("name", NOT_DEPLETIONS)
def test_other_changes_are_not_depletions(name):
    assert events(NOT_DEPLETIONS[name]) == []


def test_late_rows_do_not_move_a_published_start():
    rows, at_s = arc(50 - np.roll(BUBBLE_TECU, 2)), MORNING_S + 60 * 80
    (first,) = depletion_alerts(detect(rows[::5], SITES, at_s), (), at_s)
    (found,) = detect(rows, SITES, at_s)
    (second,) = depletion_alerts([found], (first,), at_s)
    assert second.since_s == first.since_s != found.start_s
    assert second.depth_m == pytest.approx(20 * 40.3e16 / 1176.45e6**2, rel=1e-3)
    assert second.depth_l1_m == pytest.approx(20 * 0.1624, rel=1e-3)


@pytest.mark.parametrize("hour", range(0, 24, 4))
def test_simulated_bubbles_show_at_any_hour(hour):
    at_s, simulator = MORNING_S + 3600 * hour, Simulator(systems="I", bubbles=True)
    rows = simulator.observe(at_s - 3600, at_s, raw=True)
    found = detect(rows, simulator.sites, biases=simulator.biases)
    assert any(depletion.end_s is None for depletion in found)


NETWORK = Simulator(sites=scattered_sites(10), systems="G")


def nowcasts(minutes, depth_tecu, whole_station):
    """Successive fits, as TEC at S002 dips on its highest ray, or on all."""
    rows = NETWORK.observe(MORNING_S - 3600, MORNING_S + 2400)
    own = rows.station == "S002"
    highest = rows.link[np.argmax(rows.elevation_deg * own * (rows.time_s == MORNING_S))]
    dip_tecu = np.interp(rows.time_s - MORNING_S, [-300, 0, 300], [0, depth_tecu, 0])
    dip_tecu *= own if whole_station else rows.link == highest
    rows, earlier = replace(rows, stec_tecu=rows.stec_tecu - dip_tecu), {}
    for minute in minutes:
        at_s = MORNING_S + 60 * minute
        made = fit("nowcast", rows, at_s, NETWORK.sites, earlier, nowcast={"basis_rays": 100})
        earlier = {"nowcast": decode_fit(encode_fit(made))}
        yield [alert for alert in earlier["nowcast"].alerts if alert.kind != "irregularity"]


def test_the_nowcast_follows_one_event_to_its_own_end():
    (during,), (after,), later = nowcasts([0, 10, 35], 30, whole_station=False)
    assert (during.kind, during.station, during.until_s) == ("depletion", "S002", None)
    assert during.since_s == after.since_s == MORNING_S - 300
    assert after.until_s == pytest.approx(MORNING_S + 270, abs=30)
    assert after.depth_tecu == pytest.approx(30, abs=2)
    assert after.longitude_deg != during.longitude_deg
    assert later == []


def test_a_quarantined_stations_fault_is_no_depletion_even_after_its_release():
    kinds = [[a.kind for a in alerts] for alerts in nowcasts(range(0, 40, 5), 40, True)]
    assert kinds == [["quarantine"]] * 3 + [[]] * 5
