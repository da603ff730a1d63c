import numpy as np
import pytest
from scipy.special import sph_harm_y

from givd.models.harmonic.basis import basis, terms


def test_basis_equals_scipys_harmonics_in_the_geodetic_convention():
    colatitude, longitude = np.random.default_rng(0).uniform(0, [[180], [360]], (2, 50))
    for column, (n, m, is_sine) in zip(basis(colatitude, longitude, 15).T, terms(15)):
        value = sph_harm_y(n, m, np.radians(colatitude), np.radians(longitude))
        value *= (-1) ** m * np.sqrt(4 * np.pi * (2 if m else 1))
        assert column == pytest.approx(value.imag if is_sine else value.real, abs=1e-10)


def test_degree_four_has_25_terms():
    assert len(terms(4)) == 25
