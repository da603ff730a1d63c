"""One nowcast fit, from a window of rows to a model, a grid and alerts."""

from dataclasses import replace

import numpy as np

from givd.errors import FitError, TooFewDataError
from givd.gnss.arrays import Floats, group_median, rms
from givd.gnss.biases import Biases, remove_biases
from givd.gnss.geometry import Rays, unit_vectors
from givd.models.coverage import REACH_DEG, Coverage
from givd.models.fit import Fit, FitInputs, Residuals
from givd.models.grid.fitting import fit_grid
from givd.models.grid.interpolation import GRID_SHELL
from givd.models.harmonic.model import PLAUSIBLE_VTEC_TECU
from givd.models.layered.jumps import find_jumps, find_restarts, not_among
from givd.models.margins import MARGINS
from givd.models.nowcast import depletions, irregularities, learning
from givd.models.nowcast.alerts import (
    carry_over,
    depletion_alerts,
    irregularity_alerts,
    jump_alerts,
    quarantine_alerts,
    stale_bias_alerts,
)
from givd.models.nowcast.basis import Basis, spread_out
from givd.models.nowcast.irregularities import Irregularities, Roughness
from givd.models.nowcast.kernel import MEAN_SHELL, Kernel, usual_terms
from givd.models.nowcast.model import Nowcast
from givd.models.nowcast.regression import Block
from givd.models.nowcast.samples import STEP_S, ZENITH_NOISE_TECU, Samples
from givd.models.nowcast.screening import Screened, screen
from givd.models.robust import summarise
from givd.models.window import MAX_BIAS_SIGMA_TECU, NO_BIASES, Window

FRESH_S = 1800  # a fit needs rows this new, and covers only where they were
MIN_ROWS = 12
MAX_REACH_DEG = 15.0
MIN_LEVEL_TECU = 5.0
COLD_START_ROUNDS = 3
# A receiver that is back from an outage may have a new bias, until the layered model has checked.
RESTART_SIGMA_TECU = 30.0
CHECKED_AFTER_S = 600


def fit_nowcast(inputs: FitInputs) -> Fit:
    """The posterior at the slot's time, with the kernel's gains moved on from the previous fit."""
    settings, now_s = inputs.settings.nowcast, inputs.issued_at_s
    previous = inputs.earlier.get("nowcast")
    if previous and previous.issued_at_s < now_s - FRESH_S:
        previous = None
    minutes = Window.select(inputs, settings.window_s, irregularities.ROTI_STEP_S, 0.0)
    biases = _biases(inputs, minutes)
    minutes = minutes.cut_at(biases.jumps)
    samples, roti = _samples(inputs, minutes, biases)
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
        model, detected = _assess(basis, screened, samples, roti)
        if remaining:
            gain = learning.next_gain(model)

    model = replace(model, calibration_tecu=_common_error_tecu(samples, biases))
    names = samples.window.station_names
    alerts = quarantine_alerts({names[i]: tecu for i, tecu in screened.quarantined.items()}, now_s)
    alerts += irregularity_alerts(detected, now_s)
    alerts += jump_alerts(biases.jumps, now_s)
    if (source := inputs.bias_fit) and np.isfinite(minutes.rows.raw_tecu).any():
        alerts += stale_bias_alerts(source, model.calibration_tecu, now_s)
    earlier = previous.alerts if previous else ()
    trusted = _trusted(minutes, screened, samples)
    trusted = trusted.narrowed(-np.inf, depletions.STEP_S, depletions.MASK_DEG)
    found = depletions.find_depletions(trusted, now_s, biases, earlier)
    events = depletion_alerts(found, earlier, now_s)
    newest = rays[rays.time_s > rays.time_s.max() - STEP_S]
    return replace(
        inputs.make_fit("nowcast", model, _residuals(model, screened, samples)),
        fitted_grid=fit_grid(model, inputs.settings.region, now_s, settings, newest),
        alerts=carry_over(alerts, earlier) + events,
    )


def _biases(inputs: FitInputs, minutes: Window) -> Biases:
    """The layered model's, with the jumps and restarts that it has not yet seen."""
    settings, biases, source = inputs.settings.nowcast, inputs.biases or Biases(), inputs.bias_fit
    if source is None:
        return biases
    start_s = inputs.issued_at_s - settings.window_s
    checked_s = source.issued_at_s - CHECKED_AFTER_S
    window = minutes.narrowed(checked_s - FRESH_S, STEP_S, settings.mask_deg)
    later = find_jumps(window) + find_restarts(minutes, start_s, RESTART_SIGMA_TECU)
    later = not_among((jump for jump in later if jump.by_s > checked_s), biases.jumps)
    return replace(biases, jumps=(*biases.jumps, *later))


