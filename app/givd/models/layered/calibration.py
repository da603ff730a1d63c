"""One station's receiver biases from the layered model, in the datum of given satellite biases."""

from dataclasses import replace

import numpy as np

from givd.gnss.biases import Biases, ReceiverBias
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.published_biases import PublishedBias
from givd.models.fit import FitInputs
from givd.models.layered.estimator import final_biases
from givd.models.settings import ModelSettings
from givd.tec.calibration import MAX_SIGMA_NS, CalibrationSamples


def calibrate_layered(rows: Observations, site: Site, known: Biases) -> Biases:
    """The final layered biases at the middle of the rows' span. `known` is also their prior.

    The ionosphere's prior variance follows the square of its TEC, so the night counts most.
    """
    (station,) = rows.station_names()
    priors = [
        PublishedBias("", b.satellite, b.signals[:3], b.signals[4:], b.dcb_ns, b.sigma_ns)
        for b in known.satellites
    ]
    rows = rows[np.isfinite(rows.raw_tecu)]
    CalibrationSamples.of(rows, site, known).require_span(station)
    rows = replace(rows, stec_tecu=rows.raw_tecu, is_raw=np.ones(len(rows), bool))
    sites = {station: site}
    inputs = FitInputs(float(rows.time_s.max()), rows, sites, ModelSettings(), {}, priors)
    solved = final_biases(inputs)
    _, ours = solved[len(solved) // 2]
    links = [link for link in rows.compact().links if known.of_satellite(link)]
    offsets_ns: dict[tuple[str, str | None, str], list[tuple[float, float]]] = {}
    for link in links:
        theirs, satellite = known.of_satellite(link), ours.of_satellite(link)
        if theirs and satellite and (receiver := ours.of_receiver(link)):
            owner = link.system, link.satellite if link.system == "R" else None, link.signals
            sum_ns = satellite.dcb_ns + receiver.dcb_ns
            offsets_ns.setdefault(owner, []).append((sum_ns - theirs.dcb_ns, receiver.sigma_ns))
    receivers = []
    for (system, only, signals), values in offsets_ns.items():
        dcb_ns, sigma_ns = np.array(values).T
        error_ns = np.hypot(np.median(sigma_ns), dcb_ns.std() / np.sqrt(len(dcb_ns)))
        bias = station, system, signals, float(dcb_ns.mean()), float(error_ns)
        if error_ns <= MAX_SIGMA_NS:
            receivers.append(ReceiverBias(*bias, satellite=only))
    return Biases(tuple(filter(None, map(known.of_satellite, links))), tuple(receivers))
