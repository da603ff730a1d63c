"""The queries and answers of the routes for frames and files."""

from typing import TYPE_CHECKING, Annotated, Literal

from pydantic import Field

from givd.api.schemas.common import Answer, Provenance, StrictQuery, Time
from givd.api.schemas.parameters import ANY_CASE, AT_HELP, FileModelName, Instant, Moment, Word
from givd.service.exports.catalogue import BROADCASTS, FILES
from givd.service.exports.kinds import MAX_SERVED_DAYS

if TYPE_CHECKING:
    BroadcastName = str
    FileName = str
else:
    BroadcastName = Word("BroadcastName", list(BROADCASTS))
    FileName = Word("FileName", list(FILES))


class BroadcastQuery(StrictQuery):
    at: Moment = Field(None, description=AT_HELP)
    message: str | None = Field(None, description="Only this type, such as `26` or `1264`.")
    format: Annotated[Literal["json", "bytes"] | None, ANY_CASE] = None
    layers: int | None = Field(None, description="Of `ssr`: 2, the default, or 1.")


class FileQuery(StrictQuery):
    start: Instant = Field(None, description="The start of `end`'s UTC day, if left out.")
    end: Instant = Field(
        None,
        description=f"At most {MAX_SERVED_DAYS} days after `start`. If left out, the end of "
        "`start`'s UTC day, or now if that is sooner.",
    )
    at: Instant = Field(None, description="One instant, in place of `start` and `end`.")
    model: FileModelName | None = Field(None, description="Each format has its own default.")
    interval_s: int | None = Field(None, description="Between maps, or cycles of messages.")
    resolution_deg: float | None = Field(None, description="Of an IONEX or NetCDF map.")
    version: int | None = Field(None, description="Of RINEX: 3 or 4.")


class Frame(Provenance):
    message: str = Field(examples=["26"])
    bits: int = Field(examples=[250])
    hex: str = Field(
        examples=["C669802121490C487244122491448B246121290B486A43D2229134A0025E8140"],
        description="Most significant bit first, filled with zeros to a whole byte.",
    )


class Transmission(Answer):
    broadcast: str = Field(examples=["sbas"])
    time: Time = Field(description="When the first frame would be sent.")
    frames: list[Frame]
