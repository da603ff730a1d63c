"""From the filters' states to published biases: margins, priors, datum and sigmas."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from givd.gnss.arrays import Floats
from givd.gnss.biases import Biases, Datum, Jump, ReceiverBias, SatelliteBias
from givd.gnss.published_biases import PublishedBias
from givd.models.layered.batch import link_kinds
from givd.models.layered.filter import FilterStep
from givd.models.layered.priors import Served, weigh_priors
from givd.models.layered.state import BiasKey, BiasState, share_satellites, unknowns_of
from givd.models.margins import MARGINS
from givd.models.window import Window


def solution(
    batch: FilterStep,
    fresh: Window,
    served: Served,
    published: Sequence[PublishedBias],
    jumps: Sequence[Jump],
) -> Biases:
    """Formal variances take the batches' errors as independent, so the margins enter here."""
    states, means = [], []
    for own in batch.filters:
        common_ns = MARGINS.bias_floor_tecu * _common_mode_ns(own.state)
        covariance = MARGINS.bias_formal**2 * own.state.covariance_ns2
        alone = replace(own.state, covariance_ns2=covariance + np.outer(common_ns, common_ns))
        rows = fresh[own.rows_in(fresh)]
        states.append(weigh_priors(alone, rows, served, published, batch.end_s, jumps))
        mean = _mean_link(alone, rows)
        means.append((mean, mean @ (states[-1].dcb_ns - alone.dcb_ns)))
    states = share_satellites(states)
    # Priors may share an error that the data cannot yet show, so their pull counts in full.
    common_tecu2 = [
        mean @ state.covariance_ns2 @ mean + pull_tecu**2
        for state, (mean, pull_tecu) in zip(states, means)
        if mean.any()
    ]
    centred = []
    for state, (_, pull_tecu) in zip(states, means):
        pull_ns = pull_tecu * _common_mode_ns(state)
        covariance = state.covariance_ns2 + np.outer(pull_ns, pull_ns)
        centred.append(replace(state, covariance_ns2=covariance).determined().zero_mean())
    return _as_biases(centred, math.sqrt(np.mean(common_tecu2)))


def _common_mode_ns(state: BiasState) -> Floats:
    """The change of the receivers' biases that adds one TECU to every link."""
    return np.array([unknown.is_receiver / unknown.tecu_per_ns for unknown in state.unknowns])


def _mean_link(state: BiasState, window: Window) -> Floats:
    """The design of the links' mean bias, each weighted by how well it is known."""
    design = state.design([unknowns_of(*pair) for pair in link_kinds(window)[0]])
    weight = 1 / design.multiply(design @ state.covariance_ns2).sum(axis=1)
    return weight @ design / (weight.sum() or 1)


def _as_biases(states: Sequence[BiasState], common_sigma_tecu: float) -> Biases:
    satellites, receivers = dict[BiasKey, SatelliteBias](), list[ReceiverBias]()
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
