"""Requests and answers about stations, pushes, fits and alerts."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field

from givd.api.schemas.common import Answer, Body, Page, Product, StrictQuery, Time, example
from givd.api.schemas.parameters import ANY_CASE, AT_HELP, Instant, Limit, Moment, Offset, within
from givd.formats.tables.stations import SITE_RANGES
from givd.models.alerts import AlertKind
from givd.models.catalogue import DEFAULT_MODEL
from givd.models.fit import Residuals
from givd.service.admin.sources import SourceState


class AlertQuery(StrictQuery):
    at: Moment = Field(None, description=AT_HELP)
    start: Instant = Field(None, description="Include alerts that ended after this instant.")
    end: Instant = Field(None, description="Include alerts that began by this instant.")
    kind: Annotated[AlertKind | None, ANY_CASE] = None
    limit: Limit = 100
    offset: Offset = 0


class StationPosition(Body):
    latitude_deg: float = within(*SITE_RANGES["latitude_deg"], example=12.95)
    longitude_deg: Annotated[float, within(*SITE_RANGES["longitude_deg"], example=77.68)]
    height_m: Annotated[float, within(*SITE_RANGES["height_m"], example=900)] = 0.0
    description: str | None = Field(
        None, max_length=500, pattern=r"^[^\x00]*$", examples=["Bengaluru, roof antenna"]
    )


class RejectedRow(BaseModel):
    row: int = example(7)
    reason: str = example("stec_tecu 'NaN' is not a finite number.")


class Receipt(Answer):
    accepted: int = example(118)
    duplicates: int = example(0)
    rejected_count: int = example(1)
    rejected: list[RejectedRow]
    unfitted_days: list[str] = Field(
        [], description="UTC dates of rows that are stored, but too old for the schedule to fit."
    )


class Station(Answer, StationPosition):
    station: str = example("BANG")
    enabled: bool
    quarantined: bool = example(False, "Left out of fits for disagreeing with its neighbours.")
    quarantined_since: Time | None
    last_observation: Time | None


class StationWithToken(Station):
    token: str = example("givd_…")


class Stations(Page):
    stations: list[Station]


class SourceReport(Body):
    name: str = Field(min_length=1, max_length=200, pattern=r"^[^\x00]*$", examples=["IISC"])
    address: str = Field(max_length=4000, examples=["ntrips://caster.example/IISC00IND0"])
    state: SourceState
    detail: str | None = Field(None, max_length=4000, description="What it awaits, or its fault.")
    newest_data_at: Instant = None


class SourceReports(Body):
    sources: list[SourceReport] = Field(max_length=5000)


class Source(BaseModel):
    name: str = example("IISC")
    address: str = example("ntrips://caster.example/IISC00IND0", "Without any login.")
    state: SourceState
    detail: str
    newest_data_at: Time | None
    reported_at: Time


class Sources(Answer):
    sources: list[Source]


class Fit(Product):
    revision: int = example(1)
    window_start: Time = example("2024-03-21T05:00:00Z")
    published_at: Time
    biases_issued_at: Time | None
    duration_s: float = example(0.4)
    withdrawn_at: Time | None = example(None, "Null unless the operator has withdrawn the fit.")
    withdrawal_reason: str | None = example(None)
    stations: list[str] = example(["BANG", "TRIV"])
    settings: dict[str, Any]
    residuals: Residuals


class Fits(Page):
    fits: list[Fit]


class Alert(BaseModel):
    """Each kind fills in the fields that apply to it."""

    model_config = ConfigDict(extra="allow")

    kind: AlertKind
    start: Time
    end: Time | None = example(None, "Null while the alert is active.")
    model: str = example(DEFAULT_MODEL)
    fit_id: int = example(42, "The last fit to carry the alert, whose figures these are.")
    message: str
    action: str = example("widened", "`widened`, `do_not_use`, `excluded` or `reported`.")
    station: str | None = example(None)
    latitude_deg: float | None = example(15.0)
    longitude_deg: float | None = example(75.0)
    misfit_tecu: float | None = example(6.2)
    roti_tecu_per_min: float | None = example(1.4)
    satellite: str | None = example(None, "With `station`, the ray of a depletion.")
    azimuth_deg: float | None = example(None)
    elevation_deg: float | None = example(None)
    depth_tecu: float | None = example(None, "A depletion's greatest slant depth so far.")
    depth_m: float | None = example(None, "The same, as a delay at L5.")
    depth_l1_m: float | None = example(None, "The same, as a delay at L1.")


class Alerts(Page):
    alerts: list[Alert]
