"""Real spherical harmonics: fully normalised, without the Condon-Shortley sign."""

from functools import cache
from math import sqrt
from typing import NamedTuple

import numpy as np

from givd.gnss.arrays import Floats


class HarmonicTerm(NamedTuple):
    degree: int
    order: int
    is_sine: bool


@cache
def terms(degree: int) -> tuple[HarmonicTerm, ...]:
    """The order of coefficients: by degree, then by order, cosine before sine."""
    return tuple(
        HarmonicTerm(n, m, is_sine)
        for n in range(degree + 1)
        for m in range(n + 1)
        for is_sine in ((False, True) if m else (False,))
    )


def roughness(degree: int) -> Floats:
    """Each term's mean squared gradient, n(n + 1)."""
    return np.array([term.degree * (term.degree + 1.0) for term in terms(degree)])


def basis(colatitude_deg: Floats, longitude_deg: Floats, degree: int) -> Floats:
    """P̄ₙₘ(cos θ) cos mλ and P̄ₙₘ(cos θ) sin mλ: a row per point and a column per term.

    The Legendre functions come from the three-term recurrence in degree.
    """
    colatitude, longitude = np.radians(colatitude_deg), np.radians(longitude_deg)
    cos, sin = np.cos(colatitude), np.sin(colatitude)
    columns = np.empty(((degree + 1) ** 2, len(cos)))
    phasor = np.cos(longitude) + 1j * np.sin(longitude)
    sectoral, phasor_m = np.ones_like(cos), np.ones_like(phasor)
    for m in range(degree + 1):
        if m:
            sectoral = sectoral * sin * sqrt(3 if m == 1 else (2 * m + 1) / (2 * m))
            phasor_m = phasor_m * phasor
        previous, legendre = np.zeros_like(cos), sectoral
        for n in range(m, degree + 1):
            if n > m:
                step, back = _recurrence(n, m), _recurrence(n - 1, m) if n > m + 1 else np.inf
                previous, legendre = legendre, step * (cos * legendre - previous / back)
            columns[n * n + max(2 * m - 1, 0)] = legendre * phasor_m.real
            if m:
                columns[n * n + 2 * m] = legendre * phasor_m.imag
    return columns.T


def _recurrence(n: int, m: int) -> float:
    return sqrt((4 * n * n - 1) / (n * n - m * m))
