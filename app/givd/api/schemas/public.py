"""Request bodies, and the shapes and examples of answers for the OpenAPI description."""

from typing import Annotated, Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from givd.api.schemas.parameters import (
    AT_HELP,
    Frequency,
    GridModelName,
    Instant,
    Limit,
    ModelName,
    Offset,
    RayAngles,
    RayModelName,
    within,
)
from givd.formats.tables.stations import SITE_RANGES
from givd.gnss.biases import Datum, ReceiverBias, SatelliteBias
from givd.models.alerts import AlertKind
from givd.models.catalogue import DEFAULT_MODEL
from givd.models.fit import Residuals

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
Time = Annotated[
    str, Field(examples=["2024-03-21T06:00:00Z"], json_schema_extra={"format": "date-time"})
]


def _example(value: Any, description: str | None = None) -> Any:
    return Field(examples=[value], description=description)


class Body(BaseModel):
    """Unknown names are refused: a misspelt `frequency` must not silently mean L5."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)


class Ray(RayAngles):
    time: Instant = Field(None, description="Now, if left out.")


class Choice(Body):
    frequency: Frequency = "L5"  # type: ignore[assignment]


class GridQuery(Choice):
    model: GridModelName = GridModelName(DEFAULT_MODEL)
    at: Instant = Field(None, description=AT_HELP)
    format: Literal["json", "csv", "geojson"] | None = None


class RayChoice(Choice):
    model: RayModelName = RayModelName(DEFAULT_MODEL)


class RayQuery(RayChoice, RayAngles):
    at: Instant = Field(None, description=AT_HELP)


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


class AlertQuery(Body):
    at: Instant = Field(None, description=AT_HELP)
    start: Instant = Field(None, description="Include alerts that ended after this instant.")
    end: Instant = Field(None, description="Include alerts that began by this instant.")
    kind: AlertKind | None = None
    limit: Limit = 100
    offset: Offset = 0


class StationPosition(Body):
    latitude_deg: float = within(*SITE_RANGES["latitude_deg"], example=12.95)
    longitude_deg: Annotated[float, within(*SITE_RANGES["longitude_deg"], example=77.68)]
    height_m: Annotated[float, within(*SITE_RANGES["height_m"], example=900)] = 0.0
    description: str | None = Field(
        None, max_length=500, pattern=r"^[^\x00]*$", examples=["Bengaluru, roof antenna"]
    )


class RefitOrder(Body):
    model_config = ConfigDict(json_schema_extra={"examples": [{"model": DEFAULT_MODEL}]})

    model: ModelName
    at: Instant = Field(None, description="The end of the fit's window; now, if left out.")


class Answer(BaseModel):
    simulated: bool = Field(False, description="True if the server holds simulated data.")


class Provenance(BaseModel):
    model: str = _example(DEFAULT_MODEL)
    fit_id: int = _example(42)
    issued_at: Time
    valid_until: Time = _example("2024-03-21T08:30:00Z")
    newest_data_at: Time | None = Field(
        None, description="When the fit's newest row was observed; null if it does not say."
    )


class Product(Provenance, Answer):
    """An answer from one fit."""


class GridPoint(BaseModel):
    latitude_deg: float = _example(15.0)
    longitude_deg: float = _example(75.0)
    vtec_tecu: float | None = _example(40.0)
    givd_m: float | None = _example(11.647, "Vertical delay; null unless `status` is ok.")
    give_m: float | None = _example(2.9, "Holds 99.9 % of the errors of `givd_m`.")
    givei: int = _example(9, "The broadcast indicator of `give_m`; 15 is not monitored.")
    status: StatusLabel


class Grid(Product):
    epoch: Time = _example("2024-03-21T06:02:30Z", "The instant that the values describe.")
    frequency_hz: float = _example(1176.45e6)
    points: list[GridPoint]


class Coefficients(Product):
    """Each model adds the constants needed to evaluate it."""

    model_config = ConfigDict(extra="allow")

    window_start: Time = _example("2024-03-21T05:00:00Z")
    coefficients: Any
    residuals: Residuals


class Jump(BaseModel):
    """A step in a receiver's code bias, at some time after `after` and by `by`."""

    station: str = _example("BANG")
    system: str = _example("G")
    signals: str = _example("C1W-C2W")
    after: Time
    by: Time
    step_tecu: float = _example(30.0, "The rise in raw slant TEC.")
    sigma_tecu: float = _example(1.5)
    is_absorbed: bool = _example(True, "Whether the receiver's bias already includes the step.")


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
    stec_tecu: float | None = _example(52.0)
    delay_m: float | None = _example(15.141, "Subtract it from the pseudorange.")
    bound_m: float | None = _example(3.8, "Holds 99.9 % of the errors of `delay_m`.")
    fit_id: int | None = _example(42)
    data_age_s: float | None = Field(None, description="From the fit's newest row to the ray.")


