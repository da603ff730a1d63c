"""A fit: a model's state, with the record of how it was made."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol, runtime_checkable

from givd.gnss.biases import Biases
from givd.gnss.geometry import Rays, Site
from givd.gnss.observations import Observations
from givd.gnss.region import Region
from givd.models.alerts import Alert
from givd.models.grid import Grid
from givd.models.prediction import Model, Prediction
from givd.models.settings import ModelSettings

# Models move with the Sun between fits, so a grid is sampled afresh for each step of this length.
GRID_STEP_S = 300


@dataclass(frozen=True)
class StationResiduals:
    station: str
    count: int
    median_tecu: float
    rms_tecu: float
    excluded: bool = False


@dataclass(frozen=True)
class Residuals:
    """Observed minus fitted slant TEC. The totals leave out outliers and excluded stations."""

    count: int
    outliers: int
    rms_tecu: float
    mean_tecu: float
    p95_tecu: float
    stations: tuple[StationResiduals, ...]


@runtime_checkable
class HasCoefficients(Protocol):
    def describe(self) -> dict[str, Any]:
        """The coefficients and all that is needed to evaluate them, ready for JSON."""


@dataclass(frozen=True)
class Fit:
    name: str
    issued_at_s: float  # the end of the window
    window_start_s: float
    valid_until_s: float
    region: Region
    settings: dict[str, Any]
    residuals: Residuals
    model: Model
    biases: Biases | None = None  # estimated by this fit
    biases_issued_at_s: float | None = None  # of the fit whose biases and datum this one used
    fitted_grid: Grid | None = None  # stands for the fit's whole life, in place of sampling
    alerts: tuple[Alert, ...] = ()

    @property
    def stations(self) -> list[str]:
        return [entry.station for entry in self.residuals.stations if not entry.excluded]

    def predict(self, rays: Rays) -> Prediction:
        return self.model.predict(rays)

    def grid_epoch_s(self, at_s: float) -> float:
        """The instant for which the grid served at `at_s` is computed."""
        if self.fitted_grid:
            return self.fitted_grid.epoch_s
        return (at_s // GRID_STEP_S + 0.5) * GRID_STEP_S

    def grid(self, at_s: float) -> Grid:
        return self.fitted_grid or Grid.sample(self.model, self.region, self.grid_epoch_s(at_s))


@dataclass(frozen=True)
class FitInputs:
    """All that a fit may see. Rows outside (issued − window, issued] are ignored."""

    issued_at_s: float
    observations: Observations
    sites: Mapping[str, Site]
    settings: ModelSettings
    # By model name, the newest earlier fit, expired or not, of each model in the kind's `needs`:
    # issued before this slot for the model itself, and at or before it for the others.
    earlier: Mapping[str, Fit] = field(default_factory=dict)

    @property
    def biases(self) -> Biases | None:
        return self.earlier["shf"].biases if "shf" in self.earlier else None

    def make_fit(
        self, name: str, model: Model, residuals: Residuals, biases: Biases | None = None
    ) -> Fit:
        cadence = self.settings.cadence(name)
        return Fit(
            name,
            self.issued_at_s,
            self.issued_at_s - cadence.window_s,
            self.issued_at_s + cadence.validity_s,
            self.settings.region,
            cadence.model_dump(),
            residuals,
            model,
            biases,
            self.earlier["shf"].issued_at_s if self.biases and not biases else None,
        )
