"""One day's rows, calibrated with that whole day's biases."""

from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import TypeVar

import numpy as np

from givd.errors import FitError
from givd.gnss.arcs import number_arcs, with_newest_levels
from givd.gnss.arrays import Floats
from givd.gnss.biases import Biases, Jump, ReceiverBias, SatelliteBias, remove_biases
from givd.gnss.geometry import Site
from givd.gnss.observations import Observations
from givd.gnss.published_biases import PublishedBias
from givd.gnss.timescales import DAY_S
from givd.models.fit import FitInputs
from givd.models.layered.estimator import final_biases
from givd.models.margins import MARGINS
from givd.models.nowcast.samples import LEVELLING_SIGMA_TECU
from givd.models.settings import ModelSettings
from givd.models.window import MAX_BIAS_SIGMA_TECU, Window
from givd.tec.levelling import ARC_NUMBERS

Batches = Sequence[tuple[float, Biases]]  # the end of each, and the biases within it
Bias = TypeVar("Bias", SatelliteBias, ReceiverBias)


@dataclass(frozen=True)
class DayBiases:
    start_s: float  # a UTC midnight
    batches: Batches  # empty if none could be estimated
    failure: str = ""  # why not

    @property
    def jumps(self) -> tuple[Jump, ...]:
        return tuple(jump for _, biases in self.batches for jump in biases.jumps)

    def spans(self) -> list[tuple[Biases, float, float]]:
        """With their start and end: the day's means, then each batch of receivers that jumped."""
        if not self.batches:
            return []
        jumped, end_s = {jump.receiver for jump in self.jumps}, self.start_s + DAY_S

        def receivers(biases: Biases, has_jumped: bool) -> tuple[ReceiverBias, ...]:
            own = biases.receivers
            return tuple(
                b for b in own if ((b.station, b.system, b.signals) in jumped) == has_jumped
            )

        solved = [biases for _, biases in self.batches]
        whole = Biases(
            _means([bias for biases in solved for bias in biases.satellites]),
            _means([bias for biases in solved for bias in receivers(biases, False)]),
            solved[-1].datum,
        )
        edges_s = [self.start_s, *(batch_end_s for batch_end_s, _ in self.batches[:-1]), end_s]
        pieces = [
            (Biases(receivers=receivers(biases, True)), *span_s)
            for biases, span_s in zip(solved, pairwise(edges_s))
        ]
        return [(whole, self.start_s, end_s), *(pieces if jumped else [])]


def _means(biases: Sequence[Bias]) -> tuple[Bias, ...]:
    """Smoothed batches share nearly all their error, so averaging does not shrink the sigma."""
    groups = defaultdict(list)
    for bias in biases:
        groups[replace(bias, dcb_ns=0.0, sigma_ns=0.0)].append((bias.dcb_ns, bias.sigma_ns))
    means = {key: np.mean(values, axis=0).tolist() for key, values in groups.items()}
    return tuple(replace(key, dcb_ns=ns, sigma_ns=sigma) for key, (ns, sigma) in means.items())


@dataclass(frozen=True)
class CalibratedDay:
    start_s: float
    rows: Observations  # by link and time; raw only where no bias was found
    common_sigma_tecu: float  # of the error that all the rows' biases share


def estimate_biases(
    start_s: float,
    rows: Observations,
    sites: Mapping[str, Site],
    settings: ModelSettings,
    published: Sequence[PublishedBias] = (),
) -> DayBiases:
    """From one UTC day's rows alone, so that no other day's files can change them."""
    end_s = float(rows.time_s.max(initial=start_s))
    known = [bias for bias in published if bias.start_s < start_s + DAY_S]
    try:
        batches = final_biases(FitInputs(end_s, rows, sites, settings, {}, known))
    except FitError as error:
        return DayBiases(start_s, (), str(error))
    return DayBiases(start_s, batches)


def calibrate(rows: Observations, sites: Mapping[str, Site], biases: DayBiases) -> CalibratedDay:
    """The day's rows less their biases, each arc's sigma including its satellite's bias's."""
    rows = with_newest_levels(rows.sorted())
    rows = Window(rows, rows.rays(sites)).cut_at(biases.jumps).rows
    # Numbered by the second at which each began, as a conversion does, and so apart across days.
    arc = number_arcs(rows)
    rows = replace(rows, arc=rows.time_s[np.searchsorted(arc, arc)].astype(np.int64) % ARC_NUMBERS)
    rows, satellite_tecu = remove_by_arc(rows, biases.batches, MAX_BIAS_SIGMA_TECU)
    sigma_tecu = np.hypot(np.nan_to_num(rows.sigma_tecu, nan=LEVELLING_SIGMA_TECU), satellite_tecu)
    ours_tecu = np.mean([own.common_sigma_tecu or 0.0 for _, own in biases.batches] or [0.0])
    is_ours = np.isfinite(rows.removed_bias_tecu[~rows.is_raw])
    share = is_ours.mean() if len(is_ours) and biases.batches else 0.0
    common_tecu2 = share * ours_tecu**2 + (1 - share) * MARGINS.shared_calibration_tecu**2
    rows = replace(rows, sigma_tecu=sigma_tecu, level_tecu=np.full(len(rows), np.nan))
    return CalibratedDay(biases.start_s, rows, float(np.sqrt(common_tecu2)))


def remove_by_arc(
    rows: Observations, batches: Batches, max_sigma_tecu: float = np.inf
) -> tuple[Observations, Floats]:
    """Sorted rows less their biases, and the sigma of each one's satellite's.

    Each arc takes the biases at its highest row, so that its shape does not depend on them.
    """
    arc = number_arcs(rows)
    highest = np.lexsort((rows.elevation_deg, arc))[np.cumsum(np.bincount(arc)) - 1]
    batch = np.searchsorted([end_s for end_s, _ in batches[:-1]], rows.time_s[highest])
    bias_tecu, sigma_tecu = np.full(len(highest), np.nan), np.zeros(len(highest))
    jumps: tuple[Jump, ...] = ()
    for number, (_, biases) in enumerate(batches):
        own, jumps = np.flatnonzero(batch == number), jumps + biases.jumps
        peaks = rows[highest[own]].compact()
        removed = remove_biases(peaks, replace(biases, jumps=jumps), max_sigma_tecu)
        taken_tecu = peaks.measured_tecu - removed.rows.stec_tecu
        bias_tecu[own] = np.where(removed.is_estimated, taken_tecu, np.nan)
        sigma_tecu[own] = removed.satellite_sigma_tecu
    is_known, bias_tecu = np.isfinite(bias_tecu[arc]), bias_tecu[arc]
    has_raw = np.isfinite(rows.raw_tecu)
    debiased = replace(
        rows,
        stec_tecu=np.where(is_known, rows.measured_tecu - bias_tecu, rows.stec_tecu),
        removed_bias_tecu=np.where(is_known & has_raw, bias_tecu, rows.removed_bias_tecu),
        is_raw=rows.is_raw & ~is_known,
    )
    return debiased, sigma_tecu[arc]
