"""The nowcast in the client, against the server's own code."""

import gzip
import json
import time
from collections.abc import Callable, Iterator

import numpy as np
from threadpoolctl import threadpool_limits

from benchmarks.ratios import Ratio
from givd.client import from_json
from givd.models.codec import decode_fit, encode_fit
from givd.models.prediction import Prediction
from givd.service.exports.documents import coefficients, to_json
from tests.support.fits import MORNING_S, debiased_rows, fit, user_rays


def timed(answer: Callable[[], Prediction]) -> tuple[Prediction, float]:
    started_s = time.process_time()
    return answer(), time.process_time() - started_s


def measure() -> Iterator[Ratio]:
    made, rays = fit("nowcast", debiased_rows(4)), user_rays(MORNING_S + 240, 100_000)
    stored, sent = encode_fit(made), to_json(coefficients(1, made) | {"simulated": True})
    with threadpool_limits(1):
        online, online_s = timed(lambda: decode_fit(stored).predict(rays))
        offline, offline_s = timed(lambda: from_json(json.loads(sent)).predict(rays))
    work, server = "Offline nowcast, 100,000 rays", "The server's code"
    detail = f"{offline_s:.1f} s, against {online_s:.1f} s"
    yield Ratio(f"{work}: speed", server, online_s / offline_s, at_least=0.5, detail=detail)
    ratio = offline.bound_tecu / online.bound_tecu
    gap_tecu = np.nanmax(np.abs(offline.stec_tecu - online.stec_tecu))
    detail = (
        f"least {np.nanmin(ratio):.3f}; delays within {gap_tecu:.1g} TECU; "
        f"{len(gzip.compress(sent, 6)):,} bytes packed"
    )
    yield Ratio(f"{work}: median bound", server, np.nanmedian(ratio), at_most=1.3, detail=detail)
