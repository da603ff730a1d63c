"""What the library answers, whether the server or a held correction did the work."""

import math
from dataclasses import dataclass
from enum import IntEnum
from typing import Any

import numpy as np
from numpy.typing import NDArray

from givd.client.arguments import Frequency, frequency_hz
from givd.gnss.arrays import Floats, Texts
from givd.gnss.signals import metres_per_tecu
from givd.models.prediction import Prediction, Status


class State(IntEnum):
    """A model's statuses, and two more for a correction that is used outside its time."""

    OK = Status.OK
    NOT_MONITORED = Status.NOT_MONITORED
    DO_NOT_USE = Status.DO_NOT_USE
    EXPIRED = 3
    NOT_YET_VALID = 4

    @property
    def label(self) -> str:
        return self.name.lower()

    def __str__(self) -> str:
        return self.label

    def __eq__(self, other: object) -> bool:
        """A state equals its label, as HTTP writes it, and its number."""
        return self.label == other if isinstance(other, str) else int(self) == other

    def __ne__(self, other: object) -> bool:
        return self.label != other if isinstance(other, str) else int(self) != other

    __hash__ = int.__hash__


class _States(np.ndarray[Any, Any]):
    """An array of states' numbers, which can also be compared with a label."""

    def __eq__(self, other: object) -> Any:
        return np.asarray(self) == _as_number(other)

    def __ne__(self, other: object) -> Any:
        return np.asarray(self) != _as_number(other)

    def __array_wrap__(self, array: Any, context: Any = None, return_scalar: bool = False) -> Any:
        """What is computed from states is a plain array."""
        return array[()] if return_scalar else np.asarray(array)


def _as_number(state: object) -> object:
    return next((s.value for s in State if s == state), -1) if isinstance(state, str) else state


@dataclass(frozen=True)
class Delay:
    """One ray. The numbers are None unless `status` is OK."""

    status: State
    delay_m: float | None  # subtract it from the pseudorange
    bound_m: float | None  # holds 99.9 % of errors; also None if the source gives no bound
    stec_tecu: float | None
    frequency_hz: float
    simulated: bool = False
    data_age_s: float | None = None  # of the newest observation behind it; None if not stated
    model: str | None = None  # whose fit, or which frames, the answer is from
    fit_id: int | None = None  # None if there was no fit, or a receiver's frames did not name it

    @property
    def ok(self) -> bool:
        return self.status == State.OK


@dataclass(frozen=True)
class Delays(Prediction):
    """Many rays. `status` holds `State`s, and a bound is NaN if the source gives none."""

    simulated: bool = False
    data_age_s: Floats | None = None  # NaN for a ray whose source does not state it
    model: Texts | None = None  # for each ray, as in `Delay`; None for one that had no fit
    fit_id: NDArray[np.object_] | None = None  # for each ray, an integer or None

    def __post_init__(self) -> None:
        object.__setattr__(self, "status", np.asarray(self.status).view(_States))

    def __len__(self) -> int:
        return len(self.status)

    def delay_m(self, frequency: Frequency = "L5") -> Floats:
        return self.stec_tecu * metres_per_tecu(frequency_hz(frequency))

    def bound_m(self, frequency: Frequency = "L5") -> Floats:
        return self.bound_tecu * metres_per_tecu(frequency_hz(frequency))

    def ray(self, row: int, frequency: Frequency = "L5") -> Delay:
        columns = self.delay_m(frequency), self.bound_m(frequency), self.stec_tecu
        delay_m, bound_m, stec_tecu = (
            None if math.isnan(column[row]) else float(column[row]) for column in columns
        )
        status = State(self.status[row])
        ages_s = self.data_age_s
        age_s = None if ages_s is None or math.isnan(ages_s[row]) else float(ages_s[row])
        wanted_hz = frequency_hz(frequency)
        model, fit_id = (None if own is None else own[row] for own in (self.model, self.fit_id))
        numbers = delay_m, bound_m, stec_tecu, wanted_hz
        return Delay(status, *numbers, self.simulated, age_s, model, fit_id)
