"""When each model is fitted, and what a fit may see. The server and the evaluation both use it."""

import math
from collections.abc import Callable, Iterable, Mapping
from typing import TypeVar

import numpy as np

from givd.gnss.arrays import Floats
from givd.models.catalogue import MODELS
from givd.models.fit import Fit
from givd.models.settings import Cadence

Found = TypeVar("Found")


def slots_s(cadence: Cadence, first_s: float, last_s: float) -> Floats:
    """The multiples of the interval in [first, last]."""
    step_s = float(cadence.interval_s)
    return step_s * np.arange(math.ceil(first_s / step_s), math.floor(last_s / step_s) + 1)


def slot_until_s(cadence: Cadence, time_s: float) -> float:
    """The last slot at or before a time."""
    return float(math.floor(time_s / cadence.interval_s) * cadence.interval_s)


def slot_from_s(cadence: Cadence, time_s: float) -> float:
    """The first slot at or after a time, and so the first whose window holds a row of that time."""
    return float(math.ceil(time_s / cadence.interval_s) * cadence.interval_s)


def prerequisites(model: str) -> set[str]:
    """The other models, whose fits of the same slot must come first."""
    return set(MODELS[model].needs) - {model}


def with_prerequisites(models: Iterable[str]) -> tuple[str, ...]:
    """Some models and all that they need, in the order of fitting."""
    chosen = set(models)
    for name in reversed(MODELS):
        if name in chosen:
            chosen |= prerequisites(name)
    return tuple(name for name in MODELS if name in chosen)


def earlier_fits(
    model: str, at_s: float, newest: Callable[[str, float], Found | None]
) -> dict[str, Found]:
    """What a slot builds on, given a way to find a model's newest fit issued by some time."""
    # Fits are issued on whole seconds, so this leaves out the slot's own earlier revisions.
    found = {name: newest(name, at_s - (name == model)) for name in MODELS[model].needs}
    return {name: fit for name, fit in found.items() if fit is not None}


def rows_from_s(model: str, at_s: float, cadence: Cadence, earlier: Mapping[str, Fit]) -> float:
    """A slot reads the rows after this time, up to and including its own."""
    return MODELS[model].first_row_s(at_s, cadence, earlier)
