"""What an operator may choose about the models. Nested names read as `GIVD_ASHF__DEGREE`."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict, SettingsError

from givd.errors import InputError
from givd.gnss.mapping import MappingName
from givd.gnss.region import Region
from givd.gnss.timescales import DAY_S, HOUR_S

_Height = Annotated[float, Field(ge=100, le=20_000)]


class Cadence(BaseModel):
    """A model is fitted at every multiple of `interval_s`, to the `window_s` before it."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    interval_s: int
    window_s: int
    validity_s: int

    @field_validator("interval_s", "window_s", "validity_s")
    @classmethod
    def _within_range(cls, seconds: int) -> int:
        if not 60 <= seconds <= 3 * DAY_S:
            raise ValueError(f"must be from 60 to {3 * DAY_S} seconds")
        return seconds

    @field_validator("interval_s")
    @classmethod
    def _divides_a_day(cls, seconds: int) -> int:
        if DAY_S % seconds:
            raise ValueError("must divide 86400, so that slots fall on UTC boundaries")
        return seconds


class ShfSettings(Cadence):
    interval_s: int = 2 * HOUR_S
    window_s: int = DAY_S
    validity_s: int = 5 * HOUR_S
    degree: int = Field(4, ge=1, le=8)
    mask_deg: float = Field(17.0, ge=0, le=60)
    mapping: MappingName = "mslm"
    height_km: float | None = Field(None, ge=200, le=1000)


class LayeredSettings(Cadence):
    interval_s: int = 900
    window_s: int = DAY_S  # the most that one fit absorbs; earlier days carry over in its state
    validity_s: int = 5 * HOUR_S
    mask_deg: float = Field(10.0, ge=0, le=60)
    batch_rows: int = Field(700, ge=100, le=4000)


class AshfSettings(Cadence):
    interval_s: int = HOUR_S
    window_s: int = HOUR_S
    validity_s: int = 9000
    degree: int = Field(4, ge=2, le=5)
    mask_deg: float = Field(15.0, ge=0, le=60)
    mapping: MappingName = "thin"
    height_km: float | None = Field(None, ge=200, le=1000)
    stretch: float | None = Field(None, ge=1, le=20)


class KlobucharSettings(Cadence):
    interval_s: int = HOUR_S
    window_s: int = DAY_S
    validity_s: int = 9000
    mask_deg: float = Field(15.0, ge=0, le=60)


class PlanarSettings(Cadence):
    interval_s: int = 300
    window_s: int = 300
    validity_s: int = 900
    mask_deg: float = Field(15.0, ge=0, le=60)


class NowcastSettings(Cadence):
    interval_s: int = 300
    window_s: int = 4 * HOUR_S
    validity_s: int = 900
    mask_deg: float = Field(10.0, ge=0, le=60)
    heights_km: tuple[_Height, _Height, _Height] = (240.0, 400.0, 850.0)
    basis_rays: int = Field(500, ge=50, le=3000)


class SsrSettings(Cadence):
    interval_s: int = 300
    window_s: int = 300
    validity_s: int = 900


class ModelSettings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="GIVD_", env_nested_delimiter="__", env_ignore_empty=True, frozen=True
    )

    region: Annotated[Region, NoDecode] = Region()
    shf: ShfSettings = ShfSettings()
    ashf: AshfSettings = AshfSettings()
    klobuchar: KlobucharSettings = KlobucharSettings()
    nowcast: NowcastSettings = NowcastSettings()
    ssr: SsrSettings = SsrSettings()
    planar: PlanarSettings = PlanarSettings()
    layered: LayeredSettings = LayeredSettings()

    @field_validator("region", mode="before")
    @classmethod
    def _parse_region(cls, value: Any) -> Any:
        return Region.parse(value) if isinstance(value, str) else value

    @classmethod
    def load(cls, **overrides: Any) -> Self:
        """Read the environment, naming the variable at fault if one is."""
        try:
            return cls(**overrides)
        except SettingsError as error:
            raise InputError(str(error), "GIVD_* settings") from None
        except ValidationError as error:
            fault = error.errors()[0]
            variable = "GIVD_" + "__".join(str(part) for part in fault["loc"]).upper()
            raise InputError(fault["msg"].removeprefix("Value error, "), variable) from None

    def cadence(self, model: str) -> Cadence:
        return getattr(self, model)
