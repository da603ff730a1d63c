"""Request bodies and answers of the routes by which the operator controls fits."""

from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field

from givd.api.schemas.common import Answer, Body, Page, Time, example
from givd.api.schemas.parameters import Instant, ModelName, Moment
from givd.models.catalogue import DEFAULT_MODEL, MODELS
from givd.service.admin.audit import Action
from givd.service.admin.control import MAX_REASON


def _examples(**body: Any) -> ConfigDict:
    return ConfigDict(json_schema_extra={"examples": [body]})


class Withdrawal(Body):
    model_config = _examples(reason="BANG's antenna was being replaced.")

    reason: str = Field(min_length=1, max_length=MAX_REASON, description="Shown in `/v1/fits`.")


class ExclusionOrder(Body):
    model_config = _examples(satellite="I03", start="2024-03-21T06:00:00Z", reason="Clock fault.")

    station: str | None = Field(None, max_length=16, description="Every station, if left out.")
    satellite: str | None = Field(None, max_length=3, description="Every one, if left out.")
    start: Instant = Field(None, description="The first instant; all earlier rows, if left out.")
    end: Instant = Field(None, description="Rows count again from here; never, if left out.")
    reason: str = Field(min_length=1, max_length=MAX_REASON)


class Exclusion(Answer):
    id: int
    station: str | None
    satellite: str | None
    start: Time | None
    end: Time | None
    reason: str


class Exclusions(Page):
    exclusions: list[Exclusion]


class SpanOrder(Body):
    model_config = _examples(start="2024-03-21T00:00:00Z", end="2024-03-21T06:00:00Z")

    start: Instant
    end: Instant = Field(None, description="Now, if left out.")
    models: list[ModelName] | None = Field(
        None, min_length=1, max_length=len(MODELS), description="The scheduled ones, if left out."
    )


class RefitSpan(Answer):
    id: int
    models: list[str]
    start: Time
    end: Time
    state: Literal["running", "finished", "cancelled"]
    fits: int = Field(description="How many were asked for.")
    pending: int
    succeeded: int
    failed: int
    cancelled: int


class RefitSpans(Page):
    spans: list[RefitSpan]


class Deleted(Answer):
    station: str = example("BANG")
    rows: int = example(2880, "How many observations were deleted.")


class BiasFile(Answer):
    id: int
    label: str
    biases: int = Field(description="How many values it holds.")
    loaded_at: Time
    start: Time | None = Field(description="Of its values' validity; null if it sets none.")
    end: Time | None


class BiasFiles(Page):
    files: list[BiasFile]


class AuditEntry(BaseModel):
    id: int
    time: Time
    client: str = Field(description="The caller's address, or `local` for a command.")
    action: Action
    subject: str = Field(description="The station's name, or the id of the fit, refit and so on.")
    detail: dict[str, Any]


class AuditLog(Page):
    entries: list[AuditEntry]


class RefitOrder(Body):
    model_config = _examples(model=DEFAULT_MODEL)

    model: ModelName
    at: Moment = Field(None, description="The end of the fit's window; now, if left out.")


class Refit(Answer):
    id: int = example(7)
    model: str = example(DEFAULT_MODEL)
    at: Time
    state: Literal["queued", "running", "succeeded", "failed"]
    fit_id: int | None = example(None)
    error: str | None = example(None)
