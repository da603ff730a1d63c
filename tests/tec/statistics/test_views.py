from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.errors import InputError
from givd.gnss.biases import Biases, ReceiverBias, SatelliteBias
from givd.gnss.observations import Observations
from givd.gnss.timescales import DAY_S, HOUR_S, calendar_s
from givd.tec.statistics.local import parse_zone
from givd.tec.statistics.means import debias, half_hour_means, low_pass, minute_means
from givd.tec.statistics.views import STEPS_S, Question, from_rows
from tests.support.statistics import JUNE_S, month_of_navic, track


def ask(view, *tracks, **options):
    return from_rows(Observations.concatenate(tracks), None, Question(view, **options)).curves()


@pytest.mark.parametrize(("period_s", "gain"), [(240, 0), (1200, 0.5**0.5), (DAY_S, 1)])
def test_filter_halves_the_power_at_its_cutoff_with_no_delay(period_s, gain):
    rows = track(JUNE_S, 6 * HOUR_S, lambda time_s: np.sin(2 * np.pi * time_s / period_s))
    smooth = low_pass(minute_means(rows), 1200)["stec_tecu"].to_numpy()
    assert smooth[20:-20] == pytest.approx(gain * rows.stec_tecu[20:-20], abs=0.002)


@given(st.integers(1, 90), st.floats(-1, 1), st.sampled_from(STEPS_S))
def test_filter_keeps_the_slope_of_each_pass_to_its_ends(minutes, slope, step_s):
    passes = [
        track(JUNE_S + hour * HOUR_S, minutes * 60, lambda s, h=hour: 20 * h + slope * s / 60)
        for hour in (0, 2)
    ]
    (smooth,), (plain,) = (ask("series", *passes, step_s=step_s, cutoff_s=c) for c in (1200, 0))
    assert smooth["stec_tecu"] == pytest.approx(plain["stec_tecu"], abs=2e-4)
    assert len(smooth["time"]) == 2 * np.ceil(minutes * 60 / step_s)


def test_azimuth_is_averaged_across_north():
    (curve,) = ask("sky", track(JUNE_S, 120, 10, azimuth_deg=[350, 20]))
    assert curve["azimuth_deg"] == [5]


def test_delays_follow_the_published_gap_between_the_shells():
    # Bhardwaj et al. (2021): the thick shell's factor is the larger by 0.087 at 18.4213°.
    (curve,) = ask("delay", track(JUNE_S, 600, 100, elevation_deg=18.4213))
    (thin,), (thick,) = curve["vtec_thin_tecu"], curve["vtec_thick_tecu"]
    assert 100 / thick - 100 / thin == pytest.approx(0.087, abs=0.001)
    for band, frequency_hz in (("l5", 1176.45e6), ("s", 2492.028e6)):
        for shell, tecu in (("thin", thin), ("thick", thick)):
            expected_m = 40.3e16 * tecu / frequency_hz**2
            assert curve[f"{band}_{shell}_m"] == pytest.approx([expected_m], rel=3e-4)


def test_a_debiased_pair_is_preferred_to_a_raw_one():
    raw = track(JUNE_S, 1200, 70, is_raw=True, signals="C1C-C5A")
    curves = ask("series", raw, track(JUNE_S, 300, 10))
    assert [(c["raw"], c["stec_tecu"]) for c in curves] == [(False, [10]), (True, [70])]


@pytest.mark.parametrize(
    ("day", "sigma_ns", "removed"),
    [(0, 0.1, True), (-3, 0.1, True), (4, 0.1, False), (0, 9, False)],
)
def test_a_near_and_certain_bias_is_removed_from_the_means(day, sigma_ns, removed):
    solution = Biases(
        (SatelliteBias("I02", "C9A-C5A", 4, sigma_ns),),
        (ReceiverBias("DEHR", "I", "C9A-C5A", 6, 0),),
    )
    bias_tecu, elevation_deg = -10 * 0.299792458 * 4.4192, np.linspace(12, 40, 30)
    raw, true = (
        half_hour_means(
            minute_means(track(JUNE_S, 1800, tecu, elevation_deg=elevation_deg, is_raw=True))
        )
        for tecu in (50 + bias_tecu, 50)
    )
    found = debias(raw, {int(JUNE_S // DAY_S) + day: solution}, 5)
    assert found["raw"].item() is not removed
    expected = true if removed else raw
    assert found["vtec_tecu"].item() == pytest.approx(expected["vtec_tecu"].item(), abs=0.002)


def test_months_and_hours_are_local_and_scatter_is_between_days():
    # 18:30 UTC on 31 May is midnight on 1 June in India.
    days = [track(JUNE_S + n * DAY_S - 5.5 * HOUR_S, HOUR_S, 10 + 2 * n) for n in range(3)]
    own, together = ask("monthly", *days)
    assert together == own | {"satellite": "all"}
    assert (own["month"], own["local_hour"], own["days"]) == ("2023-06", [0], [3])
    assert (own["vtec_tecu"], own["vtec_scatter_tecu"]) == ([12], [2])
    may = ask("monthly", *days, zone=parse_zone("America/New_York"))[0]
    assert (may["month"], may["local_hour"]) == ("2023-05", [14, 15])
    assert may["vtec_scatter_tecu"] == [None, None]


def test_seasons_take_their_months():
    months = [track(calendar_s(2023, month, 15), 600, 2.0**month) for month in range(1, 13)]
    found = {curve["season"]: curve["vtec_tecu"][0] for curve in ask("seasons", *months)}
    seasons = {"winter": (11, 12, 1, 2), "equinox": (3, 4, 9, 10), "summer": (5, 6, 7, 8)}
    assert found == {name: sum(2**month for month in each) / 4 for name, each in seasons.items()}


def test_a_day_is_disturbed_on_all_satellites_or_on_a_few():
    (june,) = ask("disturbed", month_of_navic(), zone=parse_zone("UTC"))
    found = zip(june["date"], june["state"], june["disturbed_satellites"])
    assert [day for day in found if day[1] != "quiet"] == [
        ("2023-06-10", "regional", "I02 I03 I04 I05 I06 I07"),
        ("2023-06-20", "local", "I02 I03"),
    ]


def test_a_glimpse_of_a_satellite_disturbs_no_day():
    days = [track(JUNE_S + n * DAY_S, 4 * HOUR_S, 20) for n in range(7)]
    ends = [track(JUNE_S + 7 * DAY_S + hour * HOUR_S, 120, 40) for hour in (0, 3)]
    middle = track(JUNE_S + 7 * DAY_S + HOUR_S, 2 * HOUR_S, 20)
    (june,) = ask("disturbed", *days, *ends, middle, zone=parse_zone("UTC"))
    assert (june["state"], june["hours"][-1]) == (["quiet"] * 8, 2)


def test_a_few_days_are_not_judged():
    (june,) = ask("disturbed", *(track(JUNE_S + n * DAY_S, 4 * HOUR_S, 9**n) for n in range(3)))
    assert june["state"] == ["not_judged"] * 3
    assert june["departure_tecu"] == [-8, 0, 72]


def test_zones_are_read_as_people_write_them():
    hours = {"ist": 5.5, " 05:45": 5.75, "-3.5": -3.5, "UTC-0330": -3.5, "Z": 0, "Asia/Tokyo": 9}
    for text, expected in hours.items():
        assert (
            datetime(2023, 6, 1, tzinfo=parse_zone(text)).utcoffset().total_seconds()
            == expected * 3600
        )
    for text in ("", "+15", "5:75", "Asia", "India time"):
        with pytest.raises(InputError, match="not a time zone"):
            parse_zone(text)
