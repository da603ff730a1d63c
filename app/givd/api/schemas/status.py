"""The answer of the status route."""

from pydantic import BaseModel, Field

from givd.api.schemas.common import Answer, Time, example
from givd.service.admin.sources import SourceState
from givd.service.status import Cause


class ModelStatus(BaseModel):
    in_force: bool
    fit_id: int | None = example(42, "The newest fit, in force or expired.")
    issued_at: Time | None
    valid_until: Time | None
    newest_data_at: Time | None
    cause: Cause | None = Field(description="Why no fit is in force; null if one is.")
    reason: str | None = example(None, "The cause, in words.")
    next_try_at: Time | None = Field(description="Null if none comes until the operator acts.")


class SourceStatus(BaseModel):
    name: str = example("IISC")
    state: SourceState
    newest_data_at: Time | None
    reported_at: Time


class ServerStatus(Answer):
    time: Time
    workers: int = example(1, "How many are running.")
    models: dict[str, ModelStatus]
    unfitted_days: list[str] = example([], "UTC dates with rows that the schedule will not fit.")
    warnings: list[str]
    sources: list[SourceStatus] = Field(description="`/v1/admin/sources` adds their faults.")
