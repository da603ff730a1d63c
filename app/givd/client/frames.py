"""Corrections from NavIC, SBAS, SSR and ASHF frames, as a receiver hands them over."""

from collections import Counter
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple, TypeVar

import numpy as np

from givd.client.arguments import Instant, instant_s
from givd.client.correction import Correction
from givd.errors import InputError
from givd.formats import ashf_frame, navic, sbas, ssr
from givd.formats.ashf_frame import AshfFrame, place_in_cap
from givd.formats.bits import Bits
from givd.formats.grid_point import NOT_MONITORED
from givd.formats.navic import GRID_POINTS_DEG, CoefficientMessage, GridMessage
from givd.formats.rtcm.frames import Framer
from givd.gnss.arrays import Floats
from givd.gnss.geometry import Rays
from givd.gnss.mapping import make_shell
from givd.gnss.signals import L1_HZ, L5_HZ
from givd.gnss.timescales import WEEK_S, gps_week_and_second
from givd.models.coverage import CELLS, Coverage, cell_centres_deg
from givd.models.grid.points import Point, grid_of
from givd.models.harmonic.frames import CapFrame
from givd.models.harmonic.model import HarmonicModel, Misfit
from givd.models.klobuchar.broadcast import klobuchar_stec_tecu
from givd.models.prediction import Model, Prediction, Status
from givd.models.ssr.layers import SphericalRays, SsrLayer, slant_tecu

# NavIC's ICD gives no time-outs: these are twice each message's longest repeat, as in SBAS.
GRID_TIME_OUT_S, KLOBUCHAR_TIME_OUT_S = 600, 1200
SSR_TIME_OUT_S = 600
# A fetched cycle is stamped with the times at which it would be sent, and clocks differ.
_MAX_AHEAD_S = 300

Message = TypeVar("Message", GridMessage, CoefficientMessage)


class Received(NamedTuple):
    valid_from_s: float
    valid_until_s: float
    model: Model


@dataclass(frozen=True)
class Unbounded:
    """A message that says nothing of its error, or of where it holds."""

    stec_tecu: Callable[[Rays], Floats]

    def predict(self, rays: Rays) -> Prediction:
        count = len(rays)
        return Prediction(self.stec_tecu(rays), np.full(count, np.nan), np.full(count, Status.OK))


def from_frames(
    kind: str, frames: bytes | Iterable[bytes], received_at: Instant | None = None
) -> Correction:
    """Frames, oldest first, each filled to a whole byte. `received_at` is now if None."""
    data = frames if isinstance(frames, bytes | bytearray | memoryview) else b"".join(frames)
    return Correction(kind, *frame_kind(kind).read(bytes(data), instant_s(received_at)))


def model_of(frame: AshfFrame) -> HarmonicModel:
    """The map in an ASHF frame, valid from `frame.epoch_s` for `frame.validity_s`."""
    centre_deg = frame.centre_latitude_deg, frame.centre_longitude_deg
    sector, steps = place_in_cap(
        cell_centres_deg(np.arange(CELLS)), centre_deg, frame.half_angle_deg
    )
    return HarmonicModel(
        make_shell(frame.mapping, frame.height_km),
        CapFrame.stretched(frame.epoch_s, *centre_deg, frame.half_angle_deg, frame.stretch),
        frame.step_tecu * np.array(frame.counts, dtype=float),
        np.zeros((len(frame.counts),) * 2),
        Misfit(frame.epoch_s, frame.sigma_tecu, frame.growth_tecu_per_hour),
        Coverage(np.flatnonzero(steps < np.array(frame.reach)[sector])),
        frame.rim_sigma_tecu,
    )


