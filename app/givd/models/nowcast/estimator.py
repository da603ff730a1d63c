"""One nowcast fit, from a window of rows to a model, a grid and alerts."""

from dataclasses import replace

import numpy as np

from givd.errors import TooFewDataError
from givd.gnss.arrays import Floats, rms
from givd.gnss.biases import Biases, remove_biases
from givd.models.fit import Fit, FitInputs
from givd.models.grid.fitting import fit_grid
from givd.models.layered.jumps import find_jumps, find_restarts, not_among
from givd.models.margins import MARGINS
from givd.models.nowcast import depletions, irregularities
from givd.models.nowcast.alerts import (
    carry_over,
    depletion_alerts,
    irregularity_alerts,
    jump_alerts,
    quarantine_alerts,
    stale_bias_alerts,
)
from givd.models.nowcast.kernel import usual_terms
from givd.models.nowcast.model import AnyNowcast
from givd.models.nowcast.samples import STEP_S, Samples, by_row, noise_tecu
from givd.models.nowcast.solution import FRESH_S, Solver
from givd.models.window import MAX_BIAS_SIGMA_TECU, NO_BIASES, Window

MIN_ROWS = 12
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
    terms, common_tecu = usual_terms(settings.heights_km), _common_error_tecu(samples, biases)
    learnt = previous.model if previous and isinstance(previous.model, AnyNowcast) else None
    solution = Solver(now_s, terms, settings.basis_rays, common_tecu).solve(samples, roti, learnt)

    model, rays = solution.model, samples.window.rays
    alerts = quarantine_alerts(solution.quarantined, now_s)
    alerts += irregularity_alerts(solution.detected, now_s)
    alerts += jump_alerts(biases.jumps, now_s)
    if (source := inputs.bias_fit) and np.isfinite(minutes.rows.raw_tecu).any():
        alerts += stale_bias_alerts(source, common_tecu, now_s)
    earlier = previous.alerts if previous else ()
    trusted = _trusted(minutes, solution.trusted_from_s)
    trusted = trusted.narrowed(-np.inf, depletions.STEP_S, depletions.MASK_DEG)
    found = depletions.find_depletions(trusted, now_s, biases, earlier)
    events = depletion_alerts(found, earlier, now_s)
    newest = rays[rays.time_s > rays.time_s.max() - STEP_S]
    return replace(
        inputs.make_fit("nowcast", model, solution.residuals(samples)),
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
    if not len(rows):
        raise TooFewDataError(NO_BIASES)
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
    roti = dict(zip(fine.rows.links, irregularities.roti_tecu_per_min(fine)))
    samples = Samples.of(window, biases, noise_tecu(window, roti)).thinned()
    return samples, by_row(samples.window, roti)


def _trusted(window: Window, trusted_from_s: dict[str, float]) -> Window:
    """The rows that came after their station's last fault."""
    if not trusted_from_s:
        return window
    rows = window.rows
    since_s = rows.per_row([trusted_from_s.get(link.station, -np.inf) for link in rows.links])
    return window[rows.time_s >= since_s]
