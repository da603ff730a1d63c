"""How a source is doing."""

from dataclasses import dataclass
from typing import Literal

from givd.gnss.timescales import format_time
from givd.station.network.addresses import shown

State = Literal["ok", "waiting", "failing"]
_MAX_DETAIL_LENGTH = 1000


@dataclass(frozen=True)
class Health:
    state: State
    detail: str = ""
    newest_data_s: float | None = None

    def document(self, name: str, address: str) -> dict[str, str | None]:
        return {
            "name": name,
            "address": shown(address),
            "state": self.state,
            "detail": self.detail[:_MAX_DETAIL_LENGTH].encode(errors="replace").decode(),
            "newest_data_at": format_time(self.newest_data_s) if self.newest_data_s else None,
        }
