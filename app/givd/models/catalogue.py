"""Every model, by name. A new model is one module and one line here."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass

import numpy as np

from givd.gnss.geometry import Rays
from givd.models.fit import Fit, FitInputs
from givd.models.forecast.model import fit_forecast
from givd.models.grid.planar import fit_planar
from givd.models.harmonic.ashf import fit_ashf
from givd.models.harmonic.shf import fit_shf
from givd.models.klobuchar.estimator import fit_klobuchar
from givd.models.layered import estimator as layered
from givd.models.nowcast.estimator import fit_nowcast
from givd.models.prediction import Prediction
from givd.models.settings import Cadence
from givd.models.ssr.model import fit_ssr


def _whole_window(at_s: float, cadence: Cadence, earlier: Mapping[str, Fit]) -> float:
    return at_s - cadence.window_s


@dataclass(frozen=True)
class ModelKind:
    fit: Callable[
        [FitInputs], Fit
    ]  # raises FitError rather than return a fit that fails its checks
    needs: tuple[str, ...] = ()  # the models whose newest fits go in `FitInputs.earlier`
    # A fit reads one epoch per link in each step of this length, so more need not be loaded.
    sampling_s: int = 60
    has_grid: bool = True
    has_coefficients: bool = True
    has_rays: bool = True
    takes_priors: bool = False  # it reads `FitInputs.published`
    # From a slot's time, the cadence and the earlier fits: the time after which it needs rows.
    first_row_s: Callable[[float, Cadence, Mapping[str, Fit]], float] = _whole_window
    reads_rows: bool = True  # if not, `FitInputs.observations` may be empty


@dataclass(frozen=True)
class RayModel:
    """A way to answer rays from the fits of one model."""

    source_model: str
    answer: Callable[[Fit, Rays], Prediction]


def through_grid(fit: Fit, rays: Rays) -> Prediction:
    """Each ray as a receiver would interpolate it from the grid served at its time."""
    times_s, time_of_ray = np.unique(rays.time_s, return_inverse=True)
    epoch_s = np.array([fit.grid_epoch_s(time_s) for time_s in times_s.tolist()])[time_of_ray]
    whole = Prediction.not_monitored(len(rays))
    for served_s in np.unique(epoch_s).tolist():
        rows = epoch_s == served_s
        part = fit.grid(served_s).predict(rays[rows])
        for column, values in vars(part).items():
            getattr(whole, column)[rows] = values
    return whole


BIAS_MODEL = "shf"  # what the routes serve by default
APPLIED_BIAS_MODEL = "layered"  # what the fits, the stations and the console use
BIAS_MODELS = (BIAS_MODEL, APPLIED_BIAS_MODEL)
# In the order of fitting, when slots coincide.
MODELS = {
    "shf": ModelKind(fit_shf, sampling_s=300),
    # It needs SHF only to recognise SHF's biases when a station sends them back.
    "layered": ModelKind(
        layered.fit_layered,
        needs=("shf", "layered"),
        sampling_s=300,
        has_grid=False,
        has_coefficients=False,
        has_rays=False,
        takes_priors=True,
        first_row_s=layered.first_row_s,
    ),
    "ashf": ModelKind(fit_ashf, needs=BIAS_MODELS, sampling_s=300),
    "klobuchar": ModelKind(fit_klobuchar, needs=BIAS_MODELS, sampling_s=900, has_grid=False),
    "nowcast": ModelKind(fit_nowcast, needs=(*BIAS_MODELS, "nowcast")),
    "ssr": ModelKind(
        fit_ssr,
        needs=(*BIAS_MODELS, "nowcast"),
        sampling_s=300,
        has_grid=False,
        has_coefficients=False,
    ),
    "planar": ModelKind(fit_planar, needs=BIAS_MODELS, sampling_s=300, has_coefficients=False),
    "forecast": ModelKind(
        fit_forecast, needs=("nowcast", "forecast"), has_coefficients=False, reads_rows=False
    ),
}
DEFAULT_MODEL = "nowcast"
BEST = ("nowcast", "forecast")  # `best` is the first of these that has an answer
RAY_MODELS = {
    name: RayModel(name, Fit.predict) for name, kind in MODELS.items() if kind.has_rays
} | {"grid": RayModel(DEFAULT_MODEL, through_grid)}
