"""The biases as the state of a Kalman filter: their values and their full covariance."""

from collections import defaultdict
from collections.abc import Container, Iterable, Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np
from scipy import linalg, sparse

from givd.gnss.arrays import Floats
from givd.gnss.biases import BiasKind
from givd.gnss.observations import Link
from givd.gnss.signals import tecu_per_ns
from givd.gnss.timescales import DAY_S
from givd.models.harmonic.bias_parameters import GLONASS_CHANNEL_SIGMA_NS, Family

# Before any data, and the random walk of one day, in ns. Real receivers wander by 0.5 ns in days.
_SATELLITE_NS, _RECEIVER_NS, _CHANNEL_NS = (
    (30.0, 0.05),
    (50.0, 0.3),
    (GLONASS_CHANNEL_SIGMA_NS, 0.1),
)

SHARED_WALK_NS = 0.1  # of all the receivers at once, as with the weather
UNSTABLE_WALK = 1.5  # times the usual, for a receiver that has jumped lately
DETERMINED_NS = 10.0
# A receiver's bias differs on each GLONASS frequency, and between BeiDou-2 and BeiDou-3.
OWN_BIAS_SATELLITES = frozenset(
    [*(f"R{number:02}" for number in range(1, 100)), *(f"C{number:02}" for number in range(1, 17))]
)


class BiasKey(NamedTuple):
    """A satellite's bias, a receiver's or, with both names, that receiver's on that satellite."""

    station: str  # first, so that satellites sort before receivers
    system: str
    signals: str
    kind: BiasKind
    satellite: str

    @property
    def family(self) -> Family:
        """The biases with which it shares a datum."""
        return Family(self.system, self.signals, self.kind)

    @property
    def tecu_per_ns(self) -> float:
        """What it adds to raw slant TEC."""
        return -tecu_per_ns(self.system, self.signals)

    @property
    def is_receiver(self) -> bool:
        """Whether it is a receiver's bias on all of a system's satellites."""
        return not self.satellite

    @property
    def prior_and_walk_ns(self) -> tuple[float, float]:
        """Its sigma before any data, and that of its change in one day."""
        if not self.station:
            return _SATELLITE_NS
        return _CHANNEL_NS if self.satellite else _RECEIVER_NS


def unknowns_of(link: Link, kind: BiasKind) -> list[BiasKey]:
    """The biases that add up on a link: the satellite's, the receiver's, perhaps a channel's."""
    owners = [("", link.satellite), (link.station, ""), (link.station, link.satellite)]
    return [
        BiasKey(station, link.system, link.signals, kind, satellite)
        for station, satellite in owners[: 2 + (link.satellite in OWN_BIAS_SATELLITES)]
    ]


