"""The station-by-station algebra, against the textbook's dense Gaussian process."""

import numpy as np
import pytest

from givd.models.fit import FitInputs
from givd.models.nowcast.basis import Basis
from givd.models.nowcast.kernel import Kernel, usual_terms
from givd.models.nowcast.regression import Block, Posterior
from givd.models.nowcast.samples import Samples
from givd.models.settings import ModelSettings
from givd.models.window import Window
from tests.support.fits import MORNING_S, SIMULATOR, debiased_rows


def test_with_every_ray_in_the_basis_leaving_out_a_station_is_exact():
    sites = dict(list(SIMULATOR.sites.items())[:4])
    window = Window.select(
        FitInputs(MORNING_S, debiased_rows(), sites, ModelSettings()), 900, 300, 10
    )
    samples = Samples.of(window, None, np.full(len(window), 0.5))
    terms = usual_terms((275, 450, 1200))
    kernel = Kernel(terms, MORNING_S, 40.0, np.ones(len(terms)))
    basis, points = Basis(kernel, window.rays), kernel.points(window.rays)
    blocks = [
        Block.of(basis, samples, points, np.flatnonzero(window.station == i)) for i in range(4)
    ]
    left_out = Posterior.of(blocks).leave_out(blocks[0])

    whole = kernel.covariance_tecu2(points, points)
    whole += samples.error_covariance_tecu2(np.arange(len(window)))
    excess_tecu, own = window.rows.stec_tecu - kernel.mean_tecu(window.rays), window.station == 0
    gain = whole[own][:, ~own] @ np.linalg.inv(whole[~own][:, ~own])
    assert left_out.error_tecu == pytest.approx(
        excess_tecu[own] - gain @ excess_tecu[~own], abs=0.01
    )
    expected_tecu2 = whole[own][:, own] - gain @ whole[~own][:, own]
    assert left_out.covariance_tecu2 == pytest.approx(expected_tecu2, abs=0.01)
