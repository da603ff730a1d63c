"""One station's rays, thinned and with the satellites' biases out, ready for calibration."""

from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np

from givd.gnss.arrays import Bools, Floats, Ints, factorize
from givd.gnss.biases import Biases
from givd.gnss.geometry import Rays, Site
from givd.gnss.observations import Link, Observations
from givd.gnss.signals import tecu_per_ns

EPOCH_S = 300.0
ELEVATION_MASK_DEG = 20.0
_USUAL_LEVEL_SIGMA_TECU = 1.0


class Unknown(NamedTuple):
    """What shares one receiver bias: a system's code pair or, for GLONASS, one satellite's."""

    system: str
    signals: str
    satellite: str | None

    @classmethod
    def of(cls, link: Link) -> Self:
        return cls(link.system, link.signals, link.satellite if link.system == "R" else None)


@dataclass(frozen=True)
class Samples:
    """Columns in time order, with: stec = true − tecu_per_ns × the bias of `unknowns[unknown]`."""

    unknowns: tuple[Unknown, ...]
    rays: Rays
    unknown: Ints
    link: Ints
    arc: Ints
    stec_tecu: Floats
    tecu_per_ns: Floats
    level_sigma_tecu: Floats
    satellite_sigma_ns: Floats

    @classmethod
    def of(cls, rows: Observations, site: Site, biases: Biases) -> Self:
        has_bias = rows.per_row([bool(biases.of_satellite(link)) for link in rows.links], bool)
        rows = rows[
            has_bias & np.isfinite(rows.raw_tecu) & (rows.elevation_deg >= ELEVATION_MASK_DEG)
        ].sorted()
        rows = rows[factorize(rows.time_s // EPOCH_S, rows.link)[1]]
        satellites = [bias for link in rows.links if (bias := biases.of_satellite(link))]
        unknowns = tuple(dict.fromkeys(map(Unknown.of, rows.links)))
        scale = rows.per_row([tecu_per_ns(link.system, link.signals) for link in rows.links])
        return cls(
            unknowns,
            rows.rays({link.station: site for link in rows.links}),
            rows.per_row([unknowns.index(Unknown.of(link)) for link in rows.links], np.int64),
            rows.link,
            factorize(rows.link, rows.arc)[0],
            rows.raw_tecu + scale * rows.per_row([bias.dcb_ns for bias in satellites]),
            scale,
            np.where(rows.sigma_tecu > 0, rows.sigma_tecu, _USUAL_LEVEL_SIGMA_TECU),
            rows.per_row([bias.sigma_ns for bias in satellites]),
        )

    def __len__(self) -> int:
        return len(self.stec_tecu)

    def __getitem__(self, rows: Bools) -> Self:
        columns = {name: column for name, column in vars(self).items() if name != "unknowns"}
        return replace(self, **{name: column[rows] for name, column in columns.items()})

    @property
    def epoch(self) -> Ints:
        """Numbered from 0, with no gaps."""
        return factorize(self.rays.time_s // EPOCH_S)[0]

    def total(self, values: Floats) -> Floats:
        """The sum over the samples of each unknown."""
        return np.bincount(self.unknown, values, len(self.unknowns)).astype(float)