@dataclass(frozen=True)
class BiasState:
    """No datum is imposed here: only the wide priors hold each family's sum."""

    unknowns: tuple[BiasKey, ...]  # sorted
    dcb_ns: Floats
    covariance_ns2: Floats

    @classmethod
    def empty(cls) -> Self:
        """With no unknowns."""
        return cls((), np.zeros(0), np.zeros((0, 0)))

    @cached_property
    def index(self) -> dict[BiasKey, int]:
        """Each unknown's place."""
        return {unknown: i for i, unknown in enumerate(self.unknowns)}

    def _families(self) -> Iterator[tuple[list[int], list[int]]]:
        """The places of each family's satellites, and of its receivers."""
        members = defaultdict[tuple[str, ...], tuple[list[int], list[int]]](lambda: ([], []))
        for i, unknown in enumerate(self.unknowns):
            if not (unknown.station and unknown.satellite):
                members[unknown[1:4]][bool(unknown.station)].append(i)
        return iter(members.values())

    def over(self, wanted: Iterable[BiasKey]) -> Self:
        """For another set of unknowns. New ones start from their priors."""
        unknowns = tuple(sorted(set(wanted)))
        new = np.array([i for i, unknown in enumerate(unknowns) if unknown in self.index], int)
        old = np.array([self.index[unknowns[i]] for i in new], int)
        dcb_ns = np.zeros(len(unknowns))
        covariance = np.diag([unknown.prior_and_walk_ns[0] ** 2 for unknown in unknowns])
        dcb_ns[new] = self.dcb_ns[old]
        covariance[np.ix_(new, new)] = self.covariance_ns2[np.ix_(old, old)]
        return type(self)(unknowns, dcb_ns, covariance)

    def after(self, elapsed_s: float, unstable: Container[str] = ()) -> Self:
        """The filter's prediction: every bias is a random walk."""
        walk_ns2 = [
            (u.prior_and_walk_ns[1] * (UNSTABLE_WALK if u.station in unstable else 1)) ** 2
            for u in self.unknowns
        ]
        shared_ns = SHARED_WALK_NS * np.array([u.is_receiver for u in self.unknowns])
        daily_ns2 = np.diag(walk_ns2) + np.outer(shared_ns, shared_ns)
        covariance = self.covariance_ns2 + daily_ns2 * (elapsed_s / DAY_S)
        return type(self)(self.unknowns, self.dcb_ns, covariance)

    def design(self, sums: Sequence[Sequence[BiasKey]]) -> sparse.csr_array:
        """The TECU that each unknown adds to each of some sums of unknowns."""
        members = [unknown for own in sums for unknown in own]
        layout = (
            np.array([unknown.tecu_per_ns for unknown in members], float),
            np.array([self.index[unknown] for unknown in members], int),
            np.cumsum([0, *map(len, sums)]),
        )
        return sparse.csr_array(layout, shape=(len(sums), len(self.unknowns)))

    def updated(self, cross: Floats, whitening: Floats, innovation: Floats) -> Self:
        """The filter's update, from the covariance of the observations with the state.

        `whitening` is R, for which RᵀR is the inverse of the innovations' covariance.
        """
        gain = whitening @ cross
        dcb_ns = self.dcb_ns + (whitening @ innovation) @ gain
        return type(self)(self.unknowns, dcb_ns, self.covariance_ns2 - gain.T @ gain)

    def determined(self) -> Self:
        """Without the satellites that have hardly been seen, which would make the datum noisy."""
        unseen = set()
        for own, _ in self._families():
            covariance = self.covariance_ns2[np.ix_(own, own)]
            # The variance of each one's difference from the others; the datum cancels in it.
            apart_ns2 = np.diag(covariance)[:, None] + np.diag(covariance) - 2 * covariance
            is_unseen = np.sort(apart_ns2, axis=1)[:, :2].max(axis=1, initial=0) > DETERMINED_NS**2
            if not is_unseen.all():
                unseen |= {self.unknowns[i][1:] for i in np.array(own)[is_unseen]}
        return self.over(unknown for unknown in self.unknowns if unknown[1:] not in unseen)

    def zero_mean(self) -> Self:
        """With each family's satellites summing to zero, and every link's sum unchanged.

        This is Baarda's S-transformation.
        """
        families = list(self._families())
        mean, direction = np.zeros((2, len(families), len(self.unknowns)))
        for i, (satellites, receivers) in enumerate(families):
            mean[i, satellites] = 1 / max(len(satellites), 1)
            direction[i, satellites], direction[i, receivers] = -1, 1

        def shifted(values: Floats) -> Floats:
            return values + direction.T @ (mean @ values)

        covariance = shifted(shifted(self.covariance_ns2).T)
        return type(self)(self.unknowns, shifted(self.dcb_ns), covariance)


def share_satellites(states: Sequence[BiasState]) -> list[BiasState]:
    """Subnetworks' states, each conditioned on what all of them know of their common satellites."""
    if len(states) == 1:
        return list(states)
    count = sum(not unknown.station for unknown in states[0].unknowns)
    weights = [linalg.inv(state.covariance_ns2[:count, :count]) for state in states]
    covariance = linalg.inv(sum(weights))
    dcb_ns = covariance @ sum(w @ state.dcb_ns[:count] for w, state in zip(weights, states))
    shared = []
    for weight, state in zip(weights, states):
        gain = state.covariance_ns2[:, :count] @ weight
        learnt = state.covariance_ns2[:count, :count] - covariance
        own_ns = state.dcb_ns + gain @ (dcb_ns - state.dcb_ns[:count])
        shared.append(
            BiasState(state.unknowns, own_ns, state.covariance_ns2 - gain @ learnt @ gain.T)
        )
    return shared