def _split(data: bytes, bits: int, what: str) -> list[bytes]:
    size = -(-bits // 8)
    if not data or len(data) % size:
        raise InputError(f"{what} frames have {size} bytes each; these are {len(data)} in all.")
    return [data[start : start + size] for start in range(0, len(data), size)]


def _transmission_time_s(second_of_week: float, received_s: float) -> float:
    """When a stamped frame was sent, so that handing it over late does not renew it."""
    age_s = (
        gps_week_and_second(received_s)[1] - second_of_week + _MAX_AHEAD_S
    ) % WEEK_S - _MAX_AHEAD_S
    return received_s - max(age_s, 0)


def _navic(data: bytes, received_s: float, kind: type[Message]) -> list[tuple[float, Message]]:
    subframes = map(navic.decode_subframe, _split(data, navic.SUBFRAME_BITS, "NavIC"))
    found = [
        (_transmission_time_s((each.towc - 1) * navic.SUBFRAME_S, received_s), each.message)
        for each in subframes
        if isinstance(each.message, kind) and not each.alert
    ]
    if not found:
        raise InputError(f"no NavIC subframe holds message {kind.type} without the alert flag.")
    return sorted(found, key=lambda each: each[0])


def _navic_grid(data: bytes, received_s: float) -> Received:
    """The newest of each region. The grid expires with the oldest that is in use."""
    found = _navic(data, received_s, GridMessage)
    newest_s, newest = found[-1]
    regions = {
        message.region: (sent_s, message)
        for sent_s, message in found
        if message.iodi == newest.iodi and sent_s > newest_s - GRID_TIME_OUT_S
    }
    sent = dict.fromkeys(GRID_POINTS_DEG, NOT_MONITORED)
    for _, message in regions.values():
        sent.update(zip(message.points_deg, message.points))
    oldest_s = min(sent_s for sent_s, _ in regions.values())
    points = {place: Point.broadcast(point) for place, point in sent.items()}
    return Received(oldest_s, oldest_s + GRID_TIME_OUT_S, grid_of(points, L5_HZ, oldest_s))


def _navic_klobuchar(data: bytes, received_s: float) -> Received:
    sent_s, message = _navic(data, received_s, CoefficientMessage)[-1]
    model = Unbounded(partial(klobuchar_stec_tecu, "I", message.alpha, message.beta))
    return Received(sent_s, sent_s + KLOBUCHAR_TIME_OUT_S, model)


def _ashf(data: bytes, received_s: float) -> Received:
    frame = ashf_frame.decode_ashf(_split(data, ashf_frame.FRAME_BITS, "ASHF")[-1])
    return Received(frame.epoch_s, frame.epoch_s + frame.validity_s, model_of(frame))


def _sbas(data: bytes, received_s: float) -> Received:
    frames = (Bits.from_bytes(f, sbas.FRAME_BITS) for f in _split(data, sbas.FRAME_BITS, "SBAS"))
    if not (sent := sbas.grid_points(map(sbas.decode, frames))):
        raise InputError("the SBAS frames hold no mask of grid points, message 18.")
    points = {place: Point.broadcast(point) for place, point in sent.items()}
    return Received(received_s, received_s + GRID_TIME_OUT_S, grid_of(points, L1_HZ, received_s))


def _ssr(data: bytes, received_s: float) -> Received:
    message = None
    for payload in Framer(Counter()).payloads(data, is_last=True):
        with suppress(InputError):  # a stream also carries orbits, clocks and biases
            message = ssr.decode_vtec_payload(payload)
    if message is None:
        raise InputError("the bytes hold no sound SSR VTEC frame, 4076.201 or 1264.")
    sent_s = _transmission_time_s(message.gps_second_of_week, received_s)
    model = Unbounded(partial(_ssr_stec_tecu, tuple(map(_ssr_layer, message.layers))))
    return Received(sent_s, sent_s + SSR_TIME_OUT_S, model)


def _ssr_layer(layer: ssr.VtecLayer) -> SsrLayer:
    coefficients_tecu = layer.cosines_tecu + layer.sines_tecu
    if None in coefficients_tecu:
        raise InputError("the SSR message marks a coefficient as unavailable.")
    return SsrLayer(layer.height_km, layer.degree, layer.order, np.array(coefficients_tecu))


def _ssr_stec_tecu(layers: tuple[SsrLayer, ...], rays: Rays) -> Floats:
    return slant_tecu(layers, SphericalRays.of(rays))


class FrameKind(NamedTuple):
    read: Callable[[bytes, float], Received]
    broadcast: str  # the server's name for it
    message: str | None = None


FRAME_KINDS = {
    "navic-5": FrameKind(_navic_grid, "navic", "5"),
    "navic-11": FrameKind(_navic_klobuchar, "navic", "11"),
    "ashf": FrameKind(_ashf, "ashf"),
    "sbas": FrameKind(_sbas, "sbas"),
    "ssr": FrameKind(_ssr, "ssr"),
}


def frame_kind(name: str) -> FrameKind:
    name = name.strip().lower()
    name = "navic-5" if name == "navic" else name
    if name not in FRAME_KINDS:
        raise InputError(f"there are no {name[:40]!r} frames; choose {', '.join(FRAME_KINDS)}.")
    return FRAME_KINDS[name]
