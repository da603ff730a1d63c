"""Layered biases: as each scheduled fit knows them, and final."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from givd.errors import TooFewDataError
from givd.gnss.biases import Biases, Jump
from givd.gnss.timescales import DAY_S
from givd.models.fit import Fit, FitInputs
from givd.models.layered.filter import resume, run, smooth
from givd.models.layered.jumps import find_jumps, not_among
from givd.models.layered.model import Layered, Subnetwork
from givd.models.layered.priors import Served
from givd.models.layered.solution import solution
from givd.models.nowcast.samples import STEP_S
from givd.models.robust import summarise
from givd.models.settings import Cadence
from givd.models.window import Window

LOOK_BACK_S = 1800  # before a batch, for the trend against which a jump shows
MIN_SPAN_S = 600
MIN_ROWS = 12
FRESH_S = 1800
JUMPS_KEPT_S = 3 * DAY_S  # the longest window of any fit


def first_row_s(at_s: float, cadence: Cadence, earlier: Mapping[str, Fit]) -> float:
    """A fit needs only the rows that the previous one had not absorbed."""
    return max(at_s - cadence.window_s, _previous(earlier).absorbed_until_s - LOOK_BACK_S)


def _previous(earlier: Mapping[str, Fit]) -> Layered:
    model = earlier["layered"].model if "layered" in earlier else None
    return model if isinstance(model, Layered) else Layered(-math.inf, (), (), Served())


def fit_layered(inputs: FitInputs) -> Fit:
    """Whole batches enter the stored state. The unfinished one is solved anew by every fit."""
    settings, now_s = inputs.settings.layered, inputs.issued_at_s
    previous = _previous(inputs.earlier)
    window = _select(inputs, first_row_s(now_s, settings, inputs.earlier))
    _require_new_rows(window, inputs)
    found = [*previous.jumps, *not_among(find_jumps(window), previous.jumps)]
    window = window.cut_at(found)
    filters, seen_s = resume(previous, window, now_s)
    until_s, residual_tecu = previous.absorbed_until_s, dict[int, float]()
    jumps, absorbed_jumps = previous.jumps, previous.jumps
    for batch in run(filters, window, found, (until_s, now_s), settings.batch_rows):
        jumps += tuple(batch.jumps)
        residual_tecu |= batch.residual_tecu
        if batch.is_whole:
            filters, until_s, absorbed_jumps = batch.filters, batch.end_s, jumps

    served = previous.served
    if "shf" in inputs.earlier and (harmonic := inputs.earlier["shf"].biases):
        served = served.including(harmonic)
    fresh = window[window.rows.time_s > now_s - FRESH_S]
    biases = solution(batch, fresh, served, inputs.published, jumps)
    biases = replace(biases, jumps=_still_needed(jumps, biases, now_s))
    model = Layered(
        until_s,
        tuple(Subnetwork.of(f.state, seen_s, last.gain) for f, last in zip(filters, batch.filters)),
        _still_needed(absorbed_jumps, biases, now_s),
        served.including(biases),
    )
    drawn, values = window[np.array(list(residual_tecu))], np.array(list(residual_tecu.values()))
    excluded = np.zeros(len(drawn.station_names), bool)
    residuals = summarise(drawn, np.nan_to_num(values), np.isfinite(values), excluded)
    return inputs.make_fit("layered", model, residuals, biases)


def final_biases(inputs: FitInputs) -> list[tuple[float, Biases]]:
    """With hindsight over all the rows: the end of each batch, and the biases within it."""
    window = _select(inputs, float(inputs.observations.time_s.min(initial=inputs.issued_at_s)) - 1)
    window.require(MIN_ROWS, inputs.issued_at_s)
    found = find_jumps(window)
    window = window.cut_at(found)
    time_s, span_s = window.rows.time_s, (-math.inf, inputs.issued_at_s)
    filters, _ = resume(_previous({}), window, inputs.issued_at_s)
    batches = smooth(list(run(filters, window, found, span_s, inputs.settings.layered.batch_rows)))
    solved, jumps = [], list[Jump]()
    for batch in batches:
        jumps += batch.jumps
        own = window[(time_s > batch.start_s) & (time_s <= batch.end_s)]
        biases = solution(batch, own, Served(), inputs.published, jumps)
        solved.append((batch.end_s, replace(biases, jumps=tuple(batch.jumps))))
    return solved


def _select(inputs: FitInputs, start_s: float) -> Window:
    mask_deg = inputs.settings.layered.mask_deg
    window = Window.select(inputs, inputs.issued_at_s - start_s, STEP_S, mask_deg)
    # A frozen receiver repeats its last values exactly, which no sky does.
    return window[np.diff(window.rows.measured_tecu, prepend=np.nan) != 0]


def _require_new_rows(window: Window, inputs: FitInputs) -> None:
    now_s = inputs.issued_at_s
    new_s = max(now_s - FRESH_S, _previous(inputs.earlier).absorbed_until_s)
    window[window.rows.time_s > new_s].require(MIN_ROWS, now_s)
    if "layered" not in inputs.earlier and np.ptp(window.rows.time_s) < MIN_SPAN_S:
        raise TooFewDataError(f"biases need {MIN_SPAN_S // 60} minutes of observations.")


def _still_needed(jumps: Sequence[Jump], biases: Biases, now_s: float) -> tuple[Jump, ...]:
    """Recent ones, and the last of a receiver whose residual bias is removed because of it."""
    residual = {(b.station, b.system, b.signals) for b in biases.receivers if b.kind == "residual"}
    last = {jump.receiver: jump for jump in jumps if jump.receiver in residual}
    return tuple(j for j in jumps if j.by_s > now_s - JUMPS_KEPT_S or last.get(j.receiver) is j)