def _common_error_tecu(samples: Samples, biases: Biases) -> float:
    """The sigma of the error that all the rows' biases share, which no residual can show."""
    rows = samples.window.rows[~samples.window.rows.is_raw]
    removed = remove_biases(rows, biases, MAX_BIAS_SIGMA_TECU)
    ours_tecu = biases.common_sigma_tecu
    if ours_tecu is None:
        ours_tecu = float(np.median(removed.receiver_sigma_tecu))
    # Stations that calibrate by one method may share its error; the residual biases show it.
    residual_tecu = rows.per_row([biases.of_link_tecu(link, "residual")[0] for link in rows.links])
    residual_tecu = np.nan_to_num(residual_tecu[~removed.is_estimated])
    is_layered = biases.common_sigma_tecu is not None and len(residual_tecu) > 0
    shown_tecu = float(np.median(residual_tecu)) if is_layered else 0.0
    theirs_tecu = np.hypot(MARGINS.shared_calibration_tecu, shown_tecu)
    return rms(np.where(removed.is_estimated, ours_tecu, theirs_tecu))


def _samples(inputs: FitInputs, minutes: Window, biases: Biases) -> tuple[Samples, Floats]:
    """The rows to fit, and the rate-of-TEC index that each one's link has now."""
    settings, now_s = inputs.settings.nowcast, inputs.issued_at_s
    window = minutes.narrowed(-np.inf, STEP_S, settings.mask_deg)
    window[window.rays.time_s > now_s - FRESH_S].require(MIN_ROWS, now_s)
    fine = minutes.narrowed(
        now_s - irregularities.RECENT_S, irregularities.ROTI_STEP_S, settings.mask_deg
    )
    by_link = dict(zip(fine.rows.links, irregularities.roti_tecu_per_min(fine)))
    # Fluctuations within five minutes cannot be modelled, so a minute of ROTI counts as noise.
    roti = window.rows.per_row([by_link.get(link, 0.0) for link in window.rows.links])
    noise_tecu = np.hypot(
        ZENITH_NOISE_TECU * MEAN_SHELL.slant_factor(window.rays.elevation_deg), roti
    )
    samples = Samples.of(window, biases, noise_tecu).thinned()
    rows = samples.window.rows
    return samples, rows.per_row([by_link.get(link, 0.0) for link in rows.links])


def _trusted(window: Window, screened: Screened, samples: Samples) -> Window:
    """The rows that came after their station's last fault."""
    names = samples.window.station_names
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
    return window


def _level_tecu(samples: Samples, now_s: float) -> float:
    """The median station's mean vertical TEC, which a broken station cannot move."""
    window = samples.window
    window = window[~window.rows.is_raw & (window.rays.time_s > now_s - FRESH_S)]
    if not len(window):
        raise TooFewDataError(NO_BIASES)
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
) -> tuple[Nowcast, Irregularities]:
    """The model, with the errors that its left-out stations showed."""
    inflation = learning.inflation(screened.left_out, samples)
    rows = np.concatenate([own.rows for own in screened.left_out])
    misfit_tecu = np.concatenate(
        [learning.unexplained_tecu(o, inflation) for o in screened.left_out]
    )
    rays = samples.window.rays[rows]
    recent = rays.time_s > rays.time_s.max() - irregularities.RECENT_S
    detected = Irregularities.among(rays[recent], misfit_tecu[recent], roti[rows][recent])
    fresh = rays[rays.time_s > basis.kernel.epoch_s - FRESH_S]
    coverage = Coverage.around(*fresh.pierce_points_deg(GRID_SHELL.height_km), _reach_deg(fresh))
    posterior = screened.posterior
    model = Nowcast(
        basis,
        posterior.mean @ basis.whitening,
        posterior.root[np.tril_indices_from(posterior.root)].astype(np.float16),
        inflation,
        float(np.sqrt(np.sum(detected.sigma_tecu**2) / recent.sum())),
        MARGINS.shared_calibration_tecu,
        Roughness.around(detected, coverage.cells),
        coverage,
        MARGINS,
    )
    return model, detected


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
