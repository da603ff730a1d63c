"""What the caster offers: a mount point for each SSR message, in two layers and in one."""

import logging
from typing import NamedTuple

from givd.formats.ssr import MAX_PAYLOAD_BYTES
from givd.service.app import Service
from givd.service.errors import DatabaseUnavailable
from givd.service.exports import ssr
from givd.service.exports.kinds import Broadcast
from givd.service.exports.ssr import UPDATE_INTERVAL_S
from givd.service.settings import Settings

log = logging.getLogger(__name__)


class Mount(NamedTuple):
    message: str
    broadcast: Broadcast
    remark: str = "regional"


MOUNTS = {
    "VTEC_IGS": Mount("4076_201", ssr.IGS_SSR, "regional, two layers"),
    "VTEC_RTCM": Mount("1264", ssr.RTCM_1264, "regional, two layers"),
    "VTEC_IGS_1LAYER": Mount("4076_201", ssr.IGS_SSR_ONE_LAYER, "regional, one layer"),
    "VTEC_RTCM_1LAYER": Mount("1264", ssr.RTCM_1264_ONE_LAYER, "regional, one layer"),
}


def source_record(name: str, settings: Settings) -> str:
    latitude_deg, longitude_deg = settings.region.centre_deg
    fields = {
        "type": "STR",
        "mount": name,
        "identifier": "Simulated SSR VTEC" if settings.simulated else "SSR VTEC",
        "format": "RTCM 3.3",
        "details": f"{MOUNTS[name].message}({UPDATE_INTERVAL_S})",
        "carrier": "0",
        "systems": "GNSS",
        "network": "givd",
        "country": "",
        "latitude": f"{latitude_deg:.2f}",
        "longitude": f"{longitude_deg:.2f}",
        "needs NMEA": "0",
        "network solution": "1",
        "generator": "givd",
        "compression": "none",
        "authentication": "B" if settings.caster_password else "N",
        "fee": "N",
        "bits per second": str(8 * MAX_PAYLOAD_BYTES // UPDATE_INTERVAL_S),
        "remark": MOUNTS[name].remark,
    }
    return ";".join(fields.values())


def current_frames(service: Service, name: str) -> bytes:
    """Empty while no fit is known to be valid."""
    broadcast, now_s = MOUNTS[name].broadcast, service.clock()
    try:
        service.follow_region()
        stored = service.fits.in_force(broadcast.model, now_s)
    except DatabaseUnavailable as error:
        log.warning("%s has no frames: %s", name, error)
        return b""
    frames = broadcast.frames(stored.fit, now_s, service.settings) if stored else []
    return b"".join(frame.bits.to_bytes() for frame in frames)