class Delay(Product, RayDelay):
    source_model: str = _example(DEFAULT_MODEL, "The model that `fit_id` is a fit of.")
    time: Time
    frequency_hz: float = _example(1176.45e6)


class Delays(Answer):
    model: str = _example(DEFAULT_MODEL)
    source_model: str = _example(DEFAULT_MODEL, "The model that each `fit_id` is a fit of.")
    frequency_hz: float = _example(1176.45e6)
    rays: list[RayDelay]


class RejectedRow(BaseModel):
    row: int = _example(7)
    reason: str = _example("stec_tecu 'NaN' is not a finite number.")


class Receipt(Answer):
    accepted: int = _example(118)
    duplicates: int = _example(0)
    rejected_count: int = _example(1)
    rejected: list[RejectedRow]


class Station(Answer, StationPosition):
    station: str = _example("BANG")
    enabled: bool
    quarantined: bool = _example(False, "Left out of fits for disagreeing with its neighbours.")
    quarantined_since: Time | None
    last_observation: Time | None


class StationWithToken(Station):
    token: str = _example("givd_…")


class Page(Answer):
    next_offset: int | None = _example(None, "Null on the last page.")


class Stations(Page):
    stations: list[Station]


class Fit(Product):
    revision: int = _example(1)
    window_start: Time = _example("2024-03-21T05:00:00Z")
    published_at: Time
    biases_issued_at: Time | None
    duration_s: float = _example(0.4)
    withdrawn_at: Time | None = _example(None, "Null unless the operator has withdrawn the fit.")
    withdrawal_reason: str | None = _example(None)
    stations: list[str] = _example(["BANG", "TRIV"])
    settings: dict[str, Any]
    residuals: Residuals


class Fits(Page):
    fits: list[Fit]


class Alert(BaseModel):
    """Each kind fills in the fields that apply to it."""

    model_config = ConfigDict(extra="allow")

    kind: AlertKind
    start: Time
    end: Time | None = _example(None, "Null while the alert is active.")
    model: str = _example(DEFAULT_MODEL)
    fit_id: int = _example(42, "The last fit to carry the alert, whose figures these are.")
    message: str
    action: str = _example("widened", "`widened`, `do_not_use`, `excluded` or `reported`.")
    station: str | None = _example(None)
    latitude_deg: float | None = _example(15.0)
    longitude_deg: float | None = _example(75.0)
    misfit_tecu: float | None = _example(6.2)
    roti_tecu_per_min: float | None = _example(1.4)
    satellite: str | None = _example(None, "With `station`, the ray of a depletion.")
    azimuth_deg: float | None = _example(None)
    elevation_deg: float | None = _example(None)
    depth_tecu: float | None = _example(None, "A depletion's greatest slant depth so far.")
    depth_m: float | None = _example(None, "The same, as a delay at L5.")
    depth_l1_m: float | None = _example(None, "The same, as a delay at L1.")


class Alerts(Page):
    alerts: list[Alert]


class Refit(Answer):
    id: int = _example(7)
    model: str = _example(DEFAULT_MODEL)
    at: Time
    state: Literal["queued", "running", "succeeded", "failed"]
    fit_id: int | None = _example(None)
    error: str | None = _example(None)


class Problem(BaseModel):
    """RFC 9457."""

    type: str = _example("about:blank")
    title: str = _example("Unprocessable Content")
    status: int = _example(422)
    detail: str = _example("elevation_deg: Input should be less than or equal to 90.")
