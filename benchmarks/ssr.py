"""What each SSR client gets on the simulated quiet day: `python -m benchmarks.ssr`.

At each hour, a nowcast starts afresh from debiased rows. Its frames are decoded, and scored at the
six user sites until the next fit. The last two rows model clients that depart from the standard.
"""

import argparse
from collections import defaultdict
from dataclasses import replace

import numpy as np

from givd.client import from_frames
from givd.convert.inputs import read_sites
from givd.formats.files import read_bytes
from givd.formats.tables.observations import parse_table
from givd.gnss.geometry import Rays
from givd.gnss.timescales import DAY_S, HOUR_S, gps_to_utc_s
from givd.models.catalogue import MODELS
from givd.models.fit import Fit, FitInputs
from givd.models.prediction import Prediction
from givd.models.settings import ModelSettings
from givd.models.ssr.layers import PEAK_LOCAL_TIME_S, SphericalRays
from givd.models.ssr.sending import model_to_send
from givd.service.exports.ssr import RTCM_1264, RTCM_1264_ONE_LAYER
from givd.service.settings import Settings
from givd.study.evaluation.ray_tables import parse_truth
from tests.support.datasets import QUIET

HOURS = (1, 4, 7, 10, 13, 16, 19, 22)  # the layers' heights were chosen on the hours after these


def answers(fit: Fit, rays: Rays) -> dict[str, Prediction]:
    two, one = (model_to_send(fit, one_layer=single) for single in (False, True))
    found = {}
    for name, model, broadcast in (
        ("two layers", two, RTCM_1264),
        ("one layer", one, RTCM_1264_ONE_LAYER),
    ):
        (frame,) = broadcast.frames(fit, fit.issued_at_s, Settings())
        received = from_frames("ssr", frame.bits.to_bytes(), fit.issued_at_s).predict(rays)
        found[name] = replace(model.predict(rays), stec_tecu=received.stec_tecu)
    last_tecu = two.layers[-1].stec_tecu(SphericalRays.of(rays))
    found["two layers, the last kept"] = replace(found["two layers"], stec_tecu=last_tecu)
    # The Sun-fixed shift is zero at this time.
    unshifted = replace(rays, time_s=gps_to_utc_s(rays.time_s // DAY_S * DAY_S + PEAK_LOCAL_TIME_S))
    return found | {"one layer, no Sun-fixed shift": one.predict(unshifted)}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--hours", type=float, nargs="+", default=HOURS)
    hours, settings = parser.parse_args().hours, ModelSettings()
    rows = parse_table(read_bytes(QUIET / "observations.csv.gz"), "observations").observations
    truth = parse_truth(read_bytes(QUIET / "truth-users.csv.gz"), "truth")
    sites, times_s = read_sites(QUIET / "stations.csv"), truth.rays.time_s
    scores = defaultdict(list)
    for hour in hours:
        at_s = float(np.median(times_s)) // DAY_S * DAY_S + hour * HOUR_S
        nowcast = MODELS["nowcast"].fit(FitInputs(at_s, rows, sites, settings))
        fit = MODELS["ssr"].fit(FitInputs(at_s, rows, sites, settings, {"nowcast": nowcast}))
        served = (at_s <= times_s) & (times_s < at_s + settings.ssr.interval_s)
        for name, own in answers(fit, truth.rays[served]).items():
            scores[name].append(
                np.array([own.stec_tecu - truth.stec_tecu[served], own.bound_tecu])[:, own.ok]
            )
    for name, parts in scores.items():
        error_tecu, bound_tecu = np.hstack(parts)
        rms_tecu = np.sqrt(np.mean(error_tecu**2))
        print(
            f"{name}: {len(error_tecu)} rays, slant RMS {rms_tecu:.2f} TECU, "
            f"{np.mean(abs(error_tecu) <= bound_tecu):.2%} within the bound, "
            f"whose median is {np.median(bound_tecu):.1f} TECU"
        )


if __name__ == "__main__":
    main()
