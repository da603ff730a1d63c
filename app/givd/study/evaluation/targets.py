"""The rays that are scored, with their true slant TEC."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Self, TypeVar

import numpy as np
from numpy.typing import ArrayLike

from givd.gnss.arcs import arc_starts, is_last_in_step
from givd.gnss.arrays import Floats, Ints, Selection, Texts, factorize
from givd.gnss.geometry import Rays, Site
from givd.gnss.observations import Observations
from givd.gnss.timescales import DAY_S, HOUR_S
from givd.study.evaluation.options import Options

_Columns = TypeVar("_Columns")


@dataclass(frozen=True)
class Targets:
    rays: Rays
    stec_tecu: Floats
    site: Texts
    satellite: Texts  # empty where unknown
    height_m: Floats
    arc: Ints  # numbers the continuous phase arcs of each site

    @classmethod
    def of(
        cls,
        rays: Rays,
        stec_tecu: Floats,
        site: ArrayLike,
        satellite: ArrayLike = "",
        height_m: ArrayLike = 0.0,
        track: ArrayLike = 0,
    ) -> Self:
        """An arc is one site, satellite and `track` until a gap. With no satellite, it is a ray."""
        site, satellite, height_m, track = (
            np.broadcast_to(column, len(rays)) for column in (site, satellite, height_m, track)
        )
        series, _ = factorize(site, satellite, track)
        order = np.lexsort((rays.time_s, series))
        arc = np.empty_like(series)
        starts = arc_starts(rays.time_s[order], series[order])
        arc[order] = np.cumsum(starts | (satellite[order] == ""))
        return cls(rays, stec_tecu, site, satellite, height_m, arc)

    @classmethod
    def observed(cls, rows: Observations, sites: Mapping[str, Site]) -> Self:
        rows = rows.compact()
        rays, (track, _) = rows.rays(sites), factorize(rows.link, rows.arc)
        height_m = rows.per_row([sites[link.station].height_m for link in rows.links])
        return cls.of(rays, rows.stec_tecu, rows.station, rows.satellite, height_m, track)

    def __len__(self) -> int:
        return len(self.rays)

    def __getitem__(self, rows: Selection) -> Self:
        return type(self)(*(column[rows] for column in vars(self).values()))

    @property
    def local_hour(self) -> Floats:
        """Mean solar time at the site."""
        return (self.rays.time_s / HOUR_S + self.rays.longitude_deg / 15) % (DAY_S / HOUR_S)

    def scored(self, options: Options) -> Self:
        """In the span and above the mask, the last ray of each arc in each step.

        Steps are open at their end. Closed, a step as long as a model's interval would meet every
        fit at the instant of its issue, and flatter it.
        """
        time_s = self.rays.time_s
        in_span = (time_s >= options.start_s) & (time_s < options.end_s)
        kept = self[in_span & (self.rays.elevation_deg > options.mask_deg)]
        kept = kept[np.lexsort((kept.rays.time_s, kept.arc))]
        return kept[is_last_in_step(kept.arc, kept.rays.time_s // options.step_s)]


def join(parts: Sequence[_Columns]) -> _Columns:
    """End to end, dataclasses whose fields are columns or such dataclasses."""
    if isinstance(parts[0], np.ndarray):
        return np.concatenate(parts)  # type: ignore[arg-type,return-value,unused-ignore]
    columns = zip(*(vars(part).values() for part in parts))
    return type(parts[0])(*map(join, columns))


def take(columns: _Columns, rows: Selection) -> _Columns:
    return type(columns)(*(column[rows] for column in vars(columns).values()))
