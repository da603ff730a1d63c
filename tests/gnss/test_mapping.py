import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from givd.gnss.mapping import SHELLS, ModifiedSingleLayer, ThickShell, ThinShell, make_shell


@pytest.mark.parametrize(
    ("shell", "factors"),
    [
        (ThinShell(350, radius_km=6378.137), [3.0406, 2.7904, 1.7514, 1.1357]),
        (ModifiedSingleLayer(), [2.5471, 2.3738, 1.6360, 1.1223]),
    ],
)
def test_slant_factors_match_reference_values(shell, factors):
    assert shell.slant_factor(np.array([5, 10, 30, 60])) == pytest.approx(factors, abs=1e-4)


@pytest.mark.parametrize(
    ("elevation", "gap", "last_digit"),
    [(18.4213, 0.087, 1e-3), (13.625, 0.14, 1e-2), (13.9717, 0.134, 1e-3)],
)
def test_thick_shell_exceeds_thin_shell_as_published(elevation, gap, last_digit):
    # Bhardwaj et al. (2021): three satellites at their lowest over Dehradun.
    ours = ThickShell().slant_factor(elevation) - ThinShell(350).slant_factor(elevation)
    assert ours == pytest.approx(gap, abs=last_digit)


@given(st.floats(0, 90))
def test_a_thick_shell_is_the_mean_of_the_thin_shells_in_it(elevation):
    factors = [ThinShell(height).slant_factor(elevation) for height in np.arange(175.5, 425)]
    assert ThickShell().slant_factor(elevation) == pytest.approx(np.mean(factors), rel=1e-5)


@pytest.mark.parametrize("name", SHELLS)
def test_the_factor_falls_to_one_at_the_zenith(name):
    factors = make_shell(name).slant_factor(np.arange(0.0, 91))
    assert (np.diff(factors) < 0).all()
    assert factors[-1] == pytest.approx(1)


def test_a_shell_is_chosen_by_name_and_height():
    assert [make_shell(name).height_km for name in ("thin", "thick", "mslm")] == [350, 300, 450]
    assert make_shell("thick", 400) == ThickShell(400, 250)
