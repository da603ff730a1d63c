"""Fits global layers to regional rays, by regularised weighted least squares.

The basis is global and the message names no area, so an unconstrained fit diverges outside the
region. Each layer's prior is therefore its share of a simple day-and-night ionosphere.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy.linalg import cho_factor, cho_solve

from givd.errors import FitError
from givd.gnss.arrays import Floats
from givd.models.harmonic import basis as harmonics
from givd.models.ssr.layers import SphericalRays, SsrLayer, layer_basis, message_terms


class LayerShape(NamedTuple):
    height_km: float
    degree: int
    order: int
    share: float  # of the background, and of the prior variance


# The message allows 16, which overruns the 16 × 16 arrays of BNC and of RTKLIB-EX's first decoder.
MAX_SENT_DEGREE = 15
# Two layers model the gradient along a slant ray. Orders above 10 gained nothing over India.
SHAPES = (
    LayerShape(height_km=300.0, degree=MAX_SENT_DEGREE, order=10, share=0.6),
    LayerShape(height_km=700.0, degree=MAX_SENT_DEGREE, order=10, share=0.4),
)
# For clients that keep one layer. The height is the best of 350 to 500 km on simulated data.
ONE_LAYER = (LayerShape(height_km=450.0, degree=MAX_SENT_DEGREE, order=15, share=1.0),)
STEPS_PER_TECU, MAX_STEPS = 200, 32767  # of a coefficient's field
# The weight of a departure from the background, anywhere on Earth, relative to that of a misfit.
REGULARISATION = 1e-2
MAX_REGULARISATION_TRIES = 6  # each tenfold, while a coefficient is beyond its field
FREE_DEGREE = 8  # higher degrees are penalised more
NIGHT_SHARE = 0.2  # of the background's peak
PEAK_TECU = (10.0, 120.0)  # a region's night says little of the day elsewhere, so this is limited
MAX_POSITIVITY_PASSES = 2


def fit_layers(
    rays: SphericalRays, stec_tecu: Floats, merit: Floats, shapes: Sequence[LayerShape] = SHAPES
) -> tuple[tuple[SsrLayer, ...], Floats]:
    """The layers as they are sent, and their slant TEC on the rays. `merit` is a ray's weight."""
    design = np.hstack([_design(rays, shape) for shape in shapes])
    ends = np.cumsum([len(message_terms(shape.degree, shape.order)) for shape in shapes]).tolist()
    spans = [slice(start, end) for start, end in zip([0, *ends], ends)]
    weight = merit / merit.sum()
    background = np.concatenate([s.share * _background(s.degree, s.order) for s in shapes])
    unit_tecu = design @ background
    peak_tecu = np.clip(weight @ (stec_tecu * unit_tecu) / (weight @ unit_tecu**2), *PEAK_TECU)
    equations = _LayerEquations(design, spans, weight, stec_tecu)
    penalty = REGULARISATION * np.concatenate([_penalty(shape) for shape in shapes])
    for _ in range(MAX_REGULARISATION_TRIES):
        steps = np.round(STEPS_PER_TECU * equations.solve(peak_tecu * background, penalty))
        if np.abs(steps).max() <= MAX_STEPS:
            sent_tecu = steps / STEPS_PER_TECU
            layers = (
                SsrLayer(shape.height_km, shape.degree, shape.order, sent_tecu[span])
                for shape, span in zip(shapes, spans)
            )
            return tuple(layers), equations.by_layer_tecu(sent_tecu).clip(0).sum(axis=0)
        penalty = 10 * penalty
    raise FitError("the SSR coefficients do not fit within their fields.")


class _LayerEquations(NamedTuple):
    design: Floats
    spans: list[slice]  # each layer's columns
    weight: Floats
    stec_tecu: Floats

    def by_layer_tecu(self, coefficients_tecu: Floats) -> Floats:
        """Slant TEC, with a row for each layer."""
        return np.array([self.design[:, span] @ coefficients_tecu[span] for span in self.spans])

    def solve(self, prior_tecu: Floats, penalty: Floats) -> Floats:
        """Users read a negative layer as zero, so negative values are penalised and refitted."""
        root_weight = np.sqrt(self.weight)
        rows = self.design * root_weight[:, None]
        normal = rows.T @ rows + np.diag(penalty)
        right = rows.T @ (root_weight * self.stec_tecu) + penalty * prior_tecu
        solution = cho_solve(cho_factor(normal), right)
        for _ in range(MAX_POSITIVITY_PASSES):
            negative = self.by_layer_tecu(solution) < 0
            if not negative.any():
                break
            for span, below in zip(self.spans, negative):
                negative_rows = rows[below, span]
                normal[span, span] += negative_rows.T @ negative_rows
            solution = cho_solve(cho_factor(normal), right)
        return solution


def _design(rays: SphericalRays, shape: LayerShape) -> Floats:
    latitude_deg, sun_longitude_deg, slant_factor = rays.cross(shape.height_km)
    basis = layer_basis(latitude_deg, sun_longitude_deg, shape.degree, shape.order)
    return slant_factor[:, None] * basis


def _penalty(shape: LayerShape) -> Floats:
    roughness = harmonics.roughness(shape.degree)[message_terms(shape.degree, shape.order)]
    return (1 + roughness / FREE_DEGREE**2) / shape.share


@cache
def _background(degree: int, order: int) -> Floats:
    """Coefficients of a field that is 1 on the equator at 14:00, and least at night and poles."""
    axes_deg = np.arange(-87.5, 90, 5), np.arange(0.0, 360, 10)
    latitude_deg, longitude_deg = (axis.ravel() for axis in np.meshgrid(*axes_deg))
    cos_latitude = np.cos(np.radians(latitude_deg))
    day = cos_latitude**2 * (1 + np.cos(np.radians(longitude_deg))) / 2
    field = NIGHT_SHARE + (1 - NIGHT_SHARE) * day
    # The basis is orthonormal, so each coefficient is a mean over the sphere.
    return (
        (cos_latitude * field)
        @ layer_basis(latitude_deg, longitude_deg, degree, order)
        / cos_latitude.sum()
    )
