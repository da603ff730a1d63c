"""What an operator may choose about the models. Nested names read as `GIVD_ASHF__DEGREE`."""

from typing import Annotated, Any, Self

from pydantic import BaseModel, ConfigDict, Field, ValidationError, field_validator, model_validator
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict, SettingsError

from givd.errors import InputError
from givd.gnss.mapping import MappingName
from givd.gnss.region import Region
from givd.gnss.timescales import DAY_S, HOUR_S

_Height = Annotated[float, Field(ge=100, le=20_000)]
_Interval = Annotated[int, Field(description="Seconds between fits. It must divide a day.")]
_Window = Annotated[int, Field(description="Seconds of rows that a fit may use.")]
_Validity = Annotated[
    int, Field(description="Seconds for which a fit is served; at least the interval.")
]
_Mask = Annotated[float, Field(ge=0, le=60, description="Lowest elevation used.")]
_Mapping = Annotated[
    MappingName,
    Field(description="`thin` (350 km), `thick` (300 km, 250 km deep) or `mslm` (CODE's, 450 km)."),
]
_PierceHeight = Annotated[
    float | None,
    Field(ge=200, le=1000, description="Height of the pierce points; unset, the mapping's."),
]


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

    @model_validator(mode="after")
    def _outlasts_its_interval(self) -> Self:
        """Or there would be no fit for part of every interval. A default validity gives way."""
        if self.validity_s >= self.interval_s:
            return self
        if "validity_s" in self.model_fields_set:
            given = f"VALIDITY_S is {self.validity_s}"
            raise ValueError(f"{given}, but must be at least INTERVAL_S, {self.interval_s}")
        vars(self)["validity_s"] = 2 * self.interval_s  # the model is frozen
        return self


class ShfSettings(Cadence):
    interval_s: _Interval = 2 * HOUR_S
    window_s: _Window = DAY_S
    validity_s: _Validity = 5 * HOUR_S
    degree: int = Field(4, ge=1, le=8, description="Degree and order: (degree + 1)² coefficients.")
    mask_deg: _Mask = 17.0
    mapping: _Mapping = "mslm"
    height_km: _PierceHeight = None


class LayeredSettings(Cadence):
    interval_s: _Interval = 900
    window_s: _Window = DAY_S
    validity_s: _Validity = 5 * HOUR_S
    mask_deg: _Mask = 10.0
    batch_rows: int = Field(700, ge=100, le=4000, description="Rows drawn from each two hours.")


class AshfSettings(Cadence):
    interval_s: _Interval = HOUR_S
    window_s: _Window = HOUR_S
    validity_s: _Validity = 9000
    degree: int = Field(4, ge=2, le=5, description="Degree and order: (degree + 1)² coefficients.")
    mask_deg: _Mask = 15.0
    mapping: _Mapping = "thin"
    height_km: _PierceHeight = None
    stretch: float | None = Field(
        None,
        ge=1,
        le=20,
        description="Factor on the colatitude; unset, 90° over the cap's half-angle.",
    )


class KlobucharSettings(Cadence):
    interval_s: _Interval = HOUR_S
    window_s: _Window = DAY_S
    validity_s: _Validity = 9000
    mask_deg: _Mask = 15.0


class PlanarSettings(Cadence):
    interval_s: _Interval = 300
    window_s: _Window = 300
    validity_s: _Validity = 900
    mask_deg: _Mask = 15.0


class NowcastSettings(Cadence):
    interval_s: _Interval = 300
    window_s: _Window = 4 * HOUR_S
    validity_s: _Validity = 900
    mask_deg: _Mask = 10.0
    heights_km: tuple[_Height, _Height, _Height] = Field(
        (240.0, 400.0, 850.0),
        description="The three shells below the plasmasphere, as a JSON list.",
    )
    basis_rays: int = Field(
        500,
        ge=50,
        le=3000,
        description="More resolve finer structure; time and storage grow with the square.",
    )


class ForecastSettings(Cadence):
    interval_s: _Interval = 1800
    window_s: _Window = 1800
    validity_s: _Validity = DAY_S  # from the newest data


class SsrSettings(Cadence):
    interval_s: _Interval = 300
    window_s: _Window = 300
    validity_s: _Validity = 900


class ModelSettings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="GIVD_", env_nested_delimiter="__", env_ignore_empty=True, frozen=True
    )

    region: Annotated[Region, NoDecode] = Field(
        Region(), description="The service area, as `south,north,west,east` in degrees."
    )
    shf: ShfSettings = ShfSettings()
    ashf: AshfSettings = AshfSettings()
    klobuchar: KlobucharSettings = KlobucharSettings()
    nowcast: NowcastSettings = NowcastSettings()
    ssr: SsrSettings = SsrSettings()
    planar: PlanarSettings = PlanarSettings()
    layered: LayeredSettings = LayeredSettings()
    forecast: ForecastSettings = ForecastSettings()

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
        """The settings of the model of this name."""
        return getattr(self, model)
