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
    bias_tecu = observations.per_row([biases.of_link_tecu(link)[0] for link in observations.links])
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
    return Observations.concatenate(
        [
            debias(
                observations[day == d],
                chain_biases(published, observations.links, (d + 0.5) * DAY_S),
            )
            for d in np.unique(day)
        ]
    )


def _arc_middles_s(observations: Observations) -> Floats:
    arc, _ = factorize(observations.link, observations.arc)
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
