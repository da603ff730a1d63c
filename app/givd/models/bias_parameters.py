"""The satellite and receiver biases as unknowns of a least-squares problem."""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import sparse

from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.biases import Biases, BiasKind, Datum, ReceiverBias, SatelliteBias
from givd.gnss.observations import Link
from givd.gnss.signals import tecu_per_ns


class Family(NamedTuple):
    """Biases that can be compared with each other, and so share one datum."""

    system: str
    signals: str
    kind: BiasKind


@dataclass(frozen=True)
class BiasParameters:
    """Unknowns in nanoseconds: first the satellites', then the receivers'."""

    satellites: list[tuple[Family, str]]
    receivers: list[tuple[Family, str]]
    design: sparse.csr_array  # TECU that each unknown adds to each arc

    @classmethod
    def of_arcs(cls, links: tuple[Link, ...], link: Ints, raw_is_known: Bools) -> Self:
        pairs, arc_pair = np.unique(2 * link + raw_is_known, return_inverse=True)
        ends = []
        for pair in pairs.tolist():
            own = links[pair // 2]
            family = Family(own.system, own.signals, "total" if pair % 2 else "residual")
            ends.append(((family, own.satellite), (family, own.station)))
        satellites, receivers = (sorted(set(side)) for side in zip(*ends))
        satellite_column = {key: i for i, key in enumerate(satellites)}
        receiver_column = {key: i for i, key in enumerate(receivers, len(satellites))}
        columns = np.array([(satellite_column[s], receiver_column[r]) for s, r in ends])
        scale = {family: tecu_per_ns(family.system, family.signals) for family, _ in satellites}
        factor = np.array([-scale[family] for (family, _), _ in ends])
        design = sparse.csr_array(
            (factor[arc_pair].repeat(2), columns[arc_pair].ravel(), 2 * np.arange(len(link) + 1)),
            shape=(len(link), len(satellites) + len(receivers)),
        )
        return cls(satellites, receivers, design)

    @property
    def families(self) -> list[Family]:
        return sorted({family for family, _ in self.satellites})

    def zero_mean_conditions(self) -> Floats:
        """A row per family, which sums its satellites."""
        conditions = np.zeros((len(self.families), self.design.shape[1]))
        conditions[:, : len(self.satellites)] = [
            [own == family for own, _ in self.satellites] for family in self.families
        ]
        return conditions

    def biases(self, dcb_ns: Floats, sigma_ns: Floats) -> Biases:
        values = list(zip(dcb_ns.tolist(), sigma_ns.tolist()))
        return Biases(
            tuple(
                SatelliteBias(name, family.signals, *value, family.kind)
                for (family, name), value in zip(self.satellites, values)
            ),
            tuple(
                ReceiverBias(name, family.system, family.signals, *value, family.kind)
                for (family, name), value in zip(self.receivers, values[len(self.satellites) :])
            ),
            tuple(
                Datum(*family, tuple(name for own, name in self.satellites if own == family))
                for family in self.families
            ),
        )
