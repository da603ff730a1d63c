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
from givd.models.schedule import with_prerequisites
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
    return with_prerequisites(check_model(name.strip().lower()) for name in listed)


class Settings(ModelSettings):
    database_url: str | None = Field(
        None,
        repr=False,
        description="`postgresql://user:password@host/name`; may list several hosts. "
        "Unset, givd runs an embedded PostgreSQL.",
    )
    replica_url: str | None = Field(
        None, repr=False, description="A standby, for reads that may lag."
    )
    hung_after_s: int = Field(
        300,
        ge=1,
        le=DAY_S,
        description="A process silent for this long loses its locks and its job. "
        "Keep it above the slowest fit.",
    )
    data_dir: Path = Field(
        default_factory=lambda: user_data_path("givd"),
        description="Holds the embedded database, the admin token and spools. "
        "Unset, the user's data folder: `~/.local/share/givd` on Linux.",
    )
    admin_token: str | None = Field(
        None,
        repr=False,
        description="Unset, it is made once, kept in `admin-token` in the data folder (mode 600) "
        "and shown at first start on a terminal.",
    )
    rate_limit: float = Field(
        50.0, ge=0, allow_inf_nan=False, description="Requests a second per client; 0 is off."
    )
    max_connections: int = Field(4096, ge=8, description="Open connections per API process.")
    trusted_proxies: str = Field(
        "127.0.0.1,::1",
        description="Addresses and networks whose `X-Forwarded-For` names the client.",
    )
    log_format: Literal["auto", "text", "json"] = Field(
        "auto", description="`auto` is `text` on a terminal and `json` elsewhere."
    )
    log_file: Path | None = Field(
        None, description="A file to add the log to. Standard error then gets errors only."
    )
    retention_days: int | None = Field(
        None, ge=2, description="Days for which observations are kept. Unset, for ever."
    )
    fit_retention_days: int | None = Field(
        None, ge=1, description="Days for which expired fits are kept. Unset, for ever."
    )
    grace_s: int = Field(
        20, ge=0, le=HOUR_S, description="Wait after a slot for its last rows to arrive."
    )
    catch_up_s: int = Field(
        DAY_S,
        ge=0,
        le=31 * DAY_S,
        description="How far back missed slots are fitted. The latest slot always is.",
    )
    simulated: bool = Field(False, description="Marks every answer and export as simulated.")
    models: Annotated[tuple[str, ...], NoDecode] = Field(
        tuple(MODELS), description="The models to schedule. Each brings those it needs."
    )
    navic_prn: int = Field(2, ge=1, le=63, description="The transmitter that NavIC frames name.")
    sbas_prn: int = Field(127, ge=120, le=158, description="The satellite that SBAS logs name.")
    ssr_provider_id: int = Field(0, ge=0, le=65535, description="Provider ID in SSR messages.")
    ssr_solution_id: int = Field(0, ge=0, le=15, description="Solution ID in SSR messages.")
    caster_port: int | None = Field(
        None, ge=0, le=65535, description="The NTRIP caster's port, usually 2101. Unset, no caster."
    )
    caster_host: str = Field(
        "127.0.0.1", description="The caster's address; `0.0.0.0` serves other machines."
    )
    caster_user: str | None = Field(
        None, description="The caster's login. Unset, the streams are open."
    )
    caster_password: str | None = Field(
        None, repr=False, description="Set it together with the user."
    )

    @field_validator("models", mode="before")
    @classmethod
    def _parse_models(cls, value: Any) -> tuple[str, ...]:
        return parse_models(value)

    @field_validator("log_format", mode="before")
    @classmethod
    def _any_case(cls, value: Any) -> Any:
        return value.strip().lower() if isinstance(value, str) else value

    @field_validator("data_dir")
    @classmethod
    def _absolute(cls, folder: Path) -> Path:
        return folder.expanduser().absolute()
