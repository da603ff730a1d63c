"""What requests and answers on every subject share."""

from typing import Annotated, Any

from pydantic import BaseModel, ConfigDict, Field, model_validator

from givd.models.catalogue import DEFAULT_MODEL

CACHE_BUSTERS = frozenset({"_", "_t", "_ts", "cb", "cachebust", "cachebuster", "nocache", "rand"})

Time = Annotated[
    str, Field(examples=["2024-03-21T06:00:00Z"], json_schema_extra={"format": "date-time"})
]


def example(value: Any, description: str | None = None) -> Any:
    return Field(examples=[value], description=description)


MAX_NAMES = 64


class Body(BaseModel):
    """Unknown names are refused: a misspelt `frequency` must not silently mean L5."""

    model_config = ConfigDict(extra="forbid", allow_inf_nan=False)

    @model_validator(mode="before")
    @classmethod
    def _has_few_names(cls, members: Any) -> Any:
        """Each unknown name would otherwise be made into an error of its own."""
        if isinstance(members, dict) and len(members) > MAX_NAMES:
            raise ValueError(f"it has {len(members):,} names, most of them unknown.")
        return members


class StrictQuery(Body):
    """A query that refuses every unknown name but those that only defeat a cache."""

    @model_validator(mode="before")
    @classmethod
    def _drop_cache_busters(cls, query: Any) -> Any:
        if not isinstance(query, dict) or CACHE_BUSTERS.isdisjoint(query):
            return query
        return {name: value for name, value in query.items() if name not in CACHE_BUSTERS}


class Answer(BaseModel):
    simulated: bool = Field(False, description="True if the server holds simulated data.")


class Provenance(BaseModel):
    model: str = example(DEFAULT_MODEL)
    fit_id: int = example(42)
    issued_at: Time
    valid_until: Time = example("2024-03-21T08:30:00Z")
    newest_data_at: Time | None = Field(
        None, description="When the fit's newest row was observed; null if it does not say."
    )


class Product(Provenance, Answer):
    """An answer from one fit."""


class Page(Answer):
    next_offset: int | None = example(None, "Null on the last page.")


class Problem(BaseModel):
    """RFC 9457."""

    type: str = example("about:blank")
    title: str = example("Unprocessable Content")
    status: int = example(422)
    detail: str = example("elevation_deg: Input should be less than or equal to 90.")
