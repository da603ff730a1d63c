"""Every broadcast and every file product, by the name that routes and `givd export` give it."""

from typing import NamedTuple

from givd.service.exports import sbas
from givd.service.exports.kinds import Broadcast, FileProduct


class Part(NamedTuple):
    """The messages of a broadcast that come from one fit."""

    source: Broadcast
    messages: tuple[str, ...]
    by_default: bool = True  # or else only when asked for by message


BROADCASTS: dict[str, tuple[Part, ...]] = {
    "sbas": (Part(sbas.SBAS, ("18", "26")),),
}
FILES: dict[str, FileProduct] = {
    "sbas-ems": sbas.SBAS_EMS,
    "sbas-sbs": sbas.SBAS_SBS,
}
