import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.gnss.arrays import factorize, group_median


@given(st.lists(st.tuples(st.sampled_from(["A", "AB", "B"]), st.integers(-2, 2))))
def test_rows_are_numbered_in_sorted_order(rows):
    distinct = sorted(set(rows))
    group, first = factorize(*(np.array([row[i] for row in rows]) for i in (0, 1)))
    assert group.tolist() == [distinct.index(row) for row in rows]
    assert first.tolist() == [rows.index(row) for row in distinct]


@given(st.lists(st.tuples(st.integers(0, 4), st.floats(-1e6, 1e6))))
def test_group_medians_are_numpys_and_nan_for_an_empty_group(rows):
    group = np.array([row[0] for row in rows], dtype=int)
    values = np.array([row[1] for row in rows])
    expected = [np.median(values[group == i]) if i in group else np.nan for i in range(5)]
    np.testing.assert_array_equal(group_median(group, values, 5), expected)


@pytest.mark.parametrize("rows", [50, 5000])
def test_group_medians_agree_for_small_and_large_groups(rows):
    random = np.random.default_rng(0)
    group, values = random.choice([0, 2], rows), random.normal(size=rows)
    expected = [np.median(values[group == 0]), np.nan, np.median(values[group == 2]), np.nan]
    assert group_median(group, values, 4) == pytest.approx(expected, nan_ok=True)
