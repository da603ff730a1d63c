"""SHF: a day of spherical harmonics, solved together with the code biases (Lingwal et al.)."""

from dataclasses import dataclass

import numpy as np
from scipy import linalg, sparse

from givd.gnss.arrays import Floats, Ints
from givd.gnss.geomagnetic import dipole_pole_deg
from givd.gnss.mapping import make_shell
from givd.gnss.timescales import HOUR_S
from givd.models import harmonics
from givd.models.bias_parameters import BiasParameters
from givd.models.coverage import Coverage
from givd.models.fit import Fit, FitInputs
from givd.models.frames import SolarMagneticFrame
from givd.models.harmonic_model import HarmonicModel, Misfit
from givd.models.robust import fit_robustly, variance_inflation
from givd.models.window import Window
import os

P = lambda k, d: float(os.environ.get(k, d))

SAMPLING_S = 300
SET_S = 2 * HOUR_S
REACH_DEG = 7.0
BIAS_PRIOR_NS = 300.0


@dataclass(frozen=True)
class _Solution:
    unknowns: Floats
    bordered_normal: Floats
    residual_tecu: Floats


class _System:
    def __init__(self, design, stec_tecu, period, arc, biases, penalty):
        self.biases, self.penalty, self.stec_tecu, self.arc, self.period = (
            biases,
            penalty,
            stec_tecu,
            arc,
            period,
        )
        self.sets, self.terms = period.max() + 1, design.shape[1]
        self.rows = [np.flatnonzero(period == k) for k in range(self.sets)]
        self.designs = [design[rows] for rows in self.rows]

    def solve(self, weight: Floats) -> _Solution:
        arcs, size = self.biases.design.shape[0], self.sets * self.terms
        by_arc = np.zeros((arcs, size))
        blocks, right = [], []
        for k, (rows, design) in enumerate(zip(self.rows, self.designs)):
            weighted = design * weight[rows, None]
            blocks.append(weighted.T @ design + self.penalty)
            right.append(self.stec_tecu[rows] @ weighted)
            starts = np.flatnonzero(np.diff(self.arc[rows], prepend=-1))
            if len(rows):
                by_arc[self.arc[rows][starts], k * self.terms : (k + 1) * self.terms] = (
                    np.add.reduceat(weighted, starts)
                )
        W = np.bincount(self.arc, weight)
        Y = np.bincount(self.arc, weight * self.stec_tecu)
        c = 1 / (W + 1 / P("ARC", 1e-3) ** 2)
        keep = 1 - c * W
        D = self.biases.design
        Ncc = linalg.block_diag(*blocks) - (by_arc.T * c) @ by_arc
        Nbc = D.T @ (by_arc * keep[:, None])
        Nbb = (D.T @ sparse.diags_array(W * keep) @ D).toarray() + np.eye(
            D.shape[1]
        ) / BIAS_PRIOR_NS**2
        Z = self.biases.zero_mean_conditions()
        z = len(Z)
        N = np.block(
            [
                [Ncc, Nbc.T, np.zeros((size, z))],
                [Nbc, Nbb, Z.T],
                [np.zeros((z, size)), Z, np.zeros((z, z))],
            ]
        )
        x = np.linalg.solve(
            N,
            np.concatenate(
                [np.concatenate(right) - by_arc.T @ (c * Y), D.T @ (Y * keep), np.zeros(z)]
            ),
        )[:-z]
        r = self.stec_tecu - (D @ x[size:])[self.arc]
        for k, (rows, design) in enumerate(zip(self.rows, self.designs)):
            r[rows] -= design @ x[k * self.terms : (k + 1) * self.terms]
        return _Solution(x, N, r)


def fit_shf(inputs: FitInputs) -> Fit:
    settings, end_s = inputs.settings.shf, inputs.issued_at_s
    window = Window.select(inputs, settings.window_s, SAMPLING_S, settings.mask_deg)
    window.require(4 * (settings.degree + 1) ** 2, end_s)
    shell, rays, rows = make_shell(settings.mapping, settings.height_km), window.rays, window.rows
    frame = SolarMagneticFrame(*dipole_pole_deg(end_s))
    pierce_deg = rays.pierce_points_deg(shell.height_km)
    slant = shell.slant_factor(rays.elevation_deg)
    design = slant[:, None] * harmonics.basis(
        *frame.coordinates_deg(rays.time_s, *pierce_deg), settings.degree
    )
    period = ((end_s - rays.time_s) // SET_S).astype(int)
    raw = np.isfinite(rows.raw_tecu)
    first = np.flatnonzero(np.diff(window.arc, prepend=-1))
    biases = BiasParameters.of_arcs(rows.links, rows.link[first], raw[first])
    penalty = np.diag(harmonics.roughness(settings.degree) + 0.01) / P("B", 100) ** 2
    system = _System(
        design, np.where(raw, rows.raw_tecu, rows.stec_tecu), period, window.arc, biases, penalty
    )
    fitted = fit_robustly(system.solve, window, slant, period, np.nan_to_num(rows.sigma_tecu))
    s = fitted.solution
    n = system.terms
    size = n * system.sets
    cov = np.linalg.inv(s.bordered_normal)[
        : len(s.unknowns), : len(s.unknowns)
    ] * variance_inflation(s.residual_tecu, fitted.weight, window.arc)
    used = fitted.used & (period == 0)
    sigma_tecu = float(np.sqrt(np.mean((s.residual_tecu / slant)[used] ** 2)))
    model = HarmonicModel(
        shell,
        frame,
        s.unknowns[:n],
        cov[:n, :n],
        Misfit(end_s, 1.5 * sigma_tecu, sigma_tecu),
        Coverage.around(pierce_deg[0][used], pierce_deg[1][used], REACH_DEG),
    )
    return Fit(
        "shf",
        end_s,
        end_s - settings.window_s,
        end_s + settings.validity_s,
        inputs.settings.region,
        settings.model_dump(),
        fitted.residuals,
        model,
        biases.biases(s.unknowns[size:], np.sqrt(np.abs(np.diag(cov)[size:]))),
    )
