import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.gnss.observations import Observations
from givd.gnss.timescales import DAY_S
from givd.models.final.midnight import join_days

MIDNIGHT_S = 20_000 * DAY_S


def piece(start_s, end_s, offset_tecu, sigma_tecu=1.0, rate_tecu_s=0.0, noise_tecu=0.0):
    since_s = np.arange(start_s, end_s, 30.0)
    noise = np.random.default_rng(0).normal(0, noise_tecu, len(since_s))
    return Observations.of(
        station="BANG",
        satellite="G01",
        signals="C1W-C2W",
        time_s=MIDNIGHT_S + since_s,
        azimuth_deg=0,
        elevation_deg=50,
        stec_tecu=40 + rate_tecu_s * since_s + offset_tecu + noise,
        arc=MIDNIGHT_S + start_s,
        sigma_tecu=sigma_tecu,
        removed_bias_tecu=10 + offset_tecu,
    )


@given(st.floats(-3, 3), st.floats(-3, 3), st.floats(0.5, 3), st.floats(-0.01, 0.01))
def test_two_pieces_take_their_weighted_mean_level(first_tecu, second_tecu, sigma_tecu, rate):
    days = piece(-1800, 0, first_tecu, 1, rate), piece(0, 1800, second_tecu, sigma_tecu, rate)
    joined = join_days(days)
    level_tecu = np.average([first_tecu, second_tecu], weights=[1, sigma_tecu**-2])
    trend_tecu = 40 + rate * (joined.time_s - MIDNIGHT_S)
    np.testing.assert_allclose(joined.stec_tecu - trend_tecu, level_tecu, atol=1e-9)
    np.testing.assert_allclose(joined.sigma_tecu, (1 + sigma_tecu**-2) ** -0.5)
    np.testing.assert_allclose(joined.raw_tecu - trend_tecu, 10 + 2 * level_tecu)
    assert len(set(joined.arc)) == 1


@pytest.mark.parametrize(
    "pieces",
    [
        (piece(-1800, 0, 0), piece(0, 1800, 30)),
        (piece(-1800, 0, 0), piece(300, 1800, 1)),
        (piece(-1800, 0, 0, noise_tecu=1), piece(0, 1800, 1, noise_tecu=1)),
        (piece(-DAY_S, 0, 0), piece(0, 1800, 1)),
        (piece(600, 1800, 0), piece(1800, 3600, 1)),
        (piece(-1800, 0, 0), piece(0, 60, 1)),
        (Observations.empty(),),
    ],
    ids=["new bias", "gap", "bubbles", "all day", "not midnight", "short", "no rows"],
)
def test_other_arcs_stay_as_they_are(pieces):
    joined, apart = join_days(pieces), Observations.concatenate(pieces)
    for name in "stec_tecu", "sigma_tecu", "arc", "removed_bias_tecu":
        np.testing.assert_array_equal(getattr(joined, name), getattr(apart, name))
