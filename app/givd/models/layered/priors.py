"""What others say of the biases: stations' calibrations, analysis centres, broadcast group delays.

They are weighed against the filter's state each time it is published, and never stored in it, so
none is counted twice. One that the data contradict loses its weight.
"""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field
from typing import Self

import numpy as np
from scipy import sparse

from givd.gnss.arrays import Floats, Ints, factorize
from givd.gnss.biases import Biases, Jump
from givd.gnss.observations import Link
from givd.gnss.published_biases import PublishedBias, chain_biases
from givd.gnss.timescales import DAY_S
from givd.models.layered.batch import link_kinds
from givd.models.layered.faults import adapt, indicator
from givd.models.layered.state import BiasKey, BiasState, unknowns_of
from givd.models.margins import MARGINS
from givd.models.window import Window

# The errors of a bias that a station removed, beside its receiver's: of one link, and of one
# satellite at all the stations.
LINK_SIGMA_TECU, SATELLITE_SIGMA_TECU = 0.2, 0.2
# Analysis centres state formal sigmas, and differ from each other by more.
PUBLISHED_SATELLITE_NS, PUBLISHED_RECEIVER_NS = 0.3, 0.7
DATUM_SIGMA_TECU = 100.0
FAULT_SIGMAS = 3.5
COMMON_FAULT_SIGMAS = 2.0  # lower, since an error that all stations share reaches every user
SOLUTIONS_REMEMBERED = 28  # six hours of layered and SHF fits
SAME_VALUE_TECU = 0.004  # what rounding leaves, on the way to a station and back
SAME_SHARE = 2 / 3  # of a receiver's links


@dataclass(frozen=True)
class Served:
    """The last solutions that stations could fetch, oldest first; NaN where one had no value."""

    names: tuple[str, ...] = ()
    dcb_ns: Floats = field(default_factory=lambda: np.zeros((0, 0), np.float32))

    def including(self, biases: Biases) -> Self:
        """With one more solution, unless it is already there."""
        values = {" ".join(unknown): dcb_ns for unknown, dcb_ns, _ in _entries(biases)}
        known = np.isfinite(self.dcb_ns).sum(axis=0) > 0
        old = {name: i for i, name in enumerate(self.names) if known[i]}
        names = tuple(sorted({*old, *values}))
        padded = np.pad(self.dcb_ns, ((0, 0), (0, 1)), constant_values=np.nan)
        rows = padded[:, [old.get(name, -1) for name in names]]
        newest = np.array([values.get(name, np.nan) for name in names], np.float32)
        if any(np.array_equal(row, newest, equal_nan=True) for row in rows):
            return self
        return type(self)(names, np.vstack([rows, newest])[-SOLUTIONS_REMEMBERED:])

    def on_links_tecu(self, sums: Sequence[Sequence[BiasKey]]) -> Floats:
        """Shaped (solutions, links)."""
        index = {name: i for i, name in enumerate(self.names)}
        padded = np.pad(self.dcb_ns.astype(float), ((0, 0), (0, 1)), constant_values=np.nan)
        # A channel's served value includes its receiver's.
        ends = [[index.get(" ".join(own[i]), -1) for i in (0, -1)] for own in sums]
        return padded[:, ends].sum(axis=2) * [own[0].tecu_per_ns for own in sums]


def _entries(biases: Biases) -> Iterator[tuple[BiasKey, float, float]]:
    for s in biases.satellites:
        yield BiasKey("", s.satellite[0], s.signals, s.kind, s.satellite), s.dcb_ns, s.sigma_ns
    for r in biases.receivers:
        unknown = BiasKey(r.station, r.system, r.signals, r.kind, r.satellite or "")
        yield unknown, r.dcb_ns, r.sigma_ns


@dataclass(frozen=True)
class _Evidence:
    design: sparse.csr_array
    value_tecu: Floats
    covariance_tecu2: Floats
    faults: sparse.csc_array
    limit_sigmas: Floats

    def weighed(self, state: BiasState) -> BiasState:
        cross = self.design @ state.covariance_ns2
        innovation_tecu = self.value_tecu - self.design @ state.dcb_ns
        covariance = self.covariance_tecu2 + self.design @ cross.T
        _, whitening = adapt(covariance, innovation_tecu, self.faults, self.limit_sigmas)
        return state.updated(cross, whitening, innovation_tecu)


