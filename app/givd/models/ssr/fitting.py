"""Fits global layers to regional rays.

The basis is global and the message names no area, so a free fit is wild everywhere else. Each
layer is therefore drawn towards its share of a plain day-and-night ionosphere.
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
    share: float  # of the background, and of the freedom to depart from it


# Two layers show what one cannot, the tilt of a slant ray; these fill 1003 of a frame's 1023 bytes.
SHAPES = (LayerShape(300.0, 16, 10, 0.6), LayerShape(700.0, 16, 10, 0.4))
STEPS_PER_TECU, LARGEST_STEP = 200, 32767  # of a coefficient's field
# What a departure from the background costs, anywhere on Earth, against a misfit of the same size.
STIFFNESS = 1e-2
STIFFENINGS = 6  # each tenfold, while a coefficient is beyond its field
FREE_DEGREE = 8  # higher degrees are stiffer
NIGHT_SHARE = 0.2  # of the background's peak
PEAK_TECU = (10.0, 120.0)  # a region's night says little of the day elsewhere, so this is limited
LIFTS = 2


def fit_layers(
    rays: SphericalRays, stec_tecu: Floats, merit: Floats, shapes: Sequence[LayerShape] = SHAPES
) -> tuple[tuple[SsrLayer, ...], Floats]:
    """The layers as they are sent, and their slant TEC on the rays."""
    design = np.hstack([_design(rays, shape) for shape in shapes])
    ends = np.cumsum([len(message_terms(shape.degree, shape.order)) for shape in shapes]).tolist()
    spans = [slice(start, end) for start, end in zip([0, *ends], ends)]
    weight = merit / merit.sum()
    background = np.concatenate([s.share * _background(s.degree, s.order) for s in shapes])
    unit_tecu = design @ background
    peak_tecu = np.clip(weight @ (stec_tecu * unit_tecu) / (weight @ unit_tecu**2), *PEAK_TECU)
    problem = _Problem(design, spans, weight, stec_tecu)
    cost = STIFFNESS * np.concatenate([_cost(shape) for shape in shapes])
    for _ in range(STIFFENINGS):
        steps = np.round(STEPS_PER_TECU * problem.solve(peak_tecu * background, cost))
        if np.abs(steps).max() <= LARGEST_STEP:
            sent_tecu = steps / STEPS_PER_TECU
            layers = (
                SsrLayer(shape.height_km, shape.degree, shape.order, sent_tecu[span])
                for shape, span in zip(shapes, spans)
            )
            return tuple(layers), problem.by_layer_tecu(sent_tecu).clip(0).sum(axis=0)
        cost = 10 * cost
    raise FitError("the SSR coefficients do not fit within their fields.")


class _Problem(NamedTuple):
    design: Floats
    spans: list[slice]  # each layer's columns
    weight: Floats
    stec_tecu: Floats

    def by_layer_tecu(self, coefficients_tecu: Floats) -> Floats:
        return np.array([self.design[:, span] @ coefficients_tecu[span] for span in self.spans])

    def solve(self, prior_tecu: Floats, cost: Floats) -> Floats:
        """Users read a negative layer as zero, so where one dips below, it is pulled back up."""
        root = np.sqrt(self.weight)
        rows = self.design * root[:, None]
        normal = rows.T @ rows + np.diag(cost)
        right = rows.T @ (root * self.stec_tecu) + cost * prior_tecu
        solution = cho_solve(cho_factor(normal), right)
        for _ in range(LIFTS):
            negative = self.by_layer_tecu(solution) < 0
            if not negative.any():
                break
            for span, below in zip(self.spans, negative):
                lifted = rows[below, span]
                normal[span, span] += lifted.T @ lifted
            solution = cho_solve(cho_factor(normal), right)
        return solution


def _design(rays: SphericalRays, shape: LayerShape) -> Floats:
    latitude_deg, sun_longitude_deg, slant_factor = rays.cross(shape.height_km)
    basis = layer_basis(latitude_deg, sun_longitude_deg, shape.degree, shape.order)
    return slant_factor[:, None] * basis


def _cost(shape: LayerShape) -> Floats:
    roughness = harmonics.roughness(shape.degree)[message_terms(shape.degree, shape.order)]
    return (1 + roughness / FREE_DEGREE**2) / shape.share


@cache
def _background(degree: int, order: int) -> Floats:
    """Coefficients of a field that is 1 on the equator at 14:00, and least at night and poles."""
    axes_deg = np.arange(-87.5, 90, 5), np.arange(0.0, 360, 10)
    latitude_deg, longitude_deg = (axis.ravel() for axis in np.meshgrid(*axes_deg))
    across = np.cos(np.radians(latitude_deg))
    day = across**2 * (1 + np.cos(np.radians(longitude_deg))) / 2
    field = NIGHT_SHARE + (1 - NIGHT_SHARE) * day
    # The basis is orthonormal, so each coefficient is a mean over the sphere.
    return (across * field) @ layer_basis(latitude_deg, longitude_deg, degree, order) / across.sum()
