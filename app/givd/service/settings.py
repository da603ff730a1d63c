"""The server's settings, read from `GIVD_*` variables."""

from collections.abc import Collection
from pathlib import Path
from typing import Annotated, Any, Literal

from platformdirs import user_data_path
from pydantic import Field, field_validator
from pydantic_settings import NoDecode

from givd.errors import InputError
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.models.catalogue import MODELS
from givd.models.settings import ModelSettings

GRID_MODELS = [name for name, kind in MODELS.items() if kind.has_grid]
COEFFICIENT_MODELS = [name for name, kind in MODELS.items() if kind.has_coefficients]


def check_model(name: str, known: Collection[str] = MODELS) -> str:
    if name not in known:
        raise InputError(f"no model is called {name[:40]!r}; choose from {', '.join(known)}.")
    return name


def parse_models(names: str | tuple[str, ...] | list[str]) -> tuple[str, ...]:
    """The named models and those they need, in the order of fitting."""
    listed = names.split(",") if isinstance(names, str) else names
    chosen = {check_model(name.strip().lower()) for name in listed}
    for name in reversed(MODELS):
        if name in chosen:
            chosen.update(MODELS[name].needs)
    return tuple(name for name in MODELS if name in chosen)


class Settings(ModelSettings):
    database_url: str | None = Field(None, repr=False)
    replica_url: str | None = Field(None, repr=False)  # for reads that may lag a little
    hung_after_s: int = Field(300, ge=1, le=DAY_S)  # a silent process then loses its locks
    data_dir: Path = Field(default_factory=lambda: user_data_path("givd"))
    admin_token: str | None = Field(None, repr=False)
    rate_limit: float = Field(50.0, ge=0, allow_inf_nan=False)  # per client per second; 0 is off
    max_connections: int = Field(4096, ge=8)  # per API process
    trusted_proxies: str = "127.0.0.1,::1"  # whose X-Forwarded-For names the client
    log_format: Literal["auto", "text", "json"] = "auto"  # auto: text on a terminal
    retention_days: int | None = Field(None, ge=2)  # of raw observations; None keeps them all
    fit_retention_days: int | None = Field(None, ge=1)
    grace_s: int = Field(20, ge=0, le=HOUR_S)  # after a slot, for its last rows to arrive
    catch_up_s: int = Field(DAY_S, ge=0, le=31 * DAY_S)  # how far back missed slots are fitted
    simulated: bool = False  # the API marks every answer
    models: Annotated[tuple[str, ...], NoDecode] = tuple(MODELS)
    navic_prn: int = Field(2, ge=1, le=63)  # the transmitter that frames name
    sbas_prn: int = Field(127, ge=120, le=158)
    ssr_provider_id: int = Field(0, ge=0, le=65535)
    ssr_solution_id: int = Field(0, ge=0, le=15)
    caster_port: int | None = Field(None, ge=0, le=65535)  # None: no NTRIP caster
    caster_host: str = "127.0.0.1"
    caster_user: str | None = None
    caster_password: str | None = Field(None, repr=False)  # None: open to anyone

    @field_validator("models", mode="before")
    @classmethod
    def _parse_models(cls, value: Any) -> tuple[str, ...]:
        return parse_models(value)

    @field_validator("data_dir")
    @classmethod
    def _absolute(cls, folder: Path) -> Path:
        return folder.expanduser().absolute()
