"""Every model, by name. A new model is one module and one line here."""

from collections.abc import Callable
from dataclasses import dataclass

from givd.models.ashf import fit_ashf
from givd.models.fit import Fit, FitInputs
from givd.models.shf import fit_shf


@dataclass(frozen=True)
class ModelKind:
    fit: Callable[[FitInputs], Fit]  # raises FitError rather than return an unsound fit
    needs: tuple[str, ...] = ()  # the models whose newest fits go in `FitInputs.earlier`
    # A fit reads one epoch per link in each step of this length, so more need not be loaded.
    sampling_s: int = 60
    has_grid: bool = True
    has_coefficients: bool = True


# In the order of fitting, when slots coincide.
MODELS = {
    "shf": ModelKind(fit_shf, sampling_s=300),
    "ashf": ModelKind(fit_ashf, needs=("shf",), sampling_s=300),
}
DEFAULT_MODEL = "ashf"
BIAS_MODEL = "shf"
