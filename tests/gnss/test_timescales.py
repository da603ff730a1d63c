from datetime import datetime

import numpy as np
import pyrtklib
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.errors import InputError
from givd.gnss import timescales
from givd.gnss.timescales import GPS_EPOCH_S, WEEK_S, calendar_s

instants_s = st.integers(int(GPS_EPOCH_S), int(calendar_s(2060, 1, 1)))


def rtklib_time(time_s):
    moment = pyrtklib.gtime_t()
    moment.time, moment.sec = int(time_s), 0.0
    return moment


def test_leap_seconds_agree_with_rtklib_on_both_sides_of_every_half_year():
    edges_s = [calendar_s(year, month, 1) for year in range(1981, 2026) for month in (1, 7)]
    utc_s = np.add.outer(edges_s, [-1, 0, 1]).ravel()
    gps_s = [pyrtklib.utc2gpst(rtklib_time(time_s)).time for time_s in utc_s]
    assert timescales.utc_to_gps_s(utc_s).tolist() == gps_s
    assert timescales.gps_to_utc_s(np.array(gps_s)).tolist() == utc_s.tolist()


def test_the_second_week_rollover_came_18_s_before_midnight_utc():
    assert timescales.gps_week_and_second(calendar_s(2019, 4, 6, 23, 59, 42)) == (2048, 0)
    assert timescales.gps_week_and_second(calendar_s(2019, 4, 6, 23, 59, 41)) == (2047, WEEK_S - 1)


def test_hour_24_and_second_60_carry_over():
    new_year_s = calendar_s(2021, 1, 1)
    assert calendar_s(2020, 12, 31, 24) == calendar_s(2020, 12, 31, 23, 59, 60) == new_year_s


@given(instants_s, st.sampled_from([0, 0.25, 0.5]))
def test_time_survives_text_and_gps_time(whole_s, fraction_s):
    time_s = whole_s + fraction_s
    assert timescales.parse_time_s(timescales.format_time(time_s)) == time_s
    assert timescales.gps_to_utc_s(timescales.utc_to_gps_s(time_s)) == time_s


@pytest.mark.parametrize(
    "text", ["2024-03-21T06:00:00Z", "2024-03-21 06:00", " 2024-03-21T11:30:00+05:30\n"]
)
def test_a_time_is_utc_unless_it_names_a_zone(text):
    assert timescales.parse_time_s(text) == 1_711_000_800
    assert timescales.to_seconds(datetime.fromisoformat(text.strip())) == 1_711_000_800


@pytest.mark.parametrize("text", ["", "yesterday", "2023-02-29T00:00:00Z", "21/03/2024"])
def test_a_bad_time_is_refused_with_an_example(text):
    with pytest.raises(InputError, match="such as 2024"):
        timescales.parse_time_s(text)
