"""Take the satellite's and the receiver's code biases out of raw slant TEC."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from givd.gnss.arrays import Floats, factorize
from givd.gnss.biases import Biases
from givd.gnss.observations import NO_ARC, Observations
from givd.gnss.published_biases import PublishedBias, chain_biases
from givd.gnss.timescales import DAY_S


def debias(observations: Observations, biases: Biases) -> Observations:
    """Raw rows whose two biases are known become debiased; the others stay as they are."""
    return _remove(observations, _link_biases_tecu(observations, biases)[observations.link])


def _link_biases_tecu(observations: Observations, biases: Biases) -> Floats:
    return np.array([biases.of_link_tecu(link)[0] for link in observations.links], dtype=float)


def _remove(observations: Observations, bias_tecu: Floats) -> Observations:
    known = observations.is_raw & np.isfinite(bias_tecu)
    return replace(
        observations,
        stec_tecu=np.where(known, observations.stec_tecu - bias_tecu, observations.stec_tecu),
        is_raw=observations.is_raw & ~known,
        removed_bias_tecu=np.where(known, bias_tecu, observations.removed_bias_tecu),
    )


def debias_published(
    observations: Observations, published: Sequence[PublishedBias]
) -> Observations:
    """Each arc, or each row with no arc, takes the biases published nearest to its day."""
    day = np.floor(_arc_middles_s(observations) / DAY_S)
    bias_tecu = np.full(len(observations), np.nan)
    for d in np.unique(day):
        biases, own = chain_biases(published, observations.links, (d + 0.5) * DAY_S), day == d
        bias_tecu[own] = _link_biases_tecu(observations, biases)[observations.link[own]]
    return _remove(observations, bias_tecu)


def _arc_middles_s(observations: Observations) -> Floats:
    # Rows come in runs of one arc, so only the first of each run needs sorting.
    starts = np.ones(len(observations), dtype=bool)
    starts[1:] = (np.diff(observations.link) != 0) | (np.diff(observations.arc) != 0)
    arc = factorize(observations.link[starts], observations.arc[starts])[0][np.cumsum(starts) - 1]
    middle_s = np.bincount(arc, observations.time_s) / np.bincount(arc)
    return np.where(observations.arc == NO_ARC, observations.time_s, middle_s[arc])


def describe_raw(observations: Observations, biases_from: str) -> list[str]:
    """A note for each station that still has raw rows, naming the satellites."""
    raw = observations[observations.is_raw].compact()
    satellites: dict[tuple[str, str], list[str]] = {}
    for link in raw.links:
        satellites.setdefault((link.station, link.signals), []).append(link.satellite)
    return [
        f"{station}: {signals} stays raw on {_name_some(names)}: {biases_from} lack the "
        "satellite's or the receiver's bias."
        for (station, signals), names in satellites.items()
    ]


def _name_some(satellites: Sequence[str]) -> str:
    return " ".join(satellites) if len(satellites) <= 7 else f"{len(satellites)} satellites"
