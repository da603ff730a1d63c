"""The one question every model answers: what is the slant TEC on these rays, and how surely?"""

from dataclasses import dataclass
from enum import IntEnum
from typing import Protocol, Self

import numpy as np

from givd.gnss.arrays import Bools, Floats, Ints
from givd.gnss.geometry import Rays

SIGMAS_PER_BOUND = 3.29  # 99.9 % of a normal distribution


class Status(IntEnum):
    OK = 0
    NOT_MONITORED = 1
    DO_NOT_USE = 2

    @property
    def label(self) -> str:
        """As the API writes it."""
        return self.name.lower()


@dataclass(frozen=True)
class Prediction:
    """Finite and never negative where `status` is OK; NaN everywhere else."""

    stec_tecu: Floats
    bound_tecu: Floats  # holds 99.9 % of errors
    status: Ints

    @classmethod
    def of(
        cls,
        stec_tecu: Floats,
        bound_tecu: Floats,
        monitored: Bools | bool = True,
        unusable: Bools | bool = False,
    ) -> Self:
        """Estimates and bounds, each given its status."""
        # An estimate below zero by more than its own bound shows that the model fails there.
        known = monitored & np.isfinite(stec_tecu + bound_tecu) & (stec_tecu > -bound_tecu)
        status = np.where(known, Status.OK, Status.NOT_MONITORED)
        status = np.where(unusable, Status.DO_NOT_USE, status)
        ok = status == Status.OK
        return cls(
            np.where(ok, np.maximum(stec_tecu, 0.0), np.nan),
            np.where(ok, bound_tecu, np.nan),
            status,
        )

    @classmethod
    def not_monitored(cls, count: int) -> Self:
        """No answer, for this many rays."""
        return cls.of(np.zeros(count), np.zeros(count), monitored=False)

    @property
    def ok(self) -> Bools:
        """Marks the rays that have an answer."""
        return self.status == Status.OK


class Model(Protocol):
    def predict(self, rays: Rays) -> Prediction:
        """Slant TEC and its bound on each ray."""
