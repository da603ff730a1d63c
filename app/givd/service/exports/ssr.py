"""The `ssr` model's layers as IGS 4076.201 and RTCM 1264 frames."""

import logging
from functools import partial

from givd.errors import FitError
from givd.formats.bits import Bits
from givd.formats.ssr import (
    MAX_QUALITY_TECU,
    MessageName,
    VtecLayer,
    VtecMessage,
    coefficient_counts,
    encode_vtec,
)
from givd.gnss.timescales import format_time, gps_week_and_second
from givd.models.fit import Fit
from givd.models.ssr.layers import SsrLayer
from givd.models.ssr.sending import model_to_send
from givd.service.exports.kinds import Broadcast, Frame
from givd.service.settings import Settings

log = logging.getLogger(__name__)

UPDATE_INTERVAL_S = 30  # between a stream's messages; a fit is repeated until the next
# Users pair this with the IOD of other SSR messages: it marks a configuration, not a fit.
IOD = 0
_MIN_QUALITY_TECU = 0.05  # zero would mean "unknown"


def _frames(
    name: MessageName, fit: Fit, at_s: float, settings: Settings, *, one_layer: bool = False
) -> list[Frame]:
    try:
        model = model_to_send(fit, one_layer=one_layer)
    except FitError as error:
        log.warning("the ssr fit of %s is not sent: %s", format_time(fit.issued_at_s), error)
        return []
    message = VtecMessage(
        name,
        int(gps_week_and_second(at_s)[1]),
        UPDATE_INTERVAL_S,
        IOD,
        settings.ssr_provider_id,
        settings.ssr_solution_id,
        min(max(model.quality_tecu, _MIN_QUALITY_TECU), MAX_QUALITY_TECU),
        tuple(map(_as_sent, model.layers)),
    )
    return [Frame(name, Bits.from_bytes(encode_vtec(message)), fit.name)]


def _as_sent(layer: SsrLayer) -> VtecLayer:
    cosines, _ = coefficient_counts(layer.degree, layer.order)
    values = tuple(layer.coefficients_tecu.tolist())
    return VtecLayer(layer.height_km, layer.degree, layer.order, values[:cosines], values[cosines:])


IGS_SSR = Broadcast("ssr", partial(_frames, "4076.201"))
RTCM_1264 = Broadcast("ssr", partial(_frames, "1264"))
IGS_SSR_ONE_LAYER = Broadcast("ssr", partial(_frames, "4076.201", one_layer=True))
RTCM_1264_ONE_LAYER = Broadcast("ssr", partial(_frames, "1264", one_layer=True))