def weigh_priors(
    state: BiasState,
    window: Window,
    served: Served,
    published: Sequence[PublishedBias],
    now_s: float,
    jumps: Sequence[Jump] = (),
) -> BiasState:
    """The state, given published biases and what the stations removed from their newest rows."""
    receivers = [unknown for unknown in state.unknowns if unknown.is_receiver]
    links = [
        Link(receiver.station, satellite.satellite, receiver.signals)
        for satellite in state.unknowns
        for receiver in (receivers if published and not satellite.station else ())
        if receiver[1:4] == satellite[1:4]
    ]
    for is_broadcast in (False, True):  # each has its own datum
        if own := [bias for bias in published if bias.is_broadcast == is_broadcast]:
            biases = chain_biases(own, links, now_s)
            served = served.including(biases)
            age_s = min(bias.distance_s(now_s) for bias in own)
            if evidence := _of_published(state, biases, age_s):
                state = evidence.weighed(state)
    evidence = _of_stations(state, window, served, jumps)
    return evidence.weighed(state) if evidence else state


def _of_published(state: BiasState, biases: Biases, age_s: float) -> _Evidence | None:
    entries = [
        entry
        for entry in _entries(biases)
        if entry[0] in state.index and not (entry[0].station and entry[0].satellite)
    ]
    if not entries:
        return None
    unknowns = [unknown for unknown, _, _ in entries]
    scale = np.array([unknown.tecu_per_ns for unknown in unknowns])
    sigma_ns = [
        math.hypot(
            sigma_ns,
            PUBLISHED_RECEIVER_NS if unknown.station else PUBLISHED_SATELLITE_NS,
            unknown.prior_and_walk_ns[1] * math.sqrt(age_s / DAY_S),
        )
        for unknown, _, sigma_ns in entries
    ]
    family, _ = factorize(np.array([unknown.system + unknown.signals for unknown in unknowns]))
    datum_tecu = DATUM_SIGMA_TECU * np.array([1 if u.station else -1 for u in unknowns])
    covariance = (family[:, None] == family) * np.outer(datum_tecu, datum_tecu)
    return _Evidence(
        state.design([[unknown] for unknown in unknowns]),
        scale * [dcb_ns for _, dcb_ns, _ in entries],
        covariance + np.diag((scale * sigma_ns) ** 2),
        sparse.eye_array(len(entries), format="csc"),
        np.full(len(entries), FAULT_SIGMAS),
    )


def _of_stations(
    state: BiasState, window: Window, served: Served, jumps: Sequence[Jump]
) -> _Evidence | None:
    """Each link's newest removed bias. Where none is stated, the residual is 0 plus any jumps."""
    window = window[~window.rows.is_raw]
    if not len(window):
        return None
    pairs, which = link_kinds(window)
    newest = np.zeros(len(pairs), int)
    np.maximum.at(newest, which, np.arange(len(which)))
    sums, receiver = [unknowns_of(*pair) for pair in pairs], window.receiver[newest]
    removed_tecu = window.rows.removed_bias_tecu[newest]
    combine = _new_evidence(removed_tecu - served.on_links_tecu(sums), receiver)
    if not combine.shape[0]:
        return None
    satellite, _ = factorize(np.array([" ".join(own[0]) for own in sums]))
    family, _ = factorize(np.array([" ".join(own[0].family) for own in sums]))
    groups = np.arange(len(sums)), satellite, receiver, family, np.zeros(len(sums), int)
    shared = [combine @ indicator(group) for group in groups]
    sigmas_tecu = LINK_SIGMA_TECU, SATELLITE_SIGMA_TECU, MARGINS.station_calibration_tecu
    covariance = sum(sigma**2 * (own @ own.T).toarray() for sigma, own in zip(sigmas_tecu, shared))
    stepped_tecu = [
        sum(jump.step_tecu for jump in jumps if jump.receiver == link.receiver) for link, _ in pairs
    ]
    limits = [FAULT_SIGMAS] * 4 + [COMMON_FAULT_SIGMAS]
    return _Evidence(
        combine @ state.design(sums),
        combine @ np.where(np.isnan(removed_tecu), stepped_tecu, removed_tecu),
        np.asarray(covariance),
        sparse.hstack(shared, "csc"),
        np.repeat(limits, [own.shape[1] for own in shared]),
    )


def _new_evidence(excess_tecu: Floats, receiver: Ints) -> sparse.csr_array:
    """Combinations of the links' removed biases that did not come from us.

    `excess_tecu` is over each served solution. A receiver that repeats served values gives nothing.
    One that adds its own constant to served satellite biases gives only its links' mean.
    """
    combinations = [np.zeros((0, len(receiver)))]
    for own in receiver == np.unique(receiver)[:, None]:
        excess = excess_tecu[:, own]
        if (np.abs(excess) <= SAME_VALUE_TECU).any(axis=0).mean() >= SAME_SHARE:
            continue
        alike = (np.abs(excess[:, :, None] - excess[:, None, :]) <= SAME_VALUE_TECU).sum(axis=2)
        if alike.max(initial=0) >= max(SAME_SHARE * own.sum(), 3):
            combinations.append(own[None] / own.sum())
        else:
            combinations.append(np.flatnonzero(own)[:, None] == np.arange(len(own)))
    return sparse.csr_array(np.vstack(combinations))
