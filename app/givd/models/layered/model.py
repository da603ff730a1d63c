"""What a layered fit stores for the next one."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from givd.gnss.arrays import Floats, Texts
from givd.gnss.biases import Jump
from givd.gnss.geometry import Rays
from givd.models.layered.priors import Served
from givd.models.layered.state import BiasKey, BiasState
from givd.models.prediction import Prediction

_JITTER_NS2 = 1e-6


@dataclass(frozen=True)
class Subnetwork:
    """One filter's state, from observations alone."""

    names: Texts  # each unknown's fields, joined by spaces
    seen_s: Floats  # when each last had a row
    dcb_ns: Floats
    packed_root_ns: Floats  # the covariance's Cholesky factor: its lower triangle, single precision
    gain: Floats | None

    @classmethod
    def of(cls, state: BiasState, seen_s: dict[BiasKey, float], gain: Floats | None) -> Self:
        """A state packed for storage."""
        count = len(state.unknowns)
        root = np.linalg.cholesky(state.covariance_ns2 + _JITTER_NS2 * np.eye(count))
        return cls(
            np.array([" ".join(unknown).encode() for unknown in state.unknowns]),
            np.array([seen_s[unknown] for unknown in state.unknowns]),
            state.dcb_ns,
            root[np.tril_indices(count)].astype(np.float32),
            gain,
        )

    def state(self) -> BiasState:
        """The state unpacked."""
        root = np.zeros((len(self.names), len(self.names)))
        root[np.tril_indices_from(root)] = self.packed_root_ns
        unknowns = tuple(BiasKey(*name.decode().split(" ")) for name in self.names.tolist())
        return BiasState(unknowns, self.dcb_ns, root @ root.T)


@dataclass(frozen=True)
class Layered:
    """The filter at the end of its last whole batch. The fit's `biases` include the rows since."""

    absorbed_until_s: float
    subnetworks: tuple[Subnetwork, ...]
    jumps: tuple[Jump, ...]
    served: Served

    def predict(self, rays: Rays) -> Prediction:
        """The model estimates biases, and answers no ray."""
        return Prediction.not_monitored(len(rays))
