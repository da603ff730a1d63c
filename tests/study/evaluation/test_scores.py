import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.client.outside import outside_answers
from givd.gnss.geometry import Rays
from givd.study.evaluation import Options, Targets
from givd.study.evaluation.scores import dstec_error_tecu, score_models
from givd.study.evaluation.targets import join

# One pass over 90° east, where 00:00 UTC is 06:00.
RAYS = Rays.of(60.0 * np.arange(4), 20, 90, 0, np.array([20, 70, 50, 25]))
PASS = Targets.of(RAYS, np.full(4, 10.0), "AAAA", "G01")


def answers(*error_tecu, bound_tecu=np.nan):
    return outside_answers(10 + np.array(error_tecu, float), bound_tecu)


def test_figures_worked_by_hand():
    scores = score_models(PASS, {"a": answers(1, 2, -2, 4, bound_tecu=3.0)})["a"]
    assert vars(scores.overall.own) == pytest.approx(
        {
            "rays": 4,
            "slant_rms_tecu": 2.5,
            "dstec_rms_tecu": 7**0.5,  # of -1, -4 and 2
            "bias_tecu": 1.25,
            "p95_tecu": 3.7,
            "within_bound": 3 / 4,
            "dstec_within_bound": 2 / 3,
            "median_bound_tecu": 3,
        }
    )
    assert {label: s.own.bias_tecu for label, s in scores.by_elevation.items()} == {
        "15-30": 2.5,
        "45-60": -2,
        "60-90": 2,
    }
    assert list(scores.by_local_time) == ["06-09"]


def test_a_model_gains_nothing_by_refusing_hard_rays():
    shy, silent = answers(1, np.nan, 1, np.nan), answers(*[np.nan] * 4)
    scores = score_models(PASS, {"bold": answers(1, 9, 1, 9), "shy": shy, "silent": silent})
    bold = scores["bold"].overall
    assert bold.common == scores["shy"].overall.common
    assert (bold.common.dstec_rms_tecu, bold.own.bias_tecu, bold.own.within_bound) == (0, 5, None)
    assert [own.overall.availability for own in scores.values()] == [1, 0.5, 0]


@given(st.floats(-100, 100), st.floats(-100, 100))
def test_a_constant_on_each_arc_cancels_in_dstec(first_tecu, second_tecu):
    both = join([PASS, Targets.of(RAYS, PASS.stec_tecu, "BBBB", "G01")])
    dstec_tecu = dstec_error_tecu(both, np.repeat([first_tecu, second_tecu], 4))
    np.testing.assert_array_equal(dstec_tecu, [0, np.nan, 0, 0] * 2)


def test_arcs_end_at_gaps_and_slips():
    rays = Rays.of(np.array([0, 60, 4000, 4060.0]), 20, 90)
    arc = Targets.of(rays, np.zeros(4), "AAAA", "G01", track=[0, 0, 0, 1]).arc
    assert np.diff(arc).tolist() == [0, 1, 1]


def test_a_long_step_scores_old_fits_rather_than_fresh_ones():
    rays = Rays.of(60.0 * np.arange(10), 20, 90)
    scored = Targets.of(rays, np.zeros(10), "AAAA", "G01").scored(Options(step_s=300))
    assert scored.rays.time_s.tolist() == [240, 540]
