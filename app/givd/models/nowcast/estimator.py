"""One nowcast fit, from a window of rows to a model, a grid and alerts."""

from dataclasses import replace

import numpy as np

from givd.errors import FitError, TooFewDataError
from givd.gnss.arrays import Floats, group_median
from givd.gnss.geometry import Rays, unit_vectors
from givd.models import depletions
from givd.models.alerts import Alert
from givd.models.coverage import REACH_DEG, Coverage
from givd.models.fit import Fit, FitInputs, Residuals
from givd.models.grid_fit import fit_grid
from givd.models.harmonic_model import PLAUSIBLE_VTEC_TECU
from givd.models.interpolation import GRID_SHELL
from givd.models.nowcast import irregularities, learning
from givd.models.nowcast.alerts import (
    carry_over,
    depletion_alerts,
    irregularity_alerts,
    quarantine_alerts,
)
from givd.models.nowcast.basis import Basis, spread_out
from givd.models.nowcast.irregularities import Roughness, Sightings
from givd.models.nowcast.kernel import MEAN_SHELL, Kernel, usual_terms
from givd.models.nowcast.model import Nowcast
from givd.models.nowcast.regression import Block
from givd.models.nowcast.samples import STEP_S, Samples
from givd.models.nowcast.screening import Screened, screen
from givd.models.robust import summarise
from givd.models.window import Window

FRESH_S = 1800  # a fit needs rows this new, and covers only where they were
FEWEST_ROWS = 12
MAX_REACH_DEG = 15.0
MIN_LEVEL_TECU = 5.0
ZENITH_NOISE_TECU = 0.1
COLD_START_ROUNDS = 3
# This share of a receiver's bias error is taken as common to all, where no residual can show it.
SHARED_BIAS = 0.4


def fit_nowcast(inputs: FitInputs) -> Fit:
    settings, now_s = inputs.settings.nowcast, inputs.issued_at_s
    previous = inputs.earlier.get("nowcast")
    if previous and previous.issued_at_s < now_s - FRESH_S:
        previous = None
    samples, roti = _samples(inputs)
    rays, terms = samples.window.rays, usual_terms(settings.heights_km)
    kernel = Kernel(terms, now_s, _level_tecu(samples, now_s), np.ones(len(terms)))
    inducing = rays[spread_out(rays, settings.basis_rays)]
    learnt = previous.model if previous and isinstance(previous.model, Nowcast) else None
    if learnt and learnt.basis.kernel.terms == terms:
        gain, rounds = learning.next_gain(learnt), 1
    else:
        gain, rounds = kernel.gain, COLD_START_ROUNDS
    for remaining in reversed(range(rounds)):
        basis = Basis(replace(kernel, gain=gain), inducing)
        screened = _solve(basis, samples)
        model, sightings = _assess(basis, screened, samples, roti)
        if remaining:
            gain = learning.next_gain(model)

    names = samples.window.station_names
    alerts = quarantine_alerts({names[i]: tecu for i, tecu in screened.quarantined.items()}, now_s)
    alerts += irregularity_alerts(sightings, now_s)
    earlier = previous.alerts if previous else ()
    events = depletion_alerts(_depletions(inputs, screened, samples, earlier), earlier, now_s)
    newest = rays[rays.time_s > rays.time_s.max() - STEP_S]
    return replace(
        inputs.make_fit("nowcast", model, _residuals(model, screened, samples)),
        fitted_grid=fit_grid(model, inputs.settings.region, now_s, settings, newest),
        alerts=carry_over(alerts, earlier) + events,
    )


def _samples(inputs: FitInputs) -> tuple[Samples, Floats]:
    """The rows to fit, and the rate-of-TEC index that each one's link has now."""
    settings, now_s = inputs.settings.nowcast, inputs.issued_at_s
    window = Window.select(inputs, settings.window_s, STEP_S, settings.mask_deg)
    window[window.rays.time_s > now_s - FRESH_S].require(FEWEST_ROWS, now_s)
    fine = Window.select(
        inputs, irregularities.RECENT_S, irregularities.ROTI_STEP_S, settings.mask_deg
    )
    by_link = dict(zip(fine.rows.links, irregularities.roti_tecu_per_min(fine)))
    # A minute of a link's own restlessness is noise to a model that moves in steps of five.
    roti = window.rows.per_row([by_link.get(link, 0.0) for link in window.rows.links])
    noise_tecu = np.hypot(
        ZENITH_NOISE_TECU * MEAN_SHELL.slant_factor(window.rays.elevation_deg), roti
    )
    samples = Samples.of(window, inputs.biases, noise_tecu).thinned()
    rows = samples.window.rows
    return samples, rows.per_row([by_link.get(link, 0.0) for link in rows.links])


