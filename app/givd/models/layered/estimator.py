"""One layered fit: carry the filter forward, add the priors, impose the datum, publish."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from givd.errors import TooFewDataError
from givd.gnss.arrays import Bools, Floats
from givd.gnss.biases import Biases, Datum, Jump, ReceiverBias, SatelliteBias
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.models.fit import Fit, FitInputs
from givd.models.layered.batch import absorb, link_kinds
from givd.models.layered.jumps import find_jumps, not_among
from givd.models.layered.model import Layered, Subnetwork
from givd.models.layered.priors import Served, weigh_priors
from givd.models.layered.state import State, Unknown, share_satellites, unknowns_of
from givd.models.margins import MARGINS
from givd.models.nowcast.samples import STEP_S
from givd.models.robust import summarise
from givd.models.settings import Cadence
from givd.models.window import Window

BATCH_S = 2 * HOUR_S  # batches are taken to have independent ionospheres
LOOK_BACK_S = 1800  # before a batch, for the trend against which a jump shows
MIN_SPAN_S = 600
MIN_ROWS = 12
FRESH_S = 1800
MAX_STATIONS = 32  # in one filter, so that cost and storage are linear in the network
FORGET_S = 30 * DAY_S  # a bias that has had no row for this long
JUMPS_KEPT_S = 3 * DAY_S  # the longest window of any fit


def first_row_s(at_s: float, cadence: Cadence, earlier: Mapping[str, Fit]) -> float:
    """A fit needs only the rows that the previous one had not absorbed."""
    return max(at_s - cadence.window_s, _previous(earlier).absorbed_until_s - LOOK_BACK_S)


def _previous(earlier: Mapping[str, Fit]) -> Layered:
    model = earlier["layered"].model if "layered" in earlier else None
    return model if isinstance(model, Layered) else Layered(-math.inf, (), (), Served())


@dataclass(frozen=True)
class _Filter:
    """One subnetwork's."""

    state: State
    gain: Floats | None
    level_tecu: float = 0.0

    def rows_in(self, window: Window) -> Bools:
        stations = {unknown.station for unknown in self.state.unknowns}
        return np.array([name in stations for name in window.station_names])[window.station]


def fit_layered(inputs: FitInputs) -> Fit:
    """Whole batches enter the stored state. The unfinished one is solved anew by every fit."""
    settings, now_s = inputs.settings.layered, inputs.issued_at_s
    previous = _previous(inputs.earlier)
    window = _select(inputs)
    jumps, unabsorbed = list(previous.jumps), not_among(find_jumps(window), previous.jumps)
    window = window.cut_at([*jumps, *unabsorbed])
    filters, seen_s = _filters(previous, window, now_s)
    time_s, residual_tecu = window.rows.time_s, np.full(len(window), np.inf)
    until_s = previous.absorbed_until_s
    stored = filters, tuple(jumps), until_s
    while (time_s > until_s).any():
        start_s = (math.ceil(time_s[time_s > until_s].min() / STEP_S) - 1) * STEP_S
        start_s = max(start_s, until_s)
        end_s = min(start_s + BATCH_S, now_s)
        elapsed_s, filters = min(end_s - until_s, FORGET_S), list(filters)
        due = [jump for jump in unabsorbed if jump.by_s <= end_s]
        unabsorbed = [jump for jump in unabsorbed if jump.by_s > end_s]
        for i, own in enumerate(filters):
            filters[i] = own = replace(own, state=own.state.after(elapsed_s))
            rows = np.flatnonzero(own.rows_in(window) & (time_s > start_s) & (time_s <= end_s))
            if len(rows):
                batch = window[rows]
                steps = [jump for jump in due if jump.station in batch.station_names]
                update = absorb(own.state, own.gain, batch, steps, settings.batch_rows)
                filters[i] = _Filter(update.state, update.gain, update.level_tecu)
                residual_tecu[rows[update.rows]] = update.residual_tecu
                jumps += update.jumps
        until_s = end_s
        if end_s == start_s + BATCH_S:
            stored = filters, tuple(jumps), until_s

    served = previous.served
    if "shf" in inputs.earlier and (harmonic := inputs.earlier["shf"].biases):
        served = served.including(harmonic)
    biases = _publish(filters, window[time_s > now_s - FRESH_S], served, inputs)
    biases = replace(biases, jumps=_still_needed(jumps, biases, now_s))
    subnetworks = tuple(
        Subnetwork.of(whole.state, seen_s, newest.gain) for whole, newest in zip(stored[0], filters)
    )
    kept = _still_needed(stored[1], biases, now_s)
    model = Layered(stored[2], subnetworks, kept, served.including(biases))
    drawn, is_drawn = window[~np.isinf(residual_tecu)], ~np.isinf(residual_tecu)
    residuals = summarise(
        drawn,
        np.nan_to_num(residual_tecu[is_drawn]),
        np.isfinite(residual_tecu[is_drawn]),
        np.zeros(len(drawn.station_names), bool),
    )
    return inputs.make_fit("layered", model, residuals, biases)


def _select(inputs: FitInputs) -> Window:
    settings, now_s = inputs.settings.layered, inputs.issued_at_s
    start_s = first_row_s(now_s, settings, inputs.earlier)
    window = Window.select(inputs, now_s - start_s, STEP_S, settings.mask_deg)
    # A frozen receiver repeats its last values exactly, which no sky does.
    window = window[np.diff(window.rows.measured_tecu, prepend=np.nan) != 0]
    new_s = max(now_s - FRESH_S, _previous(inputs.earlier).absorbed_until_s)
    window[window.rows.time_s > new_s].require(MIN_ROWS, now_s)
    if "layered" not in inputs.earlier and np.ptp(window.rows.time_s) < MIN_SPAN_S:
        raise TooFewDataError(f"biases need {MIN_SPAN_S // 60} minutes of observations.")
    return window


