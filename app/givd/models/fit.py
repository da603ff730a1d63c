"""A fit: a model's state, with the record of how it was made."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Protocol, runtime_checkable

from givd.gnss.biases import Biases
from givd.gnss.geometry import Rays, Site
from givd.gnss.observations import Observations
from givd.gnss.published_biases import PublishedBias
from givd.gnss.region import Region
from givd.gnss.timescales import DAY_S
from givd.models.alerts import Alert
from givd.models.grid.model import Grid
from givd.models.margins import MARGINS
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
    newest_data_s: float | None = None  # None in fits stored before this was recorded

    @property
    def stations(self) -> list[str]:
        """Those whose rows the fit used."""
        return [entry.station for entry in self.residuals.stations if not entry.excluded]

    def predict(self, rays: Rays) -> Prediction:
        """Slant TEC and its bound on each ray."""
        return self.model.predict(rays)

    def grid_epoch_s(self, at_s: float) -> float:
        """The instant for which the grid served at `at_s` is computed."""
        if self.fitted_grid:
            return self.fitted_grid.epoch_s
        return (at_s // GRID_STEP_S + 0.5) * GRID_STEP_S

    def grid(self, at_s: float) -> Grid:
        """The grid that is served at a time."""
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
    published: Sequence[PublishedBias] = ()  # priors, for a model that takes them

    @property
    def bias_fit(self) -> Fit | None:
        """The layered model's; SHF's serves only until there is one."""
        return self.earlier.get("layered") or self.earlier.get("shf")

    @cached_property
    def biases(self) -> Biases | None:
        """Those that fits apply, with sigmas that have grown since their newest data."""
        source = self.bias_fit
        if source is None or source.biases is None:
            return None
        age_s = max(self.issued_at_s - (source.newest_data_s or source.issued_at_s), 0)
        return source.biases.drifted(MARGINS.drift_ns_per_root_day * math.sqrt(age_s / DAY_S))

    def _newest_data_s(self, stations: set[str]) -> float | None:
        rows = self.observations
        used = rows.per_row([link.station in stations for link in rows.links], bool)
        time_s = rows.time_s[used & (rows.time_s <= self.issued_at_s)]
        return float(time_s.max()) if len(time_s) else None

    def make_fit(
        self, name: str, model: Model, residuals: Residuals, biases: Biases | None = None
    ) -> Fit:
        """A fit of these inputs, with its window, validity and the source of its biases."""
        cadence, source = self.settings.cadence(name), self.bias_fit
        used = {entry.station for entry in residuals.stations if not entry.excluded}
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
            source.issued_at_s if source and source.biases and not biases else None,
            newest_data_s=self._newest_data_s(used),
        )