def _depletions(
    inputs: FitInputs, screened: Screened, samples: Samples, earlier: tuple[Alert, ...]
) -> list[depletions.Depletion]:
    """Those in the rows that came after their station's last fault."""
    window_s, names = inputs.settings.nowcast.window_s, samples.window.station_names
    window = Window.select(inputs, window_s, depletions.STEP_S, depletions.MASK_DEG)
    station, time_s = samples.window.station, samples.window.rays.time_s
    trusted_s = {names[i]: np.inf for i in screened.quarantined}
    for block in screened.blocks:
        own, first_s = station[block.rows[0]], time_s[block.rows].min()
        if time_s[station == own].min() < first_s:
            trusted_s[names[own]] = first_s
    if trusted_s:
        rows = window.rows
        since_s = rows.per_row([trusted_s.get(link.station, -np.inf) for link in rows.links])
        window = window[rows.time_s >= since_s]
    return depletions.find_depletions(window, inputs.issued_at_s, inputs.biases, earlier)


def _level_tecu(samples: Samples, now_s: float) -> float:
    """The median station's mean vertical TEC, which a broken station cannot move."""
    window = samples.window
    window = window[~window.rows.is_raw & (window.rays.time_s > now_s - FRESH_S)]
    if not len(window):
        raise TooFewDataError("every row is raw, and SHF has not yet estimated their biases.")
    vtec_tecu = window.rows.stec_tecu / MEAN_SHELL.slant_factor(window.rays.elevation_deg)
    level_tecu = float(
        np.median(np.bincount(window.station, vtec_tecu) / np.bincount(window.station))
    )
    if not PLAUSIBLE_VTEC_TECU[0] <= level_tecu <= PLAUSIBLE_VTEC_TECU[1]:
        raise FitError(f"a typical vertical TEC of {level_tecu:.0f} TECU is not physical.")
    return max(level_tecu, MIN_LEVEL_TECU)


def _solve(basis: Basis, samples: Samples) -> Screened:
    points, station = basis.kernel.points(samples.window.rays), samples.window.station
    blocks = {
        i: Block.of(basis, samples, points, np.flatnonzero(station == i))
        for i in range(len(samples.window.station_names))
    }
    return screen(blocks, samples)


def _assess(
    basis: Basis, screened: Screened, samples: Samples, roti: Floats
) -> tuple[Nowcast, Sightings]:
    """The model, with the errors that its left-out stations showed."""
    inflation = learning.inflation(screened.left_out, samples)
    rows = np.concatenate([own.rows for own in screened.left_out])
    misfit_tecu = np.concatenate(
        [learning.unexplained_tecu(o, inflation) for o in screened.left_out]
    )
    rays = samples.window.rays[rows]
    recent = rays.time_s > rays.time_s.max() - irregularities.RECENT_S
    sightings = Sightings.among(rays[recent], misfit_tecu[recent], roti[rows][recent])
    fresh = rays[rays.time_s > basis.kernel.epoch_s - FRESH_S]
    coverage = Coverage.around(*fresh.pierce_points_deg(GRID_SHELL.height_km), _reach_deg(fresh))
    posterior = screened.posterior
    model = Nowcast(
        basis,
        posterior.mean @ basis.whitening,
        posterior.root[np.tril_indices_from(posterior.root)].astype(np.float16),
        inflation,
        float(np.sqrt(np.sum(sightings.sigma_tecu**2) / recent.sum())),
        SHARED_BIAS * float(np.median(samples.receiver_sigma_tecu[rows])),
        Roughness.around(sightings, coverage.cells),
        coverage,
    )
    return model, sightings


def _reach_deg(rays: Rays) -> float:
    """How far from data a fit answers: far enough to bridge the usual gaps of its own network."""
    sites = np.unique(unit_vectors(rays.latitude_deg, rays.longitude_deg), axis=0)
    neighbour = np.sort(sites @ sites.T, axis=1)[:, -min(2, len(sites))]
    spacing_deg = np.median(np.degrees(np.arccos(neighbour.clip(-1, 1))))
    return float(np.clip(2 * spacing_deg, REACH_DEG, MAX_REACH_DEG))


def _residuals(model: Nowcast, screened: Screened, samples: Samples) -> Residuals:
    window, kernel = samples.window, model.basis.kernel
    used, residual_tecu = np.zeros(len(window), bool), np.zeros(len(window))
    for block in screened.blocks:
        used[block.rows], residual_tecu[block.rows] = True, screened.posterior.residual_tecu(block)
    dropped = window.rays[~used]
    covariance = kernel.covariance_tecu2(kernel.points(dropped), model.basis.points)
    fitted_tecu = kernel.mean_tecu(dropped) + covariance @ model.weights_per_tecu
    residual_tecu[~used] = window.rows.stec_tecu[~used] - fitted_tecu
    # An arc with an unknown bias is fitted only up to a constant.
    offset_tecu = group_median(samples.arc, residual_tecu, samples.arc.max() + 1)[samples.arc]
    residual_tecu -= window.rows.is_raw * offset_tecu
    broken = np.isin(np.arange(len(window.station_names)), list(screened.quarantined))
    return summarise(window, residual_tecu, used, broken)
