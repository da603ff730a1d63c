"""Asks a server for delays, or for a correction to compute them from."""

from functools import partial
from typing import Any, Self
from urllib.parse import quote

import httpx
import numpy as np

from givd.client.answers import Delay, Delays, State
from givd.client.arguments import Frequency, Instant, check_rays, frequency_hz, instant_s
from givd.client.correction import Correction
from givd.client.documents import Document, from_json
from givd.client.frames import frame_kind
from givd.client.transport import Transport
from givd.gnss.biases import Biases, Datum, Jump, ReceiverBias, SatelliteBias
from givd.gnss.geometry import Rays
from givd.gnss.signals import metres_per_tecu
from givd.gnss.timescales import format_time, means_now, parse_time_s

BATCH_RAYS = 5000
BATCH_PERIODS = 289  # of five minutes, a day's worth: the server loads a fit for each
_PERIOD_S = 300
_ANGLES = "latitude_deg", "longitude_deg", "azimuth_deg", "elevation_deg"


class Client:
    """Where they are None, `model` is the server's default and `at` is now by the server's clock.

    `model="best"` is the nowcast, else the forecast; each answer names which.
    `http` is a client of your own, for proxies or certificates. It is left open.
    """

    def __init__(
        self, url: str, *, timeout_s: float = 30.0, http: httpx.Client | None = None
    ) -> None:
        self._transport = Transport(url, timeout_s, http)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def close(self) -> None:
        self._transport.close()

    def delay(
        self,
        latitude_deg: float,
        longitude_deg: float,
        azimuth_deg: float,
        elevation_deg: float,
        *,
        frequency: Frequency = "L5",
        at: Instant | None = None,
        model: str | None = None,
    ) -> Delay:
        """One ray. It is an error if no fit is valid at the time."""
        angles_deg = latitude_deg, longitude_deg, azimuth_deg, elevation_deg
        check_rays(Rays.of(0, *angles_deg))
        wanted_hz = frequency_hz(frequency)
        query = {**dict(zip(_ANGLES, map(float, angles_deg))), "model": model, "at": _time(at)}
        return self._transport.get("/v1/delay", query, partial(_delays, 1)).ray(0, wanted_hz)

    def delays(self, rays: Rays, model: str | None = None) -> Delays:
        """Any number of rays, each from the fit of its own time; not monitored if there is none."""
        check_rays(rays)
        parts = [self._batch(batch, model) for batch in _batches(rays)]
        return Delays(
            np.concatenate([part.stec_tecu for part in parts]),
            np.concatenate([part.bound_tecu for part in parts]),
            np.concatenate([part.status for part in parts]),
            parts[0].simulated,
            np.hstack([np.asarray(part.data_age_s) for part in parts]),
            np.hstack([np.asarray(part.model) for part in parts]),
            np.hstack([np.asarray(part.fit_id) for part in parts]),
        )

    def grid(self, model: str | None = None, *, at: Instant | None = None) -> Correction:
        return self._transport.get("/v1/grid", {"model": model, "at": _time(at)}, from_json)

    def coefficients(self, model: str = "ashf", *, at: Instant | None = None) -> Correction:
        """Of `nowcast`, `ashf`, `shf` or `klobuchar`."""
        path = f"/v1/coefficients/{quote(model, safe='')}"
        return self._transport.get(path, {"at": _time(at)}, from_json)

    def biases(self, model: str | None = None, *, at: Instant | None = None) -> Biases:
        """Of `shf`, the default, or `layered`, which the server's own fits remove."""
        return self._transport.get("/v1/biases", {"model": model, "at": _time(at)}, _biases)

    def broadcast(self, kind: str, *, at: Instant | None = None) -> Correction:
        """What a receiver makes of `navic` (its grid), `navic-11`, `ashf`, `sbas` or `ssr`."""
        _, name, message = frame_kind(kind)
        query = {"message": message, "at": _time(at)}
        return self._transport.get(f"/v1/broadcast/{name}", query, from_json)

    def status(self) -> Document:
        """For each model: in force until when, or why not and when the next try is."""
        return self._transport.get(
            "/v1/status", {}, lambda found: found | {"models": found["models"]}
        )

    def _batch(self, rays: Rays, model: str | None) -> Delays:
        columns = [getattr(rays, name).tolist() for name in _ANGLES]
        rows = zip(map(format_time, rays.time_s.tolist()), *columns)
        body: dict[str, Any] = {"rays": [dict(zip(("time", *_ANGLES), row)) for row in rows]}
        if model is not None:
            body["model"] = model
        return self._transport.post("/v1/delays", body, partial(_delays, len(rays)))


def _time(at: Instant | None) -> str | None:
    return None if at is None or means_now(at) else format_time(instant_s(at))


def _delays(count: int, document: Document) -> Delays:
    rays = document.get("rays", [document])
    if len(rays) != count:
        raise ValueError(f"it answered {len(rays)} of {count} rays.")
    bound_m = np.array([ray["bound_m"] for ray in rays], dtype=float)
    source = document.get("source_model")
    models = [ray.get("model") if source == "best" else source for ray in rays]
    return Delays(
        np.array([ray["stec_tecu"] for ray in rays], dtype=float),
        bound_m / metres_per_tecu(document["frequency_hz"]),
        np.array([State[ray["status"].upper()] for ray in rays], dtype=int),
        document["simulated"],
        np.array([ray.get("data_age_s") for ray in rays], dtype=float),
        np.array([m if ray.get("fit_id") else None for m, ray in zip(models, rays)], dtype=object),
        np.array([ray.get("fit_id") for ray in rays], dtype=object),
    )


def _biases(document: Document) -> Biases:
    jumps = [dict(jump) for jump in document.get("jumps", ())]
    for jump in jumps:
        jump.update(after_s=parse_time_s(jump.pop("after")), by_s=parse_time_s(jump.pop("by")))
    return Biases(
        tuple(SatelliteBias(**bias) for bias in document["satellites"]),
        tuple(ReceiverBias(**bias) for bias in document["receivers"]),
        tuple(Datum(**d | {"satellites": tuple(d["satellites"])}) for d in document["datum"]),
        jumps=tuple(Jump(**jump) for jump in jumps),
        common_sigma_tecu=document.get("common_sigma_tecu", Biases().common_sigma_tecu),
    )


def _batches(rays: Rays) -> list[Rays]:
    if len(rays) <= BATCH_RAYS and len(np.unique(rays.time_s // _PERIOD_S)) <= BATCH_PERIODS:
        return [rays]
    half = len(rays) // 2
    return _batches(rays[:half]) + _batches(rays[half:])
