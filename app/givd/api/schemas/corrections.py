"""Queries for grids, coefficients, biases and delays, and their answers."""

from typing import TYPE_CHECKING, Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from givd.api.schemas.common import Answer, Body, Product, StrictQuery, Time, example
from givd.api.schemas.parameters import ANY_CASE, AT_HELP, Frequency, Moment, RayAngles, Word
from givd.gnss.biases import Datum, ReceiverBias, SatelliteBias
from givd.models.catalogue import DEFAULT_MODEL, RAY_MODELS
from givd.models.fit import Residuals
from givd.service.fits import BEST_MODEL
from givd.service.settings import GRID_MODELS

if TYPE_CHECKING:
    GridChoiceName = str
    RayChoiceName = str
else:
    GridChoiceName = Word("GridChoiceName", [*GRID_MODELS, BEST_MODEL])
    RayChoiceName = Word("RayChoiceName", [*RAY_MODELS, BEST_MODEL])

MAX_RAYS = 10_000
MAX_PERIODS = 300  # each may need a fit loaded, which costs as much as 1,000 rays
PERIOD_S = 300
_RAY: dict[str, Any] = {
    "latitude_deg": 17.4,
    "longitude_deg": 78.5,
    "azimuth_deg": 135,
    "elevation_deg": 45,
}
StatusLabel = Literal["ok", "not_monitored", "do_not_use"]


class Ray(RayAngles):
    time: Moment = Field(None, description="Now, if left out.")


class Choice(Body):
    frequency: Frequency = "L5"  # type: ignore[assignment]


class GridQuery(Choice, StrictQuery):
    model: GridChoiceName = GridChoiceName(DEFAULT_MODEL)
    at: Moment = Field(None, description=AT_HELP)
    format: Annotated[Literal["json", "csv", "geojson"] | None, ANY_CASE] = None


class RayChoice(Choice):
    model: RayChoiceName = RayChoiceName(DEFAULT_MODEL)


class RayQuery(RayChoice, RayAngles, StrictQuery):
    at: Moment = Field(None, description=AT_HELP)


class RayBatch(RayChoice):
    model_config = ConfigDict(json_schema_extra={"examples": [{"frequency": "L5", "rays": [_RAY]}]})

    rays: list[Ray] = Field(max_length=MAX_RAYS, fail_fast=True)

    @field_validator("rays")
    @classmethod
    def _need_few_fits(cls, rays: list[Ray]) -> list[Ray]:
        if len({ray.time // PERIOD_S for ray in rays if ray.time}) > MAX_PERIODS:
            raise ValueError(
                f"their times fall in over {MAX_PERIODS} five-minute periods. Send a day at a time."
            )
        return rays


class GridPoint(BaseModel):
    latitude_deg: float = example(15.0)
    longitude_deg: float = example(75.0)
    vtec_tecu: float | None = example(40.0)
    givd_m: float | None = example(11.647, "Vertical delay; null unless `status` is ok.")
    give_m: float | None = example(2.9, "Holds 99.9 % of the errors of `givd_m`.")
    givei: int = example(9, "The broadcast indicator of `give_m`; 15 is not monitored.")
    status: StatusLabel


class Grid(Product):
    epoch: Time = example("2024-03-21T06:02:30Z", "The instant that the values describe.")
    frequency_hz: float = example(1176.45e6)
    points: list[GridPoint]


class Coefficients(Product):
    """Each model adds the constants needed to evaluate it."""

    model_config = ConfigDict(extra="allow")

    window_start: Time = example("2024-03-21T05:00:00Z")
    coefficients: Any = Field(None, description="A nowcast in `tiles` has them in each tile.")
    residuals: Residuals | None = Field(None, description="Not for `nowcast`: see `/v1/fits`.")


class Jump(BaseModel):
    """A step in a receiver's code bias, at some time after `after` and by `by`."""

    station: str = example("BANG")
    system: str = example("G")
    signals: str = example("C1W-C2W")
    after: Time
    by: Time
    step_tecu: float = example(30.0, "The rise in raw slant TEC.")
    sigma_tecu: float = example(1.5)
    is_absorbed: bool = example(True, "Whether the receiver's bias already includes the step.")


class Biases(Product):
    satellites: list[SatelliteBias]
    receivers: list[ReceiverBias]
    datum: list[Datum]
    jumps: list[Jump] | None = Field(None, description="Of `layered` only.")
    common_sigma_tecu: float | None = Field(
        None, description="Of the error that all receivers share; `layered` only."
    )


class RayDelay(BaseModel):
    status: StatusLabel
    stec_tecu: float | None = example(52.0)
    delay_m: float | None = example(15.141, "Subtract it from the pseudorange.")
    bound_m: float | None = example(3.8, "Holds 99.9 % of the errors of `delay_m`.")
    fit_id: int | None = example(42)
    data_age_s: float | None = Field(None, description="From the fit's newest row to the ray.")


class Delay(Product, RayDelay):
    source_model: str = example(DEFAULT_MODEL, "The model that `fit_id` is a fit of.")
    time: Time
    frequency_hz: float = example(1176.45e6)


class BatchDelay(RayDelay):
    model: str | None = Field(None, description="For `best` only: the model of `fit_id`.")


class Delays(Answer):
    model: str = example(DEFAULT_MODEL)
    source_model: str = example(
        DEFAULT_MODEL, "The model of each `fit_id`; for `best`, see the ray."
    )
    frequency_hz: float = example(1176.45e6)
    rays: list[BatchDelay]