def _filters(
    previous: Layered, window: Window, now_s: float
) -> tuple[list[_Filter], dict[Unknown, float]]:
    """The stored filters, extended to the window's biases; and when each bias last had a row."""
    filters = [_Filter(own.state(), own.gain) for own in previous.subnetworks]
    seen_s = {
        unknown: time_s
        for own, stored in zip(filters, previous.subnetworks)
        for unknown, time_s in zip(own.state.unknowns, stored.seen_s.tolist())
        if time_s > now_s - FORGET_S
    }
    members = [{u.station for u in own.state.unknowns if u in seen_s} - {""} for own in filters]
    filters = [own for own, stations in zip(filters, members) if stations]
    members = [stations for stations in members if stations]
    for pair in link_kinds(window)[0]:
        seen_s |= dict.fromkeys(unknowns_of(*pair), now_s)
    joining = sorted(set(window.station_names).difference(*members))
    while len(members) * MAX_STATIONS < sum(map(len, members)) + len(joining):
        filters.append(_Filter(State.empty(), None))
        members.append(set())
    for station in joining:
        min(members, key=len).add(station)
    extended = [
        replace(own, state=own.state.over(u for u in seen_s if u.station in stations | {""}))
        for own, stations in zip(filters, members)
    ]
    return extended, seen_s


def _publish(
    filters: Sequence[_Filter], fresh: Window, served: Served, inputs: FitInputs
) -> Biases:
    """Formal variances take the batches' errors as independent, so the margins enter here."""
    states, means = [], []
    for own in filters:
        floor_tecu = math.hypot(MARGINS.bias_floor_tecu, MARGINS.bias_floor_share * own.level_tecu)
        common_ns = floor_tecu * _common_mode_ns(own.state)
        covariance = MARGINS.bias_formal**2 * own.state.covariance_ns2
        alone = replace(own.state, covariance_ns2=covariance + np.outer(common_ns, common_ns))
        rows = fresh[own.rows_in(fresh)]
        states.append(weigh_priors(alone, rows, served, inputs.published, inputs.issued_at_s))
        mean = _mean_link(alone, rows)
        means.append((mean, mean @ (states[-1].dcb_ns - alone.dcb_ns)))
    states = share_satellites(states)
    # Priors may share an error that the data cannot yet show, so their pull counts in full.
    common_tecu2 = [
        mean @ state.covariance_ns2 @ mean + pull_tecu**2
        for state, (mean, pull_tecu) in zip(states, means)
        if mean.any()
    ]
    published = []
    for state, (_, pull_tecu) in zip(states, means):
        pull_ns = pull_tecu * _common_mode_ns(state)
        covariance = state.covariance_ns2 + np.outer(pull_ns, pull_ns)
        published.append(replace(state, covariance_ns2=covariance).determined().zero_mean())
    return _as_biases(published, math.sqrt(np.mean(common_tecu2)))


def _common_mode_ns(state: State) -> Floats:
    """The change of the receivers' biases that adds one TECU to every link."""
    return np.array([unknown.is_receiver / unknown.tecu_per_ns for unknown in state.unknowns])


def _mean_link(state: State, window: Window) -> Floats:
    """The design of the links' mean bias, each weighted by how well it is known."""
    design = state.design([unknowns_of(*pair) for pair in link_kinds(window)[0]])
    weight = 1 / design.multiply(design @ state.covariance_ns2).sum(axis=1)
    return weight @ design / (weight.sum() or 1)


def _as_biases(states: Sequence[State], common_sigma_tecu: float) -> Biases:
    satellites, receivers = dict[Unknown, SatelliteBias](), list[ReceiverBias]()
    for state in states:
        covariance = state.covariance_ns2
        for i, unknown in enumerate(state.unknowns):
            station, system, signals, kind, satellite = unknown
            dcb_ns, variance_ns2 = float(state.dcb_ns[i]), covariance[i, i]
            if station and satellite:
                mean = state.index[unknown._replace(satellite="")]
                own = state.index[unknown._replace(station="")]
                dcb_ns += float(state.dcb_ns[mean])
                # The whole link's: its three parts are known far better together than apart.
                variance_ns2 = covariance[np.ix_([i, mean, own], [i, mean, own])].sum()
            values = dcb_ns, math.sqrt(abs(variance_ns2)), kind
            if station:
                receivers.append(ReceiverBias(station, system, signals, *values, satellite or None))
            else:
                satellites[unknown] = SatelliteBias(satellite, signals, *values)
    datum = tuple(
        Datum(*family, tuple(own.satellite for own in satellites if own.family == family))
        for family in sorted({unknown.family for unknown in satellites})
    )
    receivers.sort(key=lambda bias: (bias.system, bias.signals, bias.station))
    return Biases(tuple(satellites.values()), tuple(receivers), datum, (), common_sigma_tecu)


def _still_needed(jumps: Sequence[Jump], biases: Biases, now_s: float) -> tuple[Jump, ...]:
    """Recent ones, and the last of a receiver whose residual bias is removed because of it."""
    residual = {(b.station, b.system, b.signals) for b in biases.receivers if b.kind == "residual"}
    last = {jump.receiver: jump for jump in jumps if jump.receiver in residual}
    return tuple(j for j in jumps if j.by_s > now_s - JUMPS_KEPT_S or last.get(j.receiver) is j)
