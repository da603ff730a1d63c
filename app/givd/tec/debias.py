"""Take the satellite's and the receiver's code biases out of raw slant TEC."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from givd.gnss.arcs import arc_starts
from givd.gnss.arrays import Bools, Floats, factorize
from givd.gnss.biases import Biases, remove_biases
from givd.gnss.observations import NO_ARC, Observations
from givd.gnss.published_biases import PublishedBias, chain_biases
from givd.gnss.timescales import DAY_S


def debias(observations: Observations, biases: Biases) -> Observations:
    """Raw rows whose two biases are known become debiased; the others stay as they are."""
    return _debias_some(observations, biases, observations.is_raw)


def _debias_some(rows: Observations, biases: Biases, chosen: Bools) -> Observations:
    removed = remove_biases(rows, biases).rows
    names = "stec_tecu", "is_raw", "removed_bias_tecu"
    return replace(
        rows, **{n: np.where(chosen, getattr(removed, n), getattr(rows, n)) for n in names}
    )


def debias_published(
    observations: Observations, published: Sequence[PublishedBias]
) -> Observations:
    """Each arc, or each row with no arc, takes the biases published nearest to its day.

    An arc that was levelled live takes those of the day on which it began.
    """
    day = np.floor(_arc_times_s(observations) / DAY_S)
    for d in np.unique(day):
        biases = chain_biases(published, observations.links, (d + 0.5) * DAY_S)
        observations = _debias_some(observations, biases, observations.is_raw & (day == d))
    return observations


def _arc_times_s(observations: Observations) -> Floats:
    # Rows come in runs of one arc, so only the first of each run needs sorting.
    starts = arc_starts(observations.time_s, observations.link, observations.arc, max_gap_s=np.inf)
    arc = factorize(observations.link[starts], observations.arc[starts])[0][np.cumsum(starts) - 1]
    middle_s = np.bincount(arc, observations.time_s) / np.bincount(arc)
    first_s = np.full(len(middle_s), np.inf)
    np.minimum.at(first_s, arc, observations.time_s)
    time_s = np.where(np.isnan(observations.level_tecu), middle_s[arc], first_s[arc])
    return np.where(observations.arc == NO_ARC, observations.time_s, time_s)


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
