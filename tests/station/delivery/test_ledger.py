from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.gnss.observations import Observations
from givd.station.delivery.ledger import LEVEL_SLEW_TECU_S, Ledger
from tests.support.following import arc_rows, joined


@given(st.lists(st.tuples(st.integers(1, 200), st.floats(-20, 20)), min_size=1, max_size=12))
def test_however_an_arc_is_levelled_anew_its_rows_come_once_and_without_a_step(passes):
    ledger = Ledger()
    rows = joined([ledger.admit(arc_rows(0, end, level)) for end, level in passes])
    assert rows.time_s.tolist() == arc_rows(0, max(passes)[0]).time_s.tolist()
    assert np.abs(np.diff(rows.stec_tecu)).max(initial=0) <= 30 * LEVEL_SLEW_TECU_S + 1e-9


def test_a_slip_found_after_its_row_was_sent_ends_the_arc():
    ledger = Ledger()
    first = ledger.admit(arc_rows(0, 101))
    later = ledger.admit(Observations.concatenate([arc_rows(0, 100), arc_rows(100, 150, 9, arc=2)]))
    assert later.stec_tecu.tolist() == [9] * 49
    assert later.arc[0] != first.arc[0]


def test_a_live_arc_keeps_its_bias_over_withheld_epochs():
    def debiased(first, end, bias_tecu):
        return replace(
            arc_rows(first, end, -bias_tecu),
            is_raw=np.zeros(10, bool),
            removed_bias_tecu=np.full(10, bias_tecu),
            level_tecu=np.zeros(10),
        )

    ledger = Ledger()
    rows = joined([ledger.admit(debiased(0, 10, 2.0)), ledger.admit(debiased(16, 26, 9.0))])
    assert np.abs(np.diff(rows.stec_tecu)).max() < 0.06  # 1 TECU an hour
    assert rows.raw_tecu == pytest.approx(0)


@pytest.mark.parametrize("filler", ["whole", "gaps"])
def test_a_table_that_fills_a_sparse_ones_gaps_is_sent(filler):
    ledger, rows = Ledger(), arc_rows(0, 121)
    is_sparse = np.arange(len(rows)) % 10 == 0
    later = rows if filler == "whole" else rows[~is_sparse]
    sent = joined([ledger.admit(rows[is_sparse]), ledger.admit(later)])
    assert set(sent.time_s) == set(rows.time_s)
    assert len(ledger.admit(later)) == len(ledger.admit(rows[is_sparse])) == 0
